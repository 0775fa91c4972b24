"""Sets and a start, as the routes see them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...iteration.options import Limits
from ...optimality.tolerance import Tolerance
from ...polyhedra.constraints import Constraints
from ...polyhedra.projection import nearest
from ...sets.base import Set, built_in_form
from ...sets.polyhedron import Polyhedron, rows_in
from ...sets.recentring import recentred

LUCK = 10  # one trial from a random start can show so many times less than the error


class Intersection(NamedTuple):
    """The start is in double precision."""

    sets: Sequence[Set]
    x0: Array
    limits: Limits
    tolerance: Tolerance

    def about(self, origin: Array) -> Intersection:
        """The same problem, in coordinates about a point."""
        return self._replace(sets=[recentred(M, origin) for M in self.sets], x0=self.x0 - origin)


def has_rows(M: Set, x: Array) -> bool:
    """Whether the set's multipliers are one number for each row, and not its normal."""
    return x.dtype.kind == "f" and isinstance(built_in_form(M), Polyhedron)


def as_multipliers(M: Set, x: Array, normal: Array) -> Array:
    """Those of a set that was projected onto as a whole."""
    if not (has_rows(M, x) and isinstance(M, Polyhedron)):
        return normal
    C = Constraints(rows_in(M))
    return np.asarray(-nearest(C, x + normal).multipliers[: C.m] * C.scales)


def shared_among_bounds(
    normal: Array, low: Array, high: Array, bounds: dict[int, tuple[Array, Array]]
) -> dict[int, Array]:
    """Each entry of the normal goes to the first set that has the bound which it presses on."""
    if len(bounds) == 1:
        return dict.fromkeys(bounds, normal)
    shares = {}
    for i, (lower, upper) in bounds.items():
        shares[i] = np.where(np.where(normal > 0, upper == high, lower == low), normal, 0)
        normal = normal - shares[i]
    return shares
