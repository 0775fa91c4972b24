"""The projection onto a polyhedron, to rounding: the first estimate that is good enough."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ..errors import EmptySetError, UnfinishedError
from ..kernels.linalg.fill import factorisation_work
from ..kernels.linalg.least_distance import multipliers
from ..kernels.linalg.matrices import dense_rows
from ..kernels.runtime.worker import abandonable
from . import hildreth, newton, qp
from .constraints import Constraints, Estimate
from .farkas import is_contradiction, supports_of_rows
from .inequalities import Inequalities
from .rays import polished

_FEW = 100  # so many rows are quickly solved from their Gram matrix
_MOST_SWEEPS = 20_000
_BARELY = 1e-11  # rows that miss each other by less than this share of x are not said to


def nearest(C: Constraints, x0: Array) -> Estimate:
    """The nearest point, with its multipliers."""
    with closing(_estimates(C, x0)) as estimates:
        for found in filter(None, estimates):
            if _is_nearest(C, x0, found):
                return found
            if found.ray is not None and _contradicts(C, found.x, C.completed(found.ray)):
                raise EmptySetError(
                    "The set is empty: the bounds on the rows of A contradict each other."
                )
    raise UnfinishedError(
        "The projection onto the polyhedron could not be found to rounding: it is too "
        "ill-conditioned, or barely empty. "
        + (qp.ADVICE if qp.solver() is None else "nearest_point gives it to a tolerance.")
    )


def _is_nearest(C: Constraints, x0: Array, found: Estimate) -> bool:
    x, rounding = found.x, MANY_ROUNDINGS * EPSILON["d"]
    allowed = rounding * (norm(x0) + norm(x)) * math.sqrt(max(C.m / C.n, 1))
    left = norm(x - x0 - C.push(found.multipliers)) - rounding * norm(found.multipliers)
    return max(left, C.natural_residual(found)) <= allowed


def _contradicts(C: Constraints, x: Array, ray: Array) -> bool:
    """Whether these multiples of the unit rows and of the bounds show the set to be empty."""
    assert C.rows.upper is not None
    rows = Inequalities(C.A, C.rows.lower, C.rows.upper, C.scales)
    bounds = Inequalities(None, C.low, C.high, np.ones(1))
    systems = [(rows, -ray[: C.m] * C.scales), (bounds, -ray[C.m :])]
    return is_contradiction(supports_of_rows(systems, x, _BARELY * np.abs(x)), 0.0)


def _estimates(C: Constraints, x0: Array) -> Generator[Estimate | None, None, None]:
    yield (found := Estimate(x0.copy(), np.zeros(C.m + C.n)))
    work = factorisation_work(C.A)
    if C.m <= _FEW:
        yield (found := _from_gram_matrix(C, x0))
    else:
        sweeps = min(int(hildreth.sweeps_for(C, qp.FACTORISATIONS * work)), _MOST_SWEEPS)
        for k, trial in enumerate(itertools.islice(hildreth.trials(C, (), x0), sweeps), 1):
            if k == sweeps or trial.length <= MANY_ROUNDINGS * EPSILON["d"] * trial.size:
                yield (found := Estimate(trial.found, trial.image))
        if sweeps == _MOST_SWEEPS:
            return
        if qp.solver() is not None:
            for estimate in abandonable(qp.FACTORISATIONS * work, qp.estimates, C, x0):
                yield (found := estimate or found)
    yield from abandonable(work, newton.rounds, C, x0, found, newton.WARM)
    yield from abandonable(work, _from_cold, C, x0)


def _from_cold(C: Constraints, x0: Array) -> Iterator[Estimate | None]:
    """Newton's rounds. Their rays may need polishing, to cancel as well as a proof must."""
    for found in newton.rounds(C, x0, Estimate(x0, np.zeros(C.m + C.n)), newton.COLD):
        yield found
        if found is not None and found.ray is not None:
            yield from (found._replace(ray=ray) for ray in polished(C, found.ray))


def _from_gram_matrix(C: Constraints, x0: Array) -> Estimate:
    """Each finite bound is a half-space of its own."""
    B, (lower, upper) = dense_rows(C.unit_rows, slice(None)), C.bounds_on_step(x0)
    gaps = np.concatenate([lower[: C.m], -upper[: C.m]])
    finite = np.flatnonzero(np.isfinite(gaps))
    normals, weights = np.vstack([B, -B])[finite], np.zeros(2 * C.m)
    weights[finite], feasible = multipliers(normals @ normals.T, gaps[finite], np.zeros(0, np.intp))
    own = weights[: C.m] - weights[C.m :]
    return Estimate(x0 + own @ B, np.concatenate([own, np.zeros(C.n)]), None if feasible else own)
