"""Sorting sets into rows, bounds and the rest, and handing their multipliers back."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array, inner
from ...kernels.linalg.fill import factorisation_work
from ...kernels.sweeps.rows import Rows
from ...polyhedra.constraints import Constraints, stacked
from ...sets.base import Set
from ...sets.linear import Row, row_of, rows_of
from ...sets.polyhedron import Polyhedron, rows_in
from ...sets.rescaling import bounds_among
from .problem import has_rows, shared_among_bounds


def single_row(M: Set) -> Row | None:
    """The set as a real row, if it is one."""
    row = row_of(M)
    return row if row is not None and np.isrealobj(row.a) and np.isrealobj(row.lower) else None


class SortedSets:
    """``C`` is on flattened points. Each dictionary is by the sets' numbers."""

    def __init__(self, sets: Sequence[Set], x0: Array) -> None:
        self.shape, self.count = x0.shape, len(sets)
        self.low, self.high, self.bounds = bounds_among(sets, x0)
        self.systems: dict[int, Rows] = {}
        self.singles: dict[int, Row] = {}
        self.others: dict[int, Set] = {}
        for i, M in enumerate(sets):
            if has_rows(M, x0) and isinstance(M, Polyhedron):
                self.systems[i] = rows_in(M)
            elif (row := single_row(M)) is not None:
                self.singles[i] = row
            elif i not in self.bounds:
                self.others[i] = M
        singles = [rows_of(list(self.singles.values()))] if self.singles else []
        rows = stacked([*self.systems.values(), *singles])
        self.C = Constraints(rows, self.low.ravel(), self.high.ravel())

    @cached_property
    def work(self) -> float:
        """The operations of one factorisation, from above."""
        return factorisation_work(self.C.A)

    def handed_back(self, multipliers: Array, normals: Sequence[Array] = ()) -> list[Array]:
        """One array for each set, from those of ``C`` and the normals of the other sets."""
        C, first = self.C, 0
        y = -multipliers[: C.m] * C.scales
        found = dict(zip(self.others, (n.reshape(self.shape) for n in normals), strict=True))
        for i, rows in self.systems.items():
            found[i], first = y[first : first + len(rows.scales)], first + len(rows.scales)
        for value, (i, row) in zip(y[first:], self.singles.items(), strict=True):
            found[i] = value * row.a.astype(float)
        normal = -multipliers[C.m :].reshape(self.shape)
        found |= shared_among_bounds(normal, self.low, self.high, self.bounds)
        return [found[i] for i in range(self.count)]

    def gathered(self, given: Sequence[Array]) -> Array:
        """The multipliers of ``C``, from one array for each set."""
        C = self.C
        singles = [inner(row.a, given[i]) / inner(row.a, row.a) for i, row in self.singles.items()]
        y = np.concatenate([*(given[i] for i in self.systems), singles])
        normal = sum((given[i].ravel() for i in self.bounds), np.zeros(C.n))
        return np.asarray(-np.concatenate([y / np.where(C.scales > 0, C.scales, 1), normal]))
