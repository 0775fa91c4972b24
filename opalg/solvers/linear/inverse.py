"""The routes by LU, Cholesky's method or QR, with refinement."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, double, norm
from ...inputs import is_sparse
from ...kernels.linalg import scaling
from ...kernels.linalg.gram import Scaled
from ...kernels.linalg.matrices import may_be_copied
from ...kernels.linalg.pseudoinverse import Inverse, Inverting, of_full_rank, of_low_rank
from ...kernels.runtime.worker import abandonable
from ...optimality.evidence import Candidate
from ..search import Events, jump
from .problem import LinearProblem
from .timetable import DirectMethod

_ORIGIN = "x is from a factorisation."
_MOST_CONDITION = 1e11  # beyond it too few digits are left, and only an SVD can tell the rank
_MOST_STEPS = 8  # of refinement
_LONG_STEP = 1e-6  # of x. The last step stands for the error, so a longer one may not be the last
_UNEVEN = 8  # rows or columns that differ by less stay as they are
_UNEVEN_FOR_A_RANK = 1e3  # beyond this, a short row or column might pass for rounding


def by_inverse(problem: LinearProblem, best: Candidate, method: DirectMethod) -> Events:
    """It proposes nothing if the rank is in doubt. If x fails, it seeks a proof that any would."""
    if (found := (yield from _factorised(problem, method))) is None:
        return
    candidate, r = _refined(problem, *found)
    yield jump(candidate.x, norm(r * problem.system.row_scales), len(r))
    yield candidate
    is_onto = method is DirectMethod.FULL_RANK and len(r) <= len(candidate.x)
    if not (problem.fit or is_onto):
        fitting = problem._replace(fit=True)  # the proof may weight the rows, but the fit may not
        if (unweighted := (yield from _factorised(fitting, method))) is not None:
            x = _refined(fitting, *unweighted)[0].x
            yield Candidate(x, ray=[_outside_range(*found, r)])


def _refined(problem: LinearProblem, B: Scaled, inverse: Inverse) -> tuple[Candidate, Array]:
    """The answer and its residual. Steps go on while they halve, or their images do."""
    x, condition = double(problem.x0), inverse.condition
    r, y = problem.residual(x), np.zeros(len(B.rows))
    last = last_image = math.inf
    for _ in range(_MOST_STEPS):
        move, more = inverse.step(B, B.rows * r)
        after = problem.residual(point := x + B.columns * move)
        size, image = norm(move), norm(B.rows * (r - after))
        if not (size < last / 2 or image < last_image / 2):
            break
        x, r, last, last_image = point, after, size, image
        y = y if more is None else y - B.rows * more
        if size <= min(MANY_ROUNDINGS * EPSILON["d"] * condition, _LONG_STEP) * norm(x / B.columns):
            break
    # The rounding of a fit's residual is magnified twice.
    whole = float(abs(problem.sizes(x, B.columns)).max(where=problem.system.norms > 0, initial=0))
    rounding = EPSILON["d"] * condition * (whole + problem.fit * condition * abs(B.rows * r).max())
    error = max(rounding, float(abs(move).max())) * B.columns
    return Candidate(x, None if more is None else [y], error=error, origin=_ORIGIN), r


def _outside_range(B: Scaled, inverse: Inverse, r: Array) -> Array:
    """y with Aᴴ y = 0, from a residual that still has the rounding of b in it."""
    z = B.rows * r
    for _ in range(3):
        z = z - B.forward(inverse.step(B, z)[0])
    z[abs(z) < EPSILON["d"] ** 0.75 * abs(z).max()] = 0  # noise, where a row takes no part
    return np.asarray(B.rows * z)


def _factorised(
    problem: LinearProblem, method: DirectMethod
) -> Generator[None, Any, tuple[Scaled, Inverse] | None]:
    """Right sides share it. A fit needs its own only if a solution would weight the rows."""
    system = problem.system
    if (units := _units(problem, method)) is None:
        return None
    has_row_weights = bool((units[0] != 1).any())
    if (key := (method, has_row_weights)) not in system.inverses:
        B, found = Scaled(A := system.products.A, *units), None
        most = min(_MOST_CONDITION, 1 / (MANY_ROUNDINGS * EPSILON[system.products.dtype.char]))
        factorise = of_full_rank if method is DirectMethod.FULL_RANK else of_low_rank
        # A second process would be sent a copy, and sparse factors come back as two more.
        stays = is_sparse(A) or not may_be_copied(A)
        work = 0 if stays else problem.timetable.costs.work(method)
        for inverse in abandonable(work, _with_its_result, factorise, B, most):
            if inverse is None:
                yield None
            else:
                found = B, inverse
        system.inverses[key] = found
    return system.inverses[key]


def _with_its_result(
    factorise: Callable[[Scaled, float], Inverting], B: Scaled, most: float
) -> Iterator[Inverse | None]:
    """A second process sends back only what is yielded."""
    inverse = yield from factorise(B, most)
    yield inverse


def _units(problem: LinearProblem, method: DirectMethod) -> tuple[Array, Array] | None:
    """Multipliers that even out the rows and the columns, where that does not change the answer."""
    system, (m, n) = problem.system, problem.system.shape
    A, rows, columns = system.products.A, np.ones(m), np.ones(n)
    if method is DirectMethod.LOW_RANK:
        sizes = [system.norms, system.row_scales][: 1 + problem.fit]
        if any(scaling.uneven(each, _UNEVEN_FOR_A_RANK) for each in sizes):
            return None
    elif m >= n and scaling.uneven(system.norms, _UNEVEN):
        columns = scaling.column_scales(A, system.norms)
    if problem.fit and (m > n or method is DirectMethod.LOW_RANK):
        return rows, columns
    is_scaled = (columns != 1).any()
    lengths = scaling.row_norms(A, columns) if is_scaled else _lengths(system.row_scales)
    return scaling.inverses(lengths) if scaling.uneven(lengths, _UNEVEN) else rows, columns


def _lengths(scales: Array) -> Array:
    return np.asarray(np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0))
