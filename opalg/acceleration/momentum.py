"""Steps that remember where they came from: inertia, and Halpern's anchor."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs

from ..arrays import Array, inner, norm
from ..iteration.iteration import Iteration
from ..iteration.state import IterationState
from ..operators.algebra import Operator, as_operator
from ..operators.wrapper import Wrapper
from ..schemes.coefficients import as_number, is_between
from ..stand_ins import choose, larger, root, smaller, surely
from ..tree.building import tree_of
from ..tree.meter import Meter
from ..tree.running import described
from ..values import immutable


@immutable
class Inertial(Wrapper):
    """``x⁺ = op(y)`` with ``y = x + w (x − x⁻)``. On forward–backward the default is FISTA.

    A step applies ``op`` once, so the residual given for ``x⁺`` is that at ``y``; if ``op`` is
    nonexpansive, ``x⁺`` moves no further. As a factor of another expression the operator has no
    state, and is just ``op``.

    Parameters
    ----------
    op : Operator
    weight : float or callable, optional
        w, from 0 up to 1, or a function of the step's number. By default Nesterov's sequence,
        which restarts when a step turns against the momentum (O'Donoghue and Candès), or when
        the moves double. If they double again with no gain between, the momentum is dropped.

    Examples
    --------
    >>> slope = GradientStep(lambda x: x * [1, 0.01] - 1, 1)
    >>> slope.solve([0, 0]).iterations > 9 * Inertial(slope).solve([0, 0]).iterations
    True
    """

    weight: float | Callable[[int], float] | None = attrs.field(default=None, kw_only=True)

    def __init__(self, op: Operator, weight: float | Callable[[int], float] | None = None) -> None:
        given = weight if weight is None or callable(weight) else _as_momentum(weight, "weight")
        self._store(op=as_operator(op, "op"), weight=given)

    def _iteration(self, x0: Array) -> Iteration:
        return attrs.evolve(described(self, x0, _inertial), quicker="Anderson")


def _as_momentum(value: object, name: str) -> float:
    if not is_between(0, "<=", weight := as_number(value, name), "<", 1):
        raise ValueError(f"{name} must be at least 0 and below 1, but it is {weight:g}.")
    return weight


def weight_at(op: Inertial, k: int) -> float:
    """That of step k. The first has no point before it, and so no weight."""
    if op.weight is None:
        raise ValueError(
            f"{op!r} restarts when it sees fit, so its weights are not known beforehand. Give it a "
            "schedule, such as lambda k: (k - 1) / (k + 2)."
        )
    if surely(k == 0):
        return 0
    return _as_momentum(op.weight(k), f"weight({k})") if callable(op.weight) else op.weight


class Momentum(NamedTuple):
    """Nesterov's sequence, with its restarts."""

    t: float = 1.0
    cap: float = 1.0  # on the weight: 0 once the momentum has been dropped
    before: float = math.inf  # the least move before the last restart for growth
    least: float = math.inf  # and the least since


def nesterov(now: Momentum, move: float, agreement: float) -> tuple[float, Momentum]:
    """The next weight. ``agreement`` is the inner product of the last move with the last step."""
    t, cap, before, least = now
    spirals = move > 2 * least  # on a rotation, momentum near 1 spirals outwards
    if spirals is not False:
        cap = choose(spirals & (least >= before / 2), 0.0, cap)
        before, least = choose(spirals, least, before), choose(spirals, move, least)
    t = choose(spirals | (agreement < 0), 1.0, t)
    following = (1 + root(1 + 4 * t * t)) / 2
    return smaller((t - 1) / following, cap), Momentum(following, cap, before, smaller(least, move))


def at_image(state: IterationState, image: Array, spent: int) -> IterationState:
    """The state that is given for ``image``, from that of the point which it is the image of."""
    bound = larger(state.distance_bound - state.move, 0.0)
    return attrs.evolve(state, x=image, size=norm(image), distance_bound=bound, projections=spent)


def _inertial(op: Inertial, x: Array) -> Iterator[IterationState]:
    meter, momentum, spent = Meter(tree_of(op.op)), Momentum(), 0
    state, image, d = meter(x)
    yield state
    for k in itertools.count(1):
        yield at_image(state, image, spent)
        step, x = image - x, image
        if op.weight is None:
            weight, momentum = nesterov(momentum, state.move, inner(d, step))
        else:
            weight = weight_at(op, k)
        state, image, d = meter(x + weight * step)
        spent = state.projections


@immutable
class Halpern(Wrapper):
    """``x⁺ = (x0 + (k + 1) op(x)) / (k + 2)`` at step k, anchored at the start.

    For any nonexpansive ``op`` it tends to the fixed point nearest to ``x0``, and after k steps it
    moves by at most ``2 / (k + 1)`` times that distance (Lieder). It is rarely much faster, so give
    a loose tolerance. As a factor of another expression it has no state, and is just ``op``.

    Examples
    --------
    >>> Q = P(HalfSpace([1, 1], 0)) @ P(HalfSpace([0, 1], 0))
    >>> Halpern(Q).solve([2, 1], rtol=1e-3).x.round(2)
    array([ 0.5, -0.5])
    """

    def __init__(self, op: Operator) -> None:
        self._store(op=as_operator(op, "op"))

    def _iteration(self, x0: Array) -> Iteration:
        anchored = described(self, x0, _anchored)  # recentring would lose the anchor
        geometry = attrs.evolve(anchored.geometry, recentred=lambda x: None)
        return attrs.evolve(anchored, geometry=geometry)


def _anchored(op: Halpern, anchor: Array) -> Iterator[IterationState]:
    meter, x = Meter(tree_of(op.op)), anchor
    for k in itertools.count():
        state, image, _ = meter(x)
        yield state
        x = towards_anchor(image, anchor, k)


def towards_anchor(image: Array, anchor: Array, k: int) -> Array:
    """Halpern's step number k."""
    point: Array = image + (anchor - image) / (k + 2)
    return point
