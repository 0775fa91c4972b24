"""Those of the caller's sets that are ``lower ≤ A x ≤ upper``, on flattened real points."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, double
from ..kernels.linalg.matrices import Matrix, size_product, transposed
from ..sets.base import Set, built_in_form
from ..sets.linear import row_of
from ..sets.polyhedron import Polyhedron, rows_in
from ..sets.rescaling import bounds_of


class Inequalities(NamedTuple):
    """``A`` is None for bounds on the entries."""

    A: Matrix | None
    lower: Array
    upper: Array
    scales: Array  # 1 / ‖aᵢ‖
    column_norms: Array | None = None  # of a polyhedron

    def values(self, x: Array) -> Array:
        """A x."""
        return x if self.A is None else np.asarray(self.A @ x)

    def sizes(self, t: Array) -> Array:
        """|A| t."""
        return t if self.A is None else size_product(self.A, t)

    def normal(self, y: Array) -> Array:
        """Aᵀ y."""
        return y if self.A is None else np.asarray(transposed(self.A) @ y)

    def normal_sizes(self, e: Array) -> Array:
        """|A|ᵀ e."""
        return e if self.A is None else size_product(transposed(self.A), e)

    def multipliers(self, given: Array) -> Array:
        """y, which only a polyhedron is given as it is. Any other set is given its normal."""
        if self.A is None or self.column_norms is not None:
            return given.ravel()
        return np.asarray(self.values(given.ravel()) * self.scales * self.scales)

    def slacks(self, x: Array, y: Array) -> Array:
        """From A x to the bounds that y presses on. The wrong sign presses on infinity."""
        values = self.values(x)
        return np.asarray(np.where(y > 0, self.upper, np.where(y < 0, self.lower, values)) - values)

    @property
    def least_side(self) -> float:
        """The least distance from the origin to a row's boundary, other than 0."""
        with np.errstate(invalid="ignore"):
            sides = np.abs([self.lower, self.upper]) * self.scales
        return float(sides.min(where=sides > 0, initial=np.inf))


def as_inequalities(M: Set, x: Array) -> Inequalities | None:
    """None for a set that is known only by its projection, and for complex data."""
    if x.dtype.kind == "c":
        return None
    if isinstance(whole := built_in_form(M), Polyhedron):
        rows = rows_in(whole)
        assert rows.upper is not None
        return Inequalities(rows.matrix, rows.lower, rows.upper, rows.scales, rows.column_norms)
    if (row := row_of(M)) is not None and np.isrealobj(row.a) and np.isrealobj(row.lower):
        a, upper = double(row.a).reshape(1, -1), row.lower if row.upper is None else row.upper
        return Inequalities(
            a, np.array([row.lower]), np.array([upper]), 1 / np.linalg.norm(a, axis=1)
        )
    if (bounds := bounds_of(M, x)) is not None:
        return Inequalities(None, bounds[0].ravel(), bounds[1].ravel(), np.ones(1))
    return None
