"""The routes of the linear entry points, from cheap to dear.

The order is not fixed beforehand. A run revises the timetable as it goes, and the next route is
chosen only when the last has ended.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from ...arrays import Array
from ...optimality.evidence import Candidate
from ..presolve import converted, presolved
from ..search import Events, Route
from .damping import enlarged, within_the_rows
from .direct import by_svd
from .hermitian import by_conjugate_gradients
from .inverse import by_inverse
from .problem import LinearProblem
from .refinement import by_refutation, by_sweeps, only_to_be_seen, proposal
from .rounded import by_rounded_sweeps, suits_rounding
from .system import System
from .timetable import DirectMethod

_LITTLE_DAMPED = 1e3  # beyond this condition number, rounding in the null space of A starts to show

# The routes of one iterative method. It is told whether there is a point to resume from.
Stage: TypeAlias = Callable[[bool], Iterable[Route]]


def to_solve(problem: LinearProblem, impossible: Array, first: Sequence[Route]) -> Iterator[Route]:
    """``impossible`` numbers the rows of zeros whose right side is not 0."""
    proofs: list[Route] = [partial(_by_empty_row, problem, row) for row in impossible[:1]]
    proofs.append(partial(by_refutation, problem))
    yield from first
    stages = [*_before_sweeps(problem), _sweeps(problem), lambda _: proofs]
    yield from _by_cost(problem, partial(by_svd, problem), stages, resumes=bool(first))


def to_fit(problem: LinearProblem) -> Iterator[Route]:
    """Those of a fit without damping."""
    stages = [*_before_sweeps(problem), _sweeps(problem)]
    return _by_cost(problem, partial(by_svd, problem), stages)


def to_damp(problem: LinearProblem, damp: float, larger: System) -> Iterator[Route]:
    """Those of the ``larger`` system, and two that keep x in the span of the rows of A itself."""
    timetable = problem.timetable.for_damped(larger.products)
    problem = problem._replace(timetable=timetable)
    svd, krylov = partial(by_svd, problem, damp=damp), partial(within_the_rows, problem, damp=damp)
    whole = enlarged(problem, damp, larger)
    stages = [_sweeps(whole)]
    if problem.system.norms.max() > _LITTLE_DAMPED * damp and problem.limits.has_tolerance:
        stages.insert(0, lambda _: [krylov])
        if timetable.due is not None:
            timetable.prefer(DirectMethod.SVD)
    for route in _by_cost(whole, svd, stages):
        is_for_x = route in (svd, krylov)
        yield route if is_for_x else partial(_for_x, route, whole)


def from_point(problem: LinearProblem, x: Array, condition: float, best: Candidate) -> Events:
    """Propose a point that other sweeps from the start have reached."""
    yield (state := problem.state_at(x, problem.system.shape[0]))
    yield proposal(problem, x, False, condition * state.residual)


def _by_cost(
    problem: LinearProblem, svd: Route, stages: Sequence[Stage], *, resumes: bool = False
) -> Iterator[Route]:
    """Each stage makes way for the factorisations that fall due while it runs, and then resumes."""
    timetable = problem.timetable

    def due() -> Iterator[Route]:
        for method in timetable.take():
            is_svd = method is DirectMethod.SVD
            yield from [svd] if is_svd else _near(problem, by_inverse, method=method)

    if problem.is_watched and timetable.due is not None:
        yield partial(only_to_be_seen, problem, scaled=_is_scaled(problem))
    elif timetable.due is not None:
        yield partial(_from_the_start, problem)
    yield from due()
    for stage in stages:
        yield from stage(resumes)
        while timetable.due is not None:
            yield from due()
            yield from stage(True)
    timetable.expect(math.inf)
    yield from due()
    if timetable.costs.svd == math.inf:
        yield from _last_sweeps(problem)


def _before_sweeps(problem: LinearProblem) -> Iterator[Stage]:
    """The iterations that beat sweeps on a matrix of their kind, which is tested in their turn."""

    def conjugate_gradients(resumes: bool) -> Iterator[Route]:
        if problem.system.seems_definite:
            if problem.system.definite.null is not None:
                problem.timetable.rule_out(DirectMethod.FULL_RANK)
            yield partial(_from_the_start, problem)
            yield from _near(problem, by_conjugate_gradients)

    def rounded_sweeps(resumes: bool) -> Iterator[Route]:
        if not resumes and suits_rounding(problem):
            yield partial(_from_the_start, problem)
            yield partial(by_rounded_sweeps, problem)

    if problem.timetable.may_choose:
        yield from (conjugate_gradients, rounded_sweeps)


def _sweeps(problem: LinearProblem) -> Stage:
    return lambda resumes: _near(problem, by_sweeps, scaled=_is_scaled(problem), resumes=resumes)


def _last_sweeps(problem: LinearProblem) -> Iterator[Route]:
    """Where no SVD is affordable, a last run goes on after the guard has stepped in.

    A fit starts afresh, by products, as sweeps magnify its rounding in short rows.
    """
    scaled = _is_scaled(problem)
    can_come_back = not scaled or problem.system.null_space is not None
    options = {"scaled": scaled and can_come_back, "by_rows": not problem.fit}
    resumes = can_come_back and not problem.fit
    return _near(problem, by_sweeps, patient=True, resumes=resumes, **options)


def _near(problem: LinearProblem, route: Callable[..., Events], **options: Any) -> Iterator[Route]:
    return presolved(problem, lambda near: [partial(route, near, **options)])


def _is_scaled(problem: LinearProblem) -> bool:
    """A wide matrix has too large a null space to come back through."""
    system, (m, n) = problem.system, problem.system.shape
    return problem.limits.has_tolerance and m >= n and system.scales is not None


def _from_the_start(problem: LinearProblem, best: Candidate) -> Events:
    """The first state of a run that does not begin with a sweep."""
    if not problem.progress.seen:
        yield problem.state_at(problem.x0, 0)


def _by_empty_row(problem: LinearProblem, row: int, best: Candidate) -> Events:
    ray = np.zeros(len(problem.b))
    ray[row] = 1
    yield Candidate(best.x, ray=[ray * problem.b[row]])


def _for_x(route: Route, whole: LinearProblem, best: Candidate) -> Events:
    """A route of the larger system. If that is wide, x is only the first of its unknowns."""
    n = len(best.x)

    def shortened(candidate: Candidate) -> Candidate:
        error = candidate.error[:n] if isinstance(candidate.error, np.ndarray) else candidate.error
        return attrs.evolve(candidate, x=candidate.x[:n], error=error, multipliers=None)

    events = route(best if len(whole.x0) == n else Candidate(whole.x0))
    return converted(events, shortened, lambda x: x[:n])
