"""Sets and a start, as the routes see them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import Array, norm
from ...iteration.coordinates import Coordinates
from ...iteration.options import Limits
from ...optimality.evidence import Candidate
from ...optimality.tolerance import Tolerance
from ...polyhedra.constraints import Constraints
from ...polyhedra.projection import nearest
from ...sets.base import Set, built_in_form, projection_step
from ...sets.polyhedron import Polyhedron, rows_in
from ...sets.rescaling import bounds_among, rescaled
from ...sets.translation import translated
from ..presolve import moved_back

LUCK = 10  # one trial from a random start can show so many times less than the error


class Intersection(NamedTuple):
    """Sets, and a start in double precision."""

    sets: Sequence[Set]
    x0: Array
    limits: Limits
    tolerance: Tolerance
    offset: float = 0.0  # the size of the origin that the presolve has taken away
    source: tuple[Intersection, Coordinates] | None = None  # what the presolve made it from

    def size(self, x: Array) -> float:
        """About that of the caller's own point, whose rounding is in the data."""
        return norm(x) + self.offset

    def misses(self) -> Iterator[float]:
        """From the start to each set. Translating a nonconvex one would blur its points."""
        if not all(M.is_convex for M in self.sets):
            yield math.inf
        for M in map(built_in_form, self.sets):
            if isinstance(M, Polyhedron):
                yield norm(rows_in(M).distances(self.x0))
            else:
                yield math.sqrt(projection_step(M)(self.x0)[1])

    def in_coordinates(self, coordinates: Coordinates) -> Intersection:
        """The same problem for y. It raises ``CannotRescale`` if a set would not keep its kind."""
        (origin, units), sets, offset = coordinates, self.sets, self.offset
        if origin is not None:
            sets = [translated(M, origin) for M in sets]
            offset += norm(origin if units is None else origin / units)
        if units is not None:
            sets = [rescaled(M, 1 / units) for M in sets]
        x0, source = coordinates.there(self.x0), (self, coordinates)
        return self._replace(sets=sets, x0=x0, offset=offset, source=source)

    def as_given(self, y: Array) -> tuple[Intersection, Array]:
        """The caller's own problem, and a point in its coordinates."""
        if self.source is None:
            return self, y
        return self.source[0].as_given(self.source[1].back(y))

    def restored(self, candidate: Candidate, coordinates: Coordinates) -> Candidate:
        """A normal changes against the units, and a row's multiplier stays as it is."""
        if candidate.contacts is not None:  # cycles are run on the caller's own sets
            return candidate
        found, units = moved_back(candidate, coordinates), coordinates.units
        if coordinates.origin is not None and candidate.ray is None:  # adding it has rounded x
            low, high, bounded = bounds_among(self.sets, found.x)
            found = attrs.evolve(found, x=found.x.clip(low, high)) if bounded else found

        def dual(given: Sequence[Array] | None) -> Sequence[Array] | None:
            if given is None or units is None:
                return given
            pairs = zip(self.sets, given, strict=True)
            return [v if has_rows(M, found.x) else v / units for M, v in pairs]

        return attrs.evolve(found, multipliers=dual(found.multipliers), ray=dual(found.ray))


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
