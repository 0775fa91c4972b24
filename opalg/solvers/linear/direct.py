"""The route by a dense SVD."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import EPSILON, Array, double
from ...kernels.linalg.factorisation import Factorisation
from ...kernels.linalg.matrices import Matrix, dense_rows
from ...kernels.runtime.worker import abandonable
from ...optimality.evidence import Candidate
from ..search import Events
from .problem import LinearProblem

_ORIGIN = "x is from an exact factorisation, by singular values."


def by_svd(problem: LinearProblem, best: Candidate, damp: float = 0.0) -> Events:
    """The rank is decided with rows and columns evened out."""
    system = problem.system
    A = system.products.matrix() if system.readable else system.products.dense()
    known = system.factorisation or (A, EPSILON[system.products.dtype.char])
    work = problem.timetable.costs.svd if system.factorisation is None or damp else 0
    arguments = known, double(problem.b), double(problem.x0), double(best.x), problem.fit, damp
    for found in abandonable(work, _candidates, *arguments):
        if found is None:
            yield None
            continue
        system.factorisation, candidates = found
        F = system.factorisation
        system.condition = math.inf if F.in_doubt else F.condition
        for candidate in candidates:
            if candidate.ray is None:
                yield problem.state_at(candidate.x, system.shape[0])
            yield candidate


def _candidates(
    known: Factorisation | tuple[Matrix, float],
    b: Array,
    x0: Array,
    best: Array,
    fit: bool,
    damp: float,
) -> Iterator[tuple[Factorisation, list[Candidate]]]:
    F = known
    if not isinstance(F, Factorisation):
        F = Factorisation(double(dense_rows(F[0], slice(None))), F[1])
    if damp:
        yield F, [_damped(F, b, damp)]
        return
    candidates = [_solution(F, b, x0, x0, fit)]
    if F.rank < len(x0) and not F.plain:  # sweeps keep more digits of an unknown in small units
        candidates.append(_solution(F, b, x0, best, fit))
    is_in_range = F.onto and not b[~F.A.any(axis=1)].any()
    if not (fit or is_in_range or F.in_doubt):
        candidates.append(Candidate(F.solve(b, x0, fit=True), ray=[F.outside_range(b)]))
    yield F, candidates


def _solution(F: Factorisation, b: Array, x0: Array, start: Array, fit: bool) -> Candidate:
    x = F.solve(b, start, fit=fit)
    size = abs(x / F.columns).max(where=F.A.any(axis=0), initial=0)
    error = math.inf if F.in_doubt else F.error(b, x0, x, fit=fit) * size
    multipliers = None if F.rank == len(x) else [F.multipliers(x0 - x)]
    return Candidate(x, multipliers, error=error * F.columns, origin=_ORIGIN)


def _damped(F: Factorisation, b: Array, damp: float) -> Candidate:
    """The answer is in the span of the rows, so what is only rounding in A plays no part."""
    n = F.A.shape[1]
    basis = np.eye(n) if F.rank == n or F.in_doubt else F.row_space.conj().T
    if not (size := basis.shape[1]):
        return Candidate(np.zeros(n, b.dtype), origin=_ORIGIN)
    G = Factorisation(np.vstack([F.A @ basis, damp * np.eye(size)]), EPSILON["d"])
    inner = _solution(
        G, np.concatenate([b, np.zeros(size)]), np.zeros(size), np.zeros(size), fit=True
    )
    error = inner.error if size == n else float(np.max(inner.error))  # type: ignore[arg-type]
    return Candidate(basis @ inner.x, error=error, origin=_ORIGIN)
