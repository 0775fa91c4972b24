"""Rows and bounds, as the routes see them.

Multipliers are for unit rows: x = x0 + Σ λᵢ aᵢ / ‖aᵢ‖, with λᵢ > 0 at a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, norm
from ..inputs import is_sparse
from ..kernels.linalg.matrices import Matrix, size_product, transposed
from ..kernels.linalg.residuals import is_far
from ..kernels.linalg.scaling import column_scales, scaled
from ..kernels.sweeps.rows import Rows

_NOISE = 1e-13  # of the largest entry: what solving for a ray leaves in those that should be 0


class Estimate(NamedTuple):
    """A point, with the multipliers of the rows and then of the bounds."""

    x: Array
    multipliers: Array
    ray: Array | None = None  # of the rows, if their multipliers seem to grow along one


class Constraints:
    """``rows``, and ``low ≤ x ≤ high``. Together they are the rows of [A; I]."""

    def __init__(self, rows: Rows, low: Array | None = None, high: Array | None = None) -> None:
        assert rows.upper is not None
        self.rows, self.A, (self.m, self.n) = rows, rows.matrix, rows.matrix.shape
        self.low = np.full(self.n, -math.inf) if low is None else low
        self.high = np.full(self.n, math.inf) if high is None else high
        self.scales = rows.scales
        void = rows.scales == 0
        self.lower = np.concatenate(
            [np.where(void, -math.inf, rows.lower) * (rows.scales + void), self.low]
        )
        self.upper = np.concatenate(
            [np.where(void, math.inf, rows.upper) * (rows.scales + void), self.high]
        )

    @cached_property
    def transposed(self) -> Matrix:
        return transposed(self.A)

    @cached_property
    def unit_rows(self) -> Matrix:
        return scaled(self.A, rows=self.scales)

    @cached_property
    def units(self) -> Array:
        """Multipliers that even out the columns."""
        return column_scales(self.A, self.rows.column_norms)

    def in_units(self, units: Array) -> Constraints:
        """The constraints on x / units."""
        rows = Rows(scaled(self.A, columns=units), self.rows.lower, self.rows.upper)
        return Constraints(rows, self.low / units, self.high / units)

    def bounds_on_step(self, x: Array) -> tuple[Array, Array]:
        """``lower`` and ``upper`` for a step from x, without the rounding of a far x."""
        values = self.values(x)
        lower, upper = self.lower - values, self.upper - values
        if not is_far(x, norm(np.clip(0, lower, upper))):
            return lower, upper
        near = Constraints(self.rows.translated(x), self.low - x, self.high - x)
        return near.lower, near.upper

    def values(self, x: Array) -> Array:
        """Of the unit rows."""
        return np.concatenate([(self.A @ x) * self.scales, x])

    def push(self, multipliers: Array) -> Array:
        """The move that multipliers stand for."""
        return np.asarray(
            self.transposed @ (multipliers[: self.m] * self.scales) + multipliers[self.m :]
        )

    def natural_residual(self, found: Estimate) -> float:
        """A length that is 0 just if x is feasible, and only rows at their bounds press on it."""
        values = self.values(found.x)
        pressed = np.minimum(np.maximum(values - found.multipliers, self.lower), self.upper)
        return norm(pressed - values)

    def sides(self, multipliers: Array) -> Array:
        """The bound that each multiplier presses on, or 0."""
        return np.where(multipliers > 0, self.lower, np.where(multipliers < 0, self.upper, 0))

    def completed(self, ray: Array) -> Array:
        """A ray of the rows without its noise, and with what the bounds can cancel of the rest."""
        sides = np.where(ray > 0, self.lower[: self.m], self.upper[: self.m])
        ray = np.where(np.isfinite(sides), ray, 0)
        ray[abs(ray) < _NOISE * abs(ray).max(initial=0)] = 0
        left = self.transposed @ (ray * self.scales)
        terms = size_product(self.transposed, abs(ray) * self.scales)
        bounded = np.isfinite(np.where(left > 0, self.high, self.low))
        return np.concatenate([ray, np.where(bounded & (abs(left) > _NOISE * terms), -left, 0)])


def stacked(systems: Sequence[Rows]) -> Rows:
    """The rows of several systems, with an equation as two equal bounds."""
    if len(systems) == 1 and systems[0].upper is not None:
        return systems[0]
    matrices = [rows.matrix for rows in systems]
    if any(map(is_sparse, matrices)):
        import scipy.sparse

        A = scipy.sparse.vstack([scipy.sparse.csr_array(M) for M in matrices], "csr", float)
    else:
        A = np.vstack(matrices, dtype=float)
    upper = [rows.lower if rows.upper is None else rows.upper for rows in systems]
    return Rows(A, np.concatenate([rows.lower for rows in systems]), np.concatenate(upper))
