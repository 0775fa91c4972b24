"""How far an operator's decrease can be trusted, and what follows from it."""

import enum
import math
from collections.abc import Iterable
from fractions import Fraction

from ..arrays import EPSILON, FEW_ROUNDINGS, TINY, Array
from ..iteration.state import IterationState
from ..stand_ins import choose, larger, root, surely


class Guarantee(enum.Enum):
    """How ``‖x − y‖² − ‖Tx − y‖²`` relates to the decrease, for every solution ``y``.

    ``EXACT``: it equals the decrease. ``BOUND``: it is at least the decrease. ``NONE``: nothing
    is known.

    Examples
    --------
    >>> (P(Ball(0, 1)) @ P(Hyperplane([1, 1], 1))).guarantee
    <Guarantee.BOUND: 'bound'>
    """

    EXACT = "exact"
    BOUND = "bound"
    NONE = "none"


# Looking up a member is slow beside the rest of a small step.
_NONE, _EXACT = Guarantee.NONE, Guarantee.EXACT


def weakest(claims: Iterable[tuple[float | Fraction, Guarantee]]) -> Guarantee:
    """That of a weighted sum of decreases. A negative weight turns an inequality round."""
    found = {g if g is Guarantee.EXACT or not surely(w < 0) else Guarantee.NONE for w, g in claims}
    return next((g for g in (Guarantee.NONE, Guarantee.BOUND) if g in found), Guarantee.EXACT)


def as_guarantee(value: object, name: str = "guarantee") -> Guarantee:
    """A member, or its lower-case name."""
    try:
        return Guarantee(value)
    except ValueError:
        raise ValueError(
            f"{name} must be Guarantee.EXACT, BOUND or NONE, but got {value!r}."
        ) from None


def measured(
    x: Array, size: float, move: float, decrease: float, guarantee: Guarantee, cost: int
) -> IterationState:
    """The state at ``x``, whose length is ``size``, where the operator moves so far."""
    squared = move * move
    gamma = (decrease + squared) / 2
    largest, bound = choose(gamma == gamma, larger(squared, decrease), math.inf), 0.0
    residual = move if largest is squared else root(largest)  # the square may have underflowed
    if guarantee is not _NONE:
        gamma = abs(gamma) if guarantee is _EXACT else gamma
        # γ / ‖d‖, for the longest d that rounding allows.
        longest = move + FEW_ROUNDINGS * EPSILON[x.dtype.char] * (size + residual)
        bound = choose(gamma > 0, gamma / (longest + TINY), 0.0)
    return IterationState(x, size, residual, move, bound, cost)
