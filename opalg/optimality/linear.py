"""Solutions of ``A x = b``, best fits to it, and proofs that it has no solution."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array, double, inner, norm
from ..iteration.result import Status
from ..kernels.linalg.matrices import is_matrix_free, size_product, terms
from ..kernels.linalg.norms import probed_lengths
from ..kernels.linalg.products import Products
from ..kernels.linalg.scaling import uneven
from ..polyhedra.farkas import (
    CANCELS,
    Support,
    is_contradiction,
    largest_multiplier,
    multiplier_errors,
)
from .evidence import Candidate, Condition, Verdict, judged, small_error, worst
from .tolerance import ROUNDINGS, Tolerance, coupled_rounding, entry_tolerances, worst_row

UNEVEN_ROWS = 1e4  # beyond this, the norm of b hardly shows the light rows of a fit


class Equations(NamedTuple):
    """The caller's problem. The norms of an operator's rows and columns are estimates."""

    A: Products
    b: Array
    x0: Array
    row_scales: Array  # 1 / ‖aᵢ‖, or 0 for a row of zeros
    column_norms: Array
    damp: float = 0.0


def check_solution(problem: Equations, candidate: Candidate, tolerance: Tolerance) -> Verdict:
    """Each row holds to the size of its own terms."""
    x = double(candidate.x)
    r = problem.b - problem.A.forward(x)
    if candidate.ray is not None:
        return _check_ray(problem, x, r, candidate.ray[0], tolerance)
    rows = _each_row(problem, x, r, tolerance)
    whole = _no_excuse_by_size(problem, r, tolerance)
    feasibility = rows if rows.shortfall > 1 or whole.shortfall <= 1 else whole
    came_back = _in_row_space(problem, x, candidate, tolerance)
    return judged(feasibility, came_back, error=_error(problem, x, candidate, tolerance))


def check_fit(problem: Equations, candidate: Candidate, tolerance: Tolerance) -> Verdict:
    """The gradient ``Aᴴ (b − A x) − damp² x`` is small, each column in its own units."""
    A, b, x0, row_scales, norms, damp = problem
    x = double(candidate.x)
    gradient = np.abs(A.backward(r := b - A.forward(x)) - damp * (damp * x))
    atol = tolerance.atol / (float(row_scales.mean()) or 1)
    size = norm(b - A.forward(double(x0))) if x0.any() else norm(b)
    rounding = ROUNDINGS * tolerance.epsilon * (norm(norms * x) + norm(b))
    size = min(size, norm(b) + norm(norms * x))  # a far start loosens nothing
    penalty = damp * (damp * np.abs(x))
    allowed = norms * (atol + tolerance.rtol * size + rounding)
    if not is_matrix_free(A.A) and uneven(row_scales, UNEVEN_ROWS):
        # A heavy row may excuse only the columns that it has entries in.
        misses = size_product(A.A, _entry_tolerances(problem, x, tolerance))
        misses += (tolerance.rtol + ROUNDINGS * tolerance.epsilon) * np.abs(r)
        allowed = np.minimum(allowed, size_product(A.A.T, misses))
    allowed += (tolerance.rtol + ROUNDINGS * tolerance.epsilon) * penalty
    j = worst_row(gradient, allowed)
    own = norms[j] * (size + rounding) + penalty[j]
    level = Condition(gradient[j], allowed[j], own, f"the gradient in column {j} differs from 0")
    came_back = _in_row_space(problem, x, candidate, tolerance)
    if came_back is not None and came_back.shortfall > max(1, level.shortfall):
        level = came_back
    return judged(None, level, error=_error(problem, x, candidate, tolerance))


def _entry_tolerances(problem: Equations, x: Array, tolerance: Tolerance) -> Array:
    sides = np.abs(problem.b) * problem.row_scales
    t = entry_tolerances(x, problem.x0, sides.min(where=sides > 0, initial=math.inf), tolerance)
    return t + coupled_rounding(x, problem.column_norms, tolerance.epsilon)


def _each_row(problem: Equations, x: Array, r: Array, tolerance: Tolerance) -> Condition:
    A, b, scales = problem.A, problem.b, problem.row_scales
    t = _entry_tolerances(problem, x, tolerance)
    if is_matrix_free(A.A):  # its rows cannot be read, so they are judged together
        allowed = probed_lengths(lambda v: A.forward(t * v), x.shape)
        return Condition(
            norm(r * scales), norm(allowed * scales), norm(x) + norm(b * scales), "A x misses b"
        )
    misses = np.abs(r)
    # Σ |aⱼ| tⱼ is at least |Σ aⱼ ± tⱼ|, which is cheaper to have, and settles most rows.
    allowed = np.abs(A.forward(t))
    if (doubtful := np.flatnonzero(~(misses <= allowed))).size:
        allowed[doubtful] = terms(A.A, t, doubtful)
    i = worst_row(misses, allowed)
    own = terms(A.A, x, np.array([i]))[0] + abs(b[i]) + allowed[i]
    return Condition(misses[i], allowed[i], own, f"row {i} is missed")


def _no_excuse_by_size(problem: Equations, r: Array, tolerance: Tolerance) -> Condition:
    """The terms of a vast x would excuse any residual, so half of the digits must show in b."""
    size = norm(problem.b * problem.row_scales) + norm(problem.x0)
    allowed = math.sqrt(tolerance.rtol) * size + tolerance.rounding(size)
    allowed += tolerance.atol * math.sqrt(len(r))
    return Condition(norm(r * problem.row_scales), allowed, size, "the rows are missed")


def _in_row_space(
    problem: Equations, x: Array, candidate: Candidate, tolerance: Tolerance
) -> Condition | None:
    """x0 − x = Aᴴ y. A candidate has no y if each of its steps was a multiple of rows."""
    if candidate.multipliers is None:
        return None
    (y,), move = candidate.multipliers, problem.x0 - x
    norms = np.where(problem.column_norms > 0, problem.column_norms, 1)
    miss, size = move - problem.A.backward(y), norm(move / norms)
    digits, fault = math.sqrt(tolerance.rtol), "x − x0 leaves the span of the rows"
    rounding = tolerance.rounding(norm(x / norms)) + ROUNDINGS * EPSILON["d"] * norm(y)
    scaled = Condition(norm(miss / norms), digits * size + rounding, size, fault)
    # In those units a long column might be missed by more than the whole move.
    allowed = digits * norm(move) + norm(norms) * (tolerance.rtol * size + rounding)
    return worst(scaled, Condition(norm(miss), allowed, norm(move), fault))


def _error(
    problem: Equations, x: Array, candidate: Candidate, tolerance: Tolerance
) -> Condition | None:
    """In units in which the columns are alike. x may be 0 to the rounding of the data."""
    norms = problem.column_norms
    error = None if candidate.error is None else np.where(norms > 0, candidate.error, 0) * norms
    data = norm(problem.x0 * norms) + (0.0 if problem.damp else norm(problem.b))
    floor = math.sqrt(tolerance.epsilon) * data + math.sqrt(tolerance.atol * norms.max() * data)
    return small_error(error, x * norms, tolerance.rtol, floor)


def _check_ray(problem: Equations, x: Array, r: Array, y: Array, tolerance: Tolerance) -> Verdict:
    """Aᴴ y = 0, and ⟨y, b⟩ is not 0. That takes a true adjoint. y may have either sign."""
    A, b, _, scales, norms, _ = problem
    if A.mismatch:
        return Verdict(None)
    if is_matrix_free(A.A):
        errors = CANCELS * norms * norm(y)
        sizes = norm(y) * (norm(norms * x) + norm(b))
    else:
        errors = multiplier_errors(y, scales, largest_multiplier(y, scales))
        errors = size_product(A.A.T, errors + EPSILON[A.dtype.char] * np.abs(y))  # and those of A
        sizes = inner(np.abs(y), size_product(A.A, np.abs(x)) + np.abs(b))
    support = Support(
        A.backward(y), errors, -abs(inner(y, r)), ROUNDINGS * tolerance.epsilon * sizes
    )
    return Verdict(Status.INCONSISTENT if is_contradiction([support], np.abs(x)) else None)
