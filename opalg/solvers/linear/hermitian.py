"""The route by conjugate gradients, whose steps stay in the range of a Hermitian matrix."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import Array, double, norm
from ...iteration.monitor import Monitor
from ...iteration.state import IterationState, Skipped
from ...optimality.evidence import Candidate
from ...optimality.tolerance import ROUNDINGS
from ..search import Event, Events, jump
from .problem import LinearProblem
from .refinement import CHOSEN_MARGIN, proposal

_ORIGIN = "x is from conjugate gradients."
_LOOK = 32  # steps between two looks at the true residual
_STEPS_A_SWEEP = 3  # about so many take the time of one


class _PassEnd(NamedTuple):
    """Where a pass has ended."""

    x: Array
    r: Array  # the true residual, from which the one that the method keeps drifts
    condition: float
    is_reached: bool


def by_conjugate_gradients(problem: LinearProblem, best: Candidate) -> Events:
    """By default they go on to the level of rounding, where small eigenvalues show in b."""
    definite, limits = problem.system.definite, problem.limits
    rtol, atol, epsilon = problem.tolerance
    point = _PassEnd(x := double(problem.x0), problem.residual(x), 1.0, True)
    point = yield from _pass(problem, point, rtol / CHOSEN_MARGIN * definite.length(point.r))
    if not point.is_reached:
        return
    if limits.rtol is not None or atol or problem.progress.k >= limits.max_iter:
        yield _proposal(problem, point)

    rounding = ROUNDINGS * epsilon * definite.size * norm(problem.sizes(point.x, definite.scales))
    point = yield from _pass(problem, point, rounding)
    yield attrs.evolve(_proposal(problem, point), provisional=False)  # sweeps would do no better
    if not point.is_reached:
        return

    # Some row is still missed, as its terms are small beside the others, or as no x meets it.
    point = yield from _pass(problem, point, max(rtol, epsilon) ** 0.5 * definite.length(point.r))
    yield attrs.evolve(_proposal(problem, point), provisional=False)
    if definite.null is not None and not problem.fit:
        yield Candidate(point.x, ray=[definite.null_part(point.r)])


def _pass(
    problem: LinearProblem, start: _PassEnd, goal: float
) -> Generator[Event, object, _PassEnd]:
    """One that fails is dropped, as it may have strayed into the null space.

    SciPy's loop cannot pause, so its steps are reported when it has ended.
    """
    system = problem.system
    if (length := system.definite.length(start.r)) <= goal:
        return start
    share = goal / length
    move, steps, shown = system.definite.solve(start.r, share, _watcher(problem, share))
    r = problem.residual(x := start.x + move)
    yield _after(steps, jump(x, norm(r * system.row_scales), len(r)))
    if shown is None:
        return start._replace(is_reached=False)
    return _PassEnd(x, r, max(start.condition, shown), True)


def _proposal(problem: LinearProblem, point: _PassEnd) -> Candidate:
    system, definite = problem.system, problem.system.definite
    system.condition = max(system.condition, point.condition)
    miss = definite.length(point.r) / math.sqrt(len(point.r))  # in a typical row
    error = point.condition * miss / definite.size * definite.scales
    candidate = proposal(problem, point.x, False, float(np.max(error)))
    return attrs.evolve(candidate, error=error, origin=_ORIGIN)


def _watcher(problem: LinearProblem, share: float) -> Callable[[int, Callable[[], float]], bool]:
    """It ends a pass at the limit, and once a factorisation would be quicker."""
    monitor, most = Monitor(), problem.limits.max_iter - problem.progress.k
    monitor.note(jump(nowhere := np.zeros(1), 1.0, 0))

    def goes_on(steps: int, left: Callable[[], float]) -> bool:
        if steps % _LOOK:
            return steps < most
        monitor.note(_after(_LOOK, jump(nowhere, left(), 0)))
        to_go = monitor.forecast(share) / _STEPS_A_SWEEP
        return steps < most and not problem.timetable.hands_over(steps, to_go)

    return goes_on


def _after(steps: int, state: IterationState) -> IterationState:
    state.skipped = Skipped(max(steps - 1, 0), state.projections, np.empty((0, 3)))
    return state
