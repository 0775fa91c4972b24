"""Steps that remember where they came from: inertia, and Halpern's anchor."""

import itertools
import math
from collections.abc import Callable, Iterator

import attrs

from ..arrays import Array, inner, norm
from ..iteration.iteration import Iteration
from ..iteration.state import IterationState
from ..operators.algebra import Operator, as_operator
from ..operators.wrapper import Wrapper
from ..schemes.coefficients import as_number, is_between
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
    return k and (_as_momentum(op.weight(k), f"weight({k})") if callable(op.weight) else op.weight)


def _inertial(op: Inertial, x: Array) -> Iterator[IterationState]:
    meter, rule = Meter(tree_of(op.op)), op.weight
    state, image, d = meter(x)
    yield state
    t, cap, before, least, spent = 1.0, 1.0, math.inf, state.move, 0
    for k in itertools.count(1):
        bound = max(state.distance_bound - state.move, 0.0)
        yield attrs.evolve(
            state, x=image, size=norm(image), distance_bound=bound, projections=spent
        )
        step, x = image - x, image
        if rule is None:
            if state.move > 2 * least:  # on a rotation, momentum near 1 spirals outwards
                t, cap, before, least = 1.0, cap * (least < before / 2), least, state.move
            elif inner(d, step) < 0:
                t = 1.0
            following = (1 + math.sqrt(1 + 4 * t * t)) / 2
            weight, t, least = min((t - 1) / following, cap), following, min(least, state.move)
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
        x = image + (anchor - image) / (k + 2)
