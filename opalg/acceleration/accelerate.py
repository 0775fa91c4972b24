"""Gearhart–Koshy acceleration for any operator."""

import itertools
from collections.abc import Iterator
from typing import Any

import attrs

from ..arrays import Array, Move, norm
from ..errors import GuaranteeWarning, NotFiniteError, warn
from ..inputs import as_count
from ..iteration.iteration import Iteration
from ..iteration.state import IterationState
from ..kernels.linalg.steps import along
from ..operators.algebra import Operator, as_operator
from ..operators.wrapper import Wrapper
from ..recursion import recursive
from ..stand_ins import choose, larger, opposite, surely
from ..tree.building import tree_of
from ..tree.guarantee import Guarantee, measured
from ..tree.meter import Meter
from ..tree.nodes import Lowering, Node
from ..tree.properties import guarantee_of, refuse_as_step, seeks_fixed_point
from ..tree.running import described
from ..values import immutable
from .guard import Safeguard, usable


def gearhart_koshy(decrease: float, move: float) -> float:
    """The paper's step is x + t d for d = Tx − x, with t = 1/2 + g / (2 ‖d‖²). ``move`` is ‖d‖."""
    return (move * move + decrease) / 2 / move / move


@immutable
class Accelerate(Wrapper):
    """Step to the nearest point that the decrease of ``op`` allows a solution to be.

    With ``memory=1`` that is ``x + t (Tx − x)`` for ``t = 1/2 + g / (2 ‖Tx − x‖²)``: on affine
    sets, the exact line search towards the solution. There the limit is the fixed point nearest
    to the start; on convex sets it is only some fixed point. If ``op`` minimises
    something, the step is never shorter than its own, and there is little to gain: use ``Anderson``
    or ``Inertial``.

    Parameters
    ----------
    op : Operator
    memory : int or None
        How many cuts a run projects onto at once. None keeps as many as fit in 256 MiB.
        As a factor of another expression the operator has no state, and uses one cut.
    warm_start : bool, optional
        Begin a run at ``op(x0)``. By default, if ``op`` is symmetric and has several factors.

    Warns
    -----
    GuaranteeWarning
        If ``op`` has no guarantee. The steps are then a heuristic.

    Examples
    --------
    >>> sweep = Kaczmarz([[1, 0], [1, 1]], [1, 3])
    >>> Accelerate(sweep)([0, 0])
    array([1.6, 0.8])
    >>> Accelerate(sweep, memory=2).solve([0, 0]).iterations
    2
    """

    memory: int | None = attrs.field(default=1, kw_only=True)
    warm_start: bool | None = attrs.field(default=None, kw_only=True)

    def __init__(
        self, op: Operator, memory: int | None = 1, warm_start: bool | None = None
    ) -> None:
        if warm_start not in (None, True, False):
            raise TypeError(f"warm_start must be True, False or None, but got {warm_start!r}.")
        self._store(op=as_operator(op, "op"), warm_start=warm_start)
        self._store(memory=None if memory is None else as_count(memory, "memory", minimum=1))
        refuse_as_step(tree_of(op))
        if self.guarantee is Guarantee.NONE:
            warn(_no_guarantee(op), GuaranteeWarning)

    def _step(self, lower: Lowering) -> Move:
        apply, guarantee = lower(self.op), self.guarantee
        minimises = seeks_fixed_point(tree_of(self.op))

        def onto_cut(x: Array) -> tuple[Array, float]:
            point, decrease = apply(x)
            d = point - x
            state = measured(x, norm(x), norm(d), decrease, guarantee, 0)
            cuts = usable(state, decrease, guarantee) & (not minimises or decrease >= state.move**2)
            if surely(opposite(cuts)):
                return point, decrease
            t = gearhart_koshy(decrease, choose(cuts, state.move, 1.0))
            length = t * state.move
            return choose(cuts, along(x, t, d), point), choose(cuts, length * length, decrease)

        return onto_cut

    def _iteration(self, x0: Array) -> Iteration:
        # Without memory each step gains on the solution, unless noise makes the run wander.
        best_after = 10 if self.memory == 1 else 0
        return attrs.evolve(described(self, x0, Accelerate._states), best_after=best_after)

    def _states(self, x: Array) -> Iterator[IterationState]:
        return accelerated(self.op, self.memory, x, starts_warm(self))


def starts_warm(op: Accelerate) -> bool:
    """Whether a run begins with a plain step."""
    if op.warm_start is None:
        return len(op.op.factors) > 1 and op.op.is_symmetric
    return op.warm_start


def accelerated(op: Operator, memory: int | None, x: Array, warm: bool) -> Iterator[IterationState]:
    """The states of an accelerated run from x, or from Tx if it is ``warm``."""
    meter = Meter(tree_of(op))
    guarantee, compiled = meter.guarantee, meter.kernel is not None
    guard = Safeguard(guarantee, 1 if meter.minimises else memory, compiled)
    x, spent, event = meter.apply(x)[0] if warm else x, warm * meter.cost, None
    for k in itertools.count():
        try:
            # A step multiplies the rounding in Tx by its size, so long ones need d itself.
            state, d, decrease = meter.displace(x, guard.steps_are_long)
        except NotFiniteError:
            if not guard.on_watch:
                raise
            x, event = guard.retreat(k)
            continue
        spent = state.projections = state.projections + spent
        if not guard.admits(k, state):
            x, event = guard.retreat(k)
            continue
        state.guard, event, spent, t = event, None, 0, 1.0
        if meter.minimises:
            decrease, d = no_shorter(decrease, state), d.copy()  # the state keeps its own
        if guard.memory == 1 and usable(state, decrease, guarantee):
            t = state.step_size = gearhart_koshy(decrease, state.move)
        elif guard.memory != 0:
            t, d, event = guard.step(state, d, decrease)
        if state.step_size > guard.longest:
            guard.note_long_step(state)
        x = along(x, t, d, compiled)
        yield state


def no_shorter(decrease: float, state: IterationState) -> Any:
    """Towards a fixed point a cut is weak, and may end short of Tx. The step then goes to Tx."""
    return larger(decrease, state.move * state.move)


def _no_guarantee(op: Operator) -> str:
    culprit = _culprit(tree_of(op))
    if culprit.traits.evaluated:
        return (
            f"{op!r} has no guarantee, as no decrease in the plain norm is proven for it. So "
            "Accelerate takes its steps as they are. Use Anderson, Inertial or Relax."
        )
    return (
        f"{culprit!r} has no guarantee, so accelerating it is a heuristic. A guarantee needs "
        "convex sets, weights that sum to 1, and negative weights on exact parts only."
    )


@recursive
def _culprit(node: Node) -> Node:
    """The innermost part that has no guarantee."""
    return next((_culprit(T) for T in node.parts if guarantee_of(T) is Guarantee.NONE), node)
