"""The route by conjugate gradients, whose steps stay in the range of a Hermitian matrix."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, double, norm
from ...iteration.monitor import Monitor
from ...iteration.state import IterationState, Skipped
from ...kernels.linalg.definite import Definite
from ...kernels.linalg.gram import probe
from ...optimality.evidence import Candidate
from ...optimality.tolerance import ROUNDINGS
from ..search import Event, Events, jump
from .problem import LinearProblem
from .refinement import CHOSEN_MARGIN, proposal
from .spaces import VANISHED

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
    system, limits = problem.system, problem.limits
    if system.definite.may_stray:
        if (is_safe := (yield from _has_no_other_null_vector(problem))) is None:
            return
        system.definite.may_stray = False
        if not is_safe:
            system.definite = Definite(system.products.A, may_scale=False)

    definite = system.definite
    rtol, atol, epsilon = problem.tolerance
    # A part outside the range that is mere rounding stays, as its mean would swamp light rows.
    outside = definite.null_part(double(problem.b))
    if is_outside := norm(outside) > ROUNDINGS * epsilon * norm(problem.b):
        problem = problem._replace(b=problem.b - outside)
    end = _PassEnd(x := double(problem.x0), problem.residual(x), 1.0, True)
    end = yield from _pass(problem, end, rtol / CHOSEN_MARGIN * definite.length(end.r))
    if not end.is_reached:
        return
    if limits.rtol is not None or atol or problem.progress.k >= limits.max_iter:
        yield _proposal(problem, end)

    rounding = ROUNDINGS * epsilon * definite.size * norm(problem.sizes(end.x, None))
    end = yield from _pass(problem, end, rounding / np.max(definite.scales))  # of the lightest row
    yield attrs.evolve(_proposal(problem, end), provisional=False)  # sweeps would do no better
    if not end.is_reached:
        return

    # Some row is still missed, as its terms are small beside the others, or as no x meets it.
    end = yield from _pass(problem, end, max(rtol, epsilon) ** 0.5 * definite.length(end.r))
    yield attrs.evolve(_proposal(problem, end), provisional=False)
    if is_outside and not problem.fit:
        yield Candidate(end.x, ray=[outside])


def _pass(
    problem: LinearProblem, start: _PassEnd, goal: float
) -> Generator[Event, object, _PassEnd]:
    """One that fails is dropped, as it may have strayed into the null space.

    SciPy's loop cannot pause, so its steps are reported when it has ended.
    """
    system, definite = problem.system, problem.system.definite
    if (length := definite.length(start.r)) <= goal:
        return start
    share = goal / length
    move, steps, is_reached, condition = definite.solve(start.r, share, _watcher(problem, share))
    if is_reached or definite.knows_null_space:  # else a flat direction may be a null vector
        system.condition = max(system.condition, condition)
    r = problem.residual(x := start.x + move)
    yield _after(steps, jump(x, norm(r * system.row_scales), len(r)))
    if not is_reached:
        return start._replace(is_reached=False)
    return _PassEnd(x, r, max(start.condition, condition), True)


def _proposal(problem: LinearProblem, end: _PassEnd) -> Candidate:
    definite, size = problem.system.definite, math.sqrt(len(end.r))
    error = end.condition * definite.length(end.r) / size / definite.size * definite.scales
    error = np.minimum(error, end.condition * norm(end.r * problem.system.row_scales) / size)
    candidate = proposal(problem, end.x, False, float(error.max()))
    return attrs.evolve(candidate, error=error, origin=_ORIGIN)


def _has_no_other_null_vector(problem: LinearProblem) -> Generator[Event, object, bool | None]:
    """Whether a random point is found again from its image; None if the run has not shown that."""
    system, definite = problem.system, problem.system.definite
    point = definite.scales * probe(system.least)
    point -= definite.null_part(point)
    share = MANY_ROUNDINGS * EPSILON["d"]
    found = definite.solve(system.products.forward(point), share, _watcher(problem, share, runs=2))
    yield _after(found.steps, problem.state_at(problem.x0, system.least))
    return norm((found.x - point) / definite.scales) < VANISHED if found.is_reached else None


def _watcher(
    problem: LinearProblem, share: float, runs: int = 1
) -> Callable[[int, Callable[[], float]], bool]:
    """It ends a pass at the limit, and once a factorisation would be quicker than so many runs."""
    monitor, most = Monitor(), problem.limits.max_iter - problem.progress.k
    monitor.note(jump(nowhere := np.zeros(1), 1.0, 0))

    def goes_on(steps: int, left: Callable[[], float]) -> bool:
        if steps % _LOOK:
            return steps < most
        monitor.note(_after(_LOOK, jump(nowhere, left(), 0)))
        to_go = (runs * (steps + monitor.forecast(share)) - steps) / _STEPS_A_SWEEP
        return steps < most and not problem.timetable.hands_over(steps, to_go)

    return goes_on


def _after(steps: int, state: IterationState) -> IterationState:
    state.skipped = Skipped(max(steps - 1, 0), state.projections, np.empty((0, 3)))
    return state
