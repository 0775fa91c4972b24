"""The route by sweeps: solve for the residual, and again for as long as that helps."""

import math
from collections.abc import Generator
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import EPSILON, Array, double, like, norm
from ...iteration.coordinates import Coordinates
from ...iteration.state import IterationState
from ...kernels.linalg.scaling import inverses, uneven
from ...optimality.evidence import Candidate
from ...optimality.linear import UNEVEN_ROWS
from ..goals import Goal
from ..search import Events, unwatched
from . import spaces
from .problem import LinearProblem
from .sweeps import swept
from .system import System

_PASSES = 5  # each gains several digits, or is the last
_MARGIN = 100  # by default sweeps aim so far below the tolerance, as the error is larger
CHOSEN_MARGIN = 10  # the worst row of many is about so much worse than their mean
_GOOD = 1e3  # an error of so many times the tolerance is not worth another pass
_UNEVEN_FOR_A_PROOF = 100  # rows are evened out beyond this, before b is projected
_HARD_TO_TELL = 1e6  # with a larger condition number, only a factorisation can tell the rank


class Pass(NamedTuple):
    """One solve for the residual."""

    x: Array
    reached: bool
    condition: float


def by_sweeps(
    problem: LinearProblem,
    best: Candidate,
    *,
    scaled: bool,
    patient: bool = False,
    by_rows: bool = True,
    resumes: bool = False,
) -> Events:
    """From the start, unless it ``resumes``. With ``scaled`` columns x may leave the row space."""
    # With scaled columns, the search for a null space shows the smallest singular values.
    system, condition = problem.system, 1.0 if scaled else problem.condition
    moving = system.even if scaled else system
    if problem.fit and problem.timetable.costs.svd < math.inf:
        condition = math.inf if uneven(moving.row_scales, UNEVEN_ROWS) else condition
    x = problem.x0
    if resumes:  # long steps on the way there may have strayed into the null space
        x, condition = best.x, max(condition, problem.progress.condition)
    if problem.fit:
        yield problem.state_at(x, 0)
    shortfall, error = math.inf, math.inf
    for count in range(_PASSES):
        done = yield from _pass(problem, x, scaled, patient, by_rows, refines=count > 0)
        x, condition = done.x, max(condition, done.condition)
        problem.progress.note_condition(done.condition)
        if scaled and done.reached and system.null_space is None:
            system.null_space = yield from spaces.null_space(problem)
        condition = max(condition, moving.condition if scaled else 1.0)
        if problem.fit and problem.condition == 1:  # a damping has its own bound
            condition = max(condition, (yield from spaces.probed_condition(problem, moving)))
        before, error = error, _likely_error(problem, x, scaled, condition)
        if system.condition > _HARD_TO_TELL:
            error = max(error, _likely_error(problem, x, scaled, system.condition))
        candidate = proposal(problem, x, scaled, error)
        if scaled:
            candidate = yield from _come_back(problem, candidate)
        verdict = yield candidate
        assert verdict is not None
        stuck = verdict.shortfall > shortfall / 2 and not error < before / 2
        if stuck or problem.timetable.due is not None or not (count or done.reached):
            return
        x, shortfall = candidate.x, verdict.shortfall


def only_to_be_seen(problem: LinearProblem, best: Candidate, *, scaled: bool) -> Events:
    """Sweeps for a callback. They propose nothing, so that watching does not change the answer."""
    if problem.fit:
        yield problem.state_at(problem.x0, 0)
    yield from _pass(problem, problem.x0, scaled, False, True, refines=False)


def _pass(
    problem: LinearProblem, x: Array, scaled: bool, patient: bool, by_rows: bool, *, refines: bool
) -> Generator[IterationState | None, object, Pass]:
    system = problem.system
    s = system.scales if scaled else None
    moving, r = system.even if scaled else system, problem.residual(x)
    reached, condition, noise = True, 1.0, 0.0
    if problem.fit:
        removal = yield from spaces.outside_range(problem, moving, r)
        noise = _noise_of_removal(moving, r)
        r, reached, condition = r - removal.state.x, removal.reached, removal.condition
    start = np.zeros_like(x if s is None and not refines else double(x))
    start = (
        start.astype(np.promote_types(start.dtype, np.complex64)) if r.dtype.kind == "c" else start
    )
    goal = Goal(0.0, 0.0, math.inf)
    if problem.limits.has_tolerance:
        relative, absolute = aim(problem, x, s, noise)
        goal = problem.goal(math.sqrt(relative) if refines else relative, absolute, patient=patient)
    coordinates = Coordinates(double(x) if x.any() else None, s)
    end = yield from swept(moving, r, start, goal, coordinates, by_rows=by_rows)
    reached, condition = reached and end.reached, max(condition, end.condition)
    return Pass(coordinates.back(end.state.x), reached, condition)


