"""The routes of the linear entry points, from cheap to dear."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from ...arrays import Array
from ...optimality.evidence import Candidate
from ..presolve import converted, presolved
from ..search import Events, Route
from .direct import by_svd
from .hermitian import by_conjugate_gradients
from .inverse import by_inverse
from .problem import LinearProblem
from .refinement import by_refutation, by_sweeps, only_to_be_seen, proposal
from .rounded import by_rounded_sweeps, suits_rounding
from .system import System
from .timetable import DirectMethod

_LITTLE_DAMPED = 1e3  # beyond this condition number an SVD keeps more digits, as it knows the rank


def to_solve(problem: LinearProblem, impossible: Array, first: Sequence[Route]) -> Iterator[Route]:
    """``impossible`` numbers the rows of zeros whose right side is not 0."""
    proofs: list[Route] = [partial(_by_empty_row, problem, row) for row in impossible[:1]]
    proofs.append(partial(by_refutation, problem))
    return _by_cost(problem, partial(by_svd, problem), first, proofs)


def to_fit(problem: LinearProblem) -> Iterator[Route]:
    """Those of a fit without damping."""
    return _by_cost(problem, partial(by_svd, problem))


def to_damp(problem: LinearProblem, damp: float, larger: System) -> Iterator[Route]:
    """Those of the ``larger`` system, but for the SVD, which is of A itself."""
    (m, n), (rows, columns) = problem.system.shape, larger.shape
    b = np.concatenate([problem.b, np.zeros(rows - m, problem.b.dtype)])
    # A run need not show the small singular values that the damping stands in for.
    condition = max(float(problem.system.norms.max()) / damp, 1) if rows > m else 1.0
    zeros = np.zeros(columns, problem.x0.dtype)
    timetable = problem.timetable.for_damped(larger.products)
    whole = problem._replace(system=larger, timetable=timetable, b=b, x0=zeros)
    whole = whole._replace(fit=rows > m, condition=condition)
    if condition > _LITTLE_DAMPED and timetable.due is not None:
        timetable.expect_trouble()
        timetable.untried.reverse()

    def for_x(route: Route, best: Candidate) -> Events:
        events = route(best if columns == n else Candidate(zeros))
        return converted(events, partial(_first_unknowns, n), lambda x: x[:n])

    svd = partial(by_svd, problem, damp=damp)
    return (route if route is svd else partial(for_x, route) for route in _by_cost(whole, svd))


def from_point(problem: LinearProblem, x: Array, condition: float, best: Candidate) -> Events:
    """Propose a point that other sweeps from the start have reached."""
    yield (state := problem.state_at(x, problem.system.shape[0]))
    yield proposal(problem, x, False, condition * state.residual)


def _by_cost(
    problem: LinearProblem, svd: Route, first: Sequence[Route] = (), proofs: Sequence[Route] = ()
) -> Iterator[Route]:
    """Iterations, each of which makes way for the factorisations that fall due while it runs."""
    timetable, system, scaled = problem.timetable, problem.system, partial(_is_scaled, problem)

    def due() -> Iterator[Route]:
        for method in timetable.take():
            yield from (
                [svd] if method is DirectMethod.SVD else _near(problem, by_inverse, method=method)
            )

    def in_turns(routes: Callable[[bool], Iterator[Route]]) -> Iterator[Route]:
        yield from routes(bool(first))
        while timetable.due is not None:
            yield from due()
            yield from routes(True)

    yield from first
    is_definite = timetable.may_choose and timetable.due is None and system.seems_definite
    is_rounded = timetable.may_choose and timetable.due is None and suits_rounding(problem)
    if problem.is_watched and timetable.due is not None:
        yield partial(only_to_be_seen, problem, scaled=scaled())
    elif timetable.due is not None or is_definite or is_rounded:
        yield partial(_from_the_start, problem)
    yield from due()
    if timetable.may_choose and system.seems_definite:
        if system.definite.is_singular and DirectMethod.FULL_RANK in timetable.untried:
            timetable.untried.remove(DirectMethod.FULL_RANK)
        yield from in_turns(lambda _: _near(problem, by_conjugate_gradients))
    if is_rounded:
        yield partial(by_rounded_sweeps, problem)
    yield from in_turns(lambda again: _near(problem, by_sweeps, scaled=scaled(), resumes=again))
    yield from in_turns(lambda _: iter(proofs))
    timetable.expect(math.inf)
    yield from due()
    if timetable.costs.svd == math.inf:
        # The guard may yet bring sweeps home. And they magnify a fit's rounding in short rows.
        resumes = not scaled() or system.null_space is not None
        options = {"scaled": scaled() and resumes, "by_rows": not problem.fit}
        yield from _near(problem, by_sweeps, patient=True, resumes=resumes, **options)


def _near(problem: LinearProblem, route: Callable[..., Events], **options: Any) -> Iterator[Route]:
    return presolved(problem, lambda near: [partial(route, near, **options)])


def _is_scaled(problem: LinearProblem) -> bool:
    """A wide matrix has too large a null space to come back through."""
    system, (m, n) = problem.system, problem.system.shape
    return problem.limits.has_tolerance and m >= n and system.scales is not None


def _from_the_start(problem: LinearProblem, best: Candidate) -> Events:
    """The first state of a run that does not begin with a sweep."""
    yield problem.state_at(problem.x0, 0)


def _by_empty_row(problem: LinearProblem, row: int, best: Candidate) -> Events:
    ray = np.zeros(len(problem.b))
    ray[row] = 1
    yield Candidate(best.x, ray=[ray * problem.b[row]])


def _first_unknowns(count: int, candidate: Candidate) -> Candidate:
    error = candidate.error[:count] if isinstance(candidate.error, np.ndarray) else candidate.error
    return attrs.evolve(candidate, x=candidate.x[:count], error=error, multipliers=None)
