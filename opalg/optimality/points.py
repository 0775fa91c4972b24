"""Common points of sets, and the nearest of them."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, double, inner, norm
from ..sets.base import Set, projection, traits_of
from .evidence import Candidate, Condition, Verdict, judged, small_error
from .inequalities import Inequalities, as_inequalities
from .separation import check_separation
from .tolerance import ROUNDINGS, Tolerance, coupled_rounding, entry_tolerances, worst_row


def check_common_point(
    sets: Sequence[Set], x0: Array, candidate: Candidate, tolerance: Tolerance
) -> Verdict:
    """x is in each set, and each row holds to the size of its own terms."""
    if candidate.ray is not None:
        return check_separation(sets, candidate, tolerance)
    x = double(candidate.x)
    linear = [as_inequalities(M, x) for M in sets]
    return judged(_feasibility(sets, linear, x, double(x0), tolerance))


def check_nearest_point(
    sets: Sequence[Set],
    x0: Array,
    weights: Array | float,
    candidate: Candidate,
    tolerance: Tolerance,
) -> Verdict:
    """That, and W (x0 − x) = Σ nᵢ, where each nᵢ is normal to its set at x."""
    if candidate.ray is not None:
        return check_separation(sets, candidate, tolerance)
    x, x0 = double(candidate.x), double(x0)
    linear = [as_inequalities(M, x) for M in sets]
    feasibility = _feasibility(sets, linear, x, x0, tolerance)
    if candidate.multipliers is None:
        return judged(feasibility, error=Condition(math.inf, 0.0, 1.0, ""))
    pull = weights * (x0 - x)
    left, terms, gap = pull, np.zeros(x.shape), 0.0
    for M, rows, given in zip(sets, linear, candidate.multipliers, strict=True):
        if rows is None:
            left, terms = left - given, terms + np.abs(given)
            gap += _gap_of_set(M, x, given, tolerance)
            continue
        y = rows.multipliers(given)
        left = left - rows.normal(y).reshape(x.shape)
        terms = terms + rows.normal_sizes(np.abs(y)).reshape(x.shape)
        gap += _gap_of_rows(rows, x.ravel(), y, tolerance)
    # In the weighted norm, x is the nearest point to a start that is off by what is left.
    root = np.sqrt(weights)
    distance, size = norm(pull / root), norm(x * root)
    allowed = tolerance.rtol * distance + tolerance.rounding(size + distance)
    # Vast multipliers that cancel leave their rounding, but may not excuse much.
    rounding = MANY_ROUNDINGS * EPSILON["d"] * norm(terms / root)
    allowed += min(rounding, math.sqrt(tolerance.rtol) * distance)
    sum_of_normals = Condition(norm(left / root), allowed, distance, "the normals miss x0 − x")
    allowed = distance * (tolerance.rtol * min(distance, size) + tolerance.atol)
    complementarity = Condition(gap, allowed, distance**2, "the duality gap is open")
    floor = math.sqrt(tolerance.epsilon) * float(np.abs(x0).max()) + tolerance.atol
    error = small_error(candidate.error, x, tolerance.rtol, floor)
    return judged(feasibility, sum_of_normals, complementarity, error)


def _feasibility(
    sets: Sequence[Set],
    linear: Sequence[Inequalities | None],
    x: Array,
    x0: Array,
    tolerance: Tolerance,
) -> Condition:
    conditions, t = [], None
    for i, (M, rows) in enumerate(zip(sets, linear, strict=True)):
        if rows is None:
            conditions.append(_in_set(M, i, x, x0, tolerance))
            continue
        if t is None:
            least_side = min(each.least_side for each in linear if each is not None)
            t = entry_tolerances(x.ravel(), x0.ravel(), least_side, tolerance)
        conditions.append(_in_rows(rows, i, x.ravel(), t, tolerance))
    return max(conditions, key=lambda condition: condition.shortfall)


def _in_set(M: Set, i: int, x: Array, x0: Array, tolerance: Tolerance) -> Condition:
    size = norm(x)
    allowed = tolerance.rtol * min(size, norm(x - x0)) + _rounding(M, size, tolerance)
    return Condition(norm(projection(M)(x) - x), allowed, size, f"set {i} is missed")


def _in_rows(rows: Inequalities, i: int, x: Array, t: Array, tolerance: Tolerance) -> Condition:
    values = rows.values(x)
    misses = np.abs(np.minimum(np.maximum(values, rows.lower), rows.upper) - values)
    if not misses.any():
        return Condition(0.0, 0.0, 1.0, "")
    if rows.column_norms is not None:
        t = t + coupled_rounding(x, rows.column_norms, tolerance.epsilon)
    allowed = rows.sizes(t)
    j = worst_row(misses, allowed)
    place = "entry" if rows.A is None else "row"
    name = f"{place} {j} of set {i}" if len(misses) > 1 else f"set {i}"
    own = allowed[j] / max(tolerance.rtol, ROUNDINGS * tolerance.epsilon)
    return Condition(misses[j], allowed[j], own, f"{name} is missed")


def _gap_of_rows(rows: Inequalities, x: Array, y: Array, tolerance: Tolerance) -> float:
    """Σ |y| · slack, without the slack that is the rounding of x."""
    rounding = rows.sizes(ROUNDINGS * tolerance.epsilon * np.abs(x))
    return inner(np.abs(y), np.maximum(np.abs(rows.slacks(x, y)) - rounding, 0))


def _gap_of_set(M: Set, x: Array, normal: Array, tolerance: Tolerance) -> float:
    """‖n‖ times how far x + n projects from x. A long n is cut short, to spare its rounding."""
    if not (length := norm(normal)):
        return 0.0
    step = min(length, norm(x) or length)
    slack = norm(projection(M)(x + normal * (step / length)) - x)
    return length * max(slack - _rounding(M, norm(x) + step, tolerance), 0)


def _rounding(M: Set, size: float, tolerance: Tolerance) -> float:
    """That of a projection, and of the set's data."""
    own = traits_of(M)
    return tolerance.rounding_of_prox(own.noise * (size + own.extent))
