"""The method of multipliers, with Newton's method on the active rows.

From a good estimate it reaches the nearest point to rounding in a step or two. From none it is
slower than an interior-point method. If the set is empty, the multipliers grow along a ray.
Each round works about the latest point, so it is also a step of iterative refinement.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..arrays import Array, inner
from ..kernels.linalg.scaling import scaled
from .constraints import Constraints, Estimate
from .saddle import saddle_point

COLD, WARM = 1e2, 1e8  # the first penalty, without good multipliers and with them
_GROWTH = 100  # of the penalty, from round to round
_LARGEST = 1e24  # the penalty has to pass the squared condition number, and 1e12 is solvable
_LAST_ROUNDS = 2  # at the largest penalty
_MOST_STEPS = 60  # in one round


def rounds(C: Constraints, x0: Array, start: Estimate, penalty: float) -> Iterator[Estimate | None]:
    """An estimate after each round, and None after each of its other steps."""
    x, multipliers, last_rounds = start.x, start.multipliers, 0
    while last_rounds < _LAST_ROUNDS:
        step, change = yield from _round(C, x, x0 - x, multipliers, penalty)
        x, multipliers = (x + step).clip(C.low, C.high), multipliers + change
        yield Estimate(x, multipliers, change[: C.m])
        last_rounds += penalty >= _LARGEST
        penalty = min(_GROWTH * penalty, _LARGEST)


def _round(
    C: Constraints, x: Array, centre: Array, multipliers: Array, penalty: float
) -> Generator[None, None, tuple[Array, Array]]:
    """The δ with the least ‖δ − pull‖² + penalty · dist²([B; I] δ − λ / penalty, bounds).

    It is a step from x, and comes with the change of the multipliers λ.
    """
    lower, upper = C.bounds_on_step(x)
    step, at = np.zeros(C.n), -multipliers / penalty
    sides = _sides(at, lower, upper)
    for _ in range(_MOST_STEPS):
        target = np.where(sides < 0, lower, np.where(sides > 0, upper, 0))
        goal, change = _on_active_rows(C, centre, multipliers, sides != 0, target, penalty)
        direction = goal - step
        along = C.values(direction)
        if np.array_equal(_sides(at + along, lower, upper), sides):
            return goal, change
        t = _line_search(
            inner(step - centre, direction),
            inner(direction, direction),
            at,
            along,
            lower,
            upper,
            penalty,
        )
        step, at = step + t * direction, at + t * along
        before, sides = sides, _sides(at, lower, upper)
        if np.array_equal(sides, before):  # only rounding crossed a bound
            return goal, change
        yield None
    return step, penalty * (at.clip(lower, upper) - at) - multipliers


def _sides(at: Array, lower: Array, upper: Array) -> Array:
    """−1 for a row that is held by its lower bound, or by an equation, and 1 by its upper."""
    return np.where((at < lower) | (lower == upper), -1, at > upper)


def _on_active_rows(
    C: Constraints, centre: Array, multipliers: Array, active: Array, target: Array, penalty: float
) -> tuple[Array, Array]:
    """The minimiser if just these rows are active, and the change of the multipliers there."""
    rows, held = np.flatnonzero(active[: C.m]), active[C.m :]
    change = np.where(active, 0, -multipliers)
    left = centre + C.push(multipliers + change)
    give = 1 / np.sqrt(1 + penalty * held)  # active bounds only stiffen their unknowns
    B = scaled(C.unit_rows[rows], columns=give)
    step, change[rows] = saddle_point(
        B, give * (left + penalty * target[C.m :]), target[rows], 1 / penalty
    )
    step *= give
    on_rows = C.transposed @ (np.where(active, change, 0)[: C.m] * C.scales)
    change[C.m :][held] = (step - left - on_rows)[held]
    return step, change


def _line_search(
    slope: float,
    curvature: float,
    at: Array,
    along: Array,
    lower: Array,
    upper: Array,
    penalty: float,
) -> float:
    """The zero in [0, 1] of the derivative, which is linear between crossings of bounds."""

    def derivative(t: float) -> float:
        there = at + t * along
        return slope + t * curvature + penalty * inner(there - there.clip(lower, upper), along)

    with np.errstate(all="ignore"):
        crossings = np.concatenate([(lower - at) / along, (upper - at) / along])
    knots = np.concatenate([[0], np.sort(crossings[(crossings > 0) & (crossings < 1)]), [1]])
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if derivative(knots[middle]) < 0 else (low, middle)
    a, b = derivative(knots[low]), derivative(knots[high])
    share = min(max(a / (a - b), 0), 1) if a < b else 1
    return float(knots[low] + share * (knots[high] - knots[low]))
