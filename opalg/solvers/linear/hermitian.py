"""The route by conjugate gradients, whose steps stay in the range of a Hermitian matrix."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from ...arrays import Array, double, norm
from ...iteration.monitor import Monitor
from ...iteration.state import IterationState, Skipped
from ...optimality.evidence import Candidate
from ...optimality.tolerance import ROUNDINGS
from ..search import Events, jump
from .problem import LinearProblem
from .refinement import CHOSEN_MARGIN, proposal

_ORIGIN = "x is from conjugate gradients."
_PASSES = 3  # the residual that the method keeps drifts from the true one
_LOOK = 32  # steps between two looks at the true residual
_STEPS_A_SWEEP = 3  # about so many take the time of one


def by_conjugate_gradients(problem: LinearProblem, best: Candidate) -> Events:
    """By default they go on to the level of rounding, where small eigenvalues show in b.

    A pass that finds the null space instead is dropped. SciPy's loop cannot pause, so its steps
    are reported when it has ended.
    """
    system, limits, (rtol, atol, epsilon) = problem.system, problem.limits, problem.tolerance
    x, condition = double(problem.x0), 1.0
    r = problem.residual(x)
    goal = rtol / CHOSEN_MARGIN * norm(r)
    for count in range(_PASSES):
        is_reached = True
        if norm(r) > goal:
            move, steps, shown = system.definite.solve(r, goal, _watcher(problem, r, goal))
            if (is_reached := shown is not None) or not count:
                r = problem.residual(x := x + move)
            condition = max(condition, shown or 1)
            yield _after(steps, jump(x, norm(r * system.row_scales), len(r)))
        if not (is_reached or count):
            return
        goal = ROUNDINGS * epsilon * system.definite.size * norm(problem.sizes(x, None))
        if not count and limits.rtol is None and not atol and problem.progress.k < limits.max_iter:
            continue
        system.condition = max(system.condition, condition)
        error = condition * norm(r * system.row_scales) / math.sqrt(len(x))
        candidate = attrs.evolve(proposal(problem, x, False, error), origin=_ORIGIN)
        # After a second pass, sweeps would do no better.
        yield attrs.evolve(candidate, provisional=False) if count else candidate
        if not is_reached:
            return
        goal = math.sqrt(max(rtol, epsilon)) * norm(r)


def _watcher(problem: LinearProblem, r: Array, goal: float) -> Callable[[int, Array], bool]:
    """It ends a pass at the limit, and once a factorisation would be quicker."""
    monitor, length, most = Monitor(), norm(r), problem.limits.max_iter - problem.progress.k
    monitor.note(jump(r, length, 0))

    def goes_on(steps: int, x: Array) -> bool:
        if steps % _LOOK:
            return steps < most
        residual = norm(r - problem.system.products.forward(length * x))
        monitor.note(_after(_LOOK, jump(r, residual, 0)))
        to_go = monitor.forecast(goal) / _STEPS_A_SWEEP
        return steps < most and not problem.timetable.hands_over(steps, to_go)

    return goes_on


def _after(steps: int, state: IterationState) -> IterationState:
    state.skipped = Skipped(max(steps - 1, 0), state.projections, np.empty((0, 3)))
    return state