def _noise_of_removal(system: System, r: Array) -> float:
    """What is left of r is in the range only to rounding, so sweeps cannot get below this."""
    return EPSILON["d"] * norm(r * system.row_scales)


def aim(
    problem: LinearProblem, x: Array, units: Array | None = None, noise: float = 0.0
) -> tuple[float, float]:
    """The residual that sweeps from x are to reach: a share of their way, and a floor."""
    margin = _MARGIN if problem.limits.rtol is None else CHOSEN_MARGIN
    rounding = EPSILON["d"] * norm(problem.sizes(x, units)) / CHOSEN_MARGIN
    return problem.tolerance.rtol / margin, problem.tolerance.atol / 2 + max(rounding, noise)


def _likely_error(problem: LinearProblem, x: Array, scaled: bool, condition: float) -> float:
    """The residual times the condition number; for a fit, the gradient times its square."""
    system = problem.system
    moving, r = system.even if scaled else system, problem.residual(x)
    rounding = EPSILON["d"] * norm(problem.sizes(x, system.scales if scaled else None))
    if condition == math.inf:
        return math.inf
    if not problem.fit:
        return condition * max(norm(r * moving.row_scales), rounding)
    gradient = norm(moving.products.backward(r) / (longest := moving.norms.max() or 1)) / longest
    return float(condition * condition * max(gradient, rounding))


def proposal(problem: LinearProblem, x: Array, scaled: bool, error: float) -> Candidate:
    """x, with its likely error in the units that were swept in."""
    system, rtol = problem.system, problem.tolerance.rtol
    units = system.scales if scaled and system.scales is not None else 1.0
    sizes = np.abs(problem.sizes(x, units))
    good = _GOOD * max(rtol * float(sizes.max()), problem.tolerance.atol)
    return Candidate(x, error=error * units, provisional=not error <= good)


def _come_back(problem: LinearProblem, candidate: Candidate) -> Generator[None, object, Candidate]:
    """From a solution in scaled units to the one that is nearest to the start."""
    system, x = problem.system, candidate.x
    if (null := system.null_space) is None:
        return attrs.evolve(candidate, error=math.inf)
    if not len(null):
        return candidate
    for _ in range(3):  # the first step may be far longer than the answer
        x = x - np.linalg.lstsq(null.T, x - problem.x0, rcond=None)[0] @ null
    y = yield from spaces.row_multipliers(problem, problem.x0 - x)
    return attrs.evolve(candidate, x=x, multipliers=[y])


def by_refutation(problem: LinearProblem, best: Candidate) -> Events:
    """Propose the part of b outside the range as a proof, and the best fit as the point."""
    system = problem.system
    if system.condition > _HARD_TO_TELL:
        return
    even, r = system.even, problem.residual(best.x)
    weights = np.ones(len(r), r.real.dtype)
    if uneven(even.row_scales, _UNEVEN_FOR_A_PROOF):
        weights = inverses(1 / np.where(even.row_scales > 0, even.row_scales, 1))
        even = even.rescaled(rows=weights)
    first = yield from spaces.outside_range(problem, even, r * weights)
    if not first.reached or norm(first.state.x) <= problem.tolerance.rounding(
        norm(problem.b * weights)
    ):
        return
    if problem.timetable.costs.svd < math.inf and first.condition > _HARD_TO_TELL:
        return
    ray = (yield from spaces.outside_range(problem, even, first.state.x)).state.x
    ray[abs(ray) < EPSILON["d"] ** 0.75 * abs(ray).max()] = 0  # noise, where a row takes no part
    scaled = system.scales is not None and system.shape[0] >= system.shape[1]
    fitting = _pass(problem._replace(fit=True), problem.x0, scaled, True, True, refines=False)
    x = like((yield from unwatched(fitting)).x, problem.x0)
    yield problem.state_at(x, system.shape[0])
    yield Candidate(x, ray=[ray * weights])
