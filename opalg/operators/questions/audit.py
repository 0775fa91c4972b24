"""How a point stands to each set, and to each row, of an expression."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, double, norm
from ...errors import EmptySetError, UnfinishedError
from ...kernels.linalg.scaling import column_spread
from ...kernels.sweeps.rows import Rows
from ...sets.base import Set
from ...sets.base import is_native as is_native_set
from ...sets.convex import Box
from ...sets.linear import row_of, rows_of
from ...sets.polyhedron import Polyhedron, rows_in
from ...values import remembered
from ..node import Node, facts, parts, question
from .kinds import seeks_fixed_point
from .shadows import caster


def constraints(op: Node) -> Iterator[Node]:
    """The nodes that stand for sets, in the order applied, and each set once."""
    seen: set[int] = set()

    def walk(op: Node) -> Iterator[Node]:
        own = facts(op)
        if own.set is None and own.distances is None:
            for part in own.members or parts(op):
                yield from walk(part)
            return
        key = id(next(data for data in (own.rows, own.set, op) if data is not None))
        if key not in seen:
            seen.add(key)
            yield op

    return walk(op)


def distances(op: Node, x: Array) -> list[float]:
    """From ``x`` to each set; for a sweep, to its furthest row."""
    found: list[float] = []
    for node in constraints(op):
        own = facts(node)
        if own.distances is not None:
            found += own.distances(x)
        elif own.set is not None:
            found.append(distance(own.set, x))
    return found


def distance(M: Set, x: Array) -> float:
    """To a set; for a polyhedron that cannot be projected onto, to its furthest row."""
    try:
        return M.distance(double(x))
    except (EmptySetError, UnfinishedError):
        if not isinstance(M, Polyhedron):
            raise
        return float(rows_in(M).distances(double(x)).max(initial=0))


@remembered
def _linear(op: Node) -> tuple[list[Rows], list[Box]]:
    """The rows and the boxes among the sets."""
    nodes = list(constraints(op))
    sets = [M for node in nodes if (M := facts(node).set) is not None and is_native_set(M)]
    systems = [rows for node in nodes if (rows := facts(node).rows) is not None]
    systems += [rows_in(M) for M in sets if isinstance(M, Polyhedron)]
    singles = [row for M in sets if (row := row_of(M)) is not None]
    for equations in (True, False):
        if group := [row for row in singles if (row.upper is None) is equations]:
            systems.append(rows_of(group))
    return systems, [M for M in sets if isinstance(M, Box)]


def backward_error(op: Node, x: Array) -> float:
    """The worst miss of a row or a bound at the shadow of x, as a share of its own terms.

    The terms may all tend to 0, so the least right side of the whole problem is added to them.
    """
    systems, boxes = _linear(op)
    if not (systems or boxes) or seeks_fixed_point(op):
        return 0.0
    if (cast := caster(op)) is not None:
        x = cast(x)
    if any(rows.matrix.shape[1] != x.size for rows in systems):  # a user's shadow may be anything
        return 0.0
    x, sides = x.ravel(), [rows.least_side for rows in systems]
    bounds = [np.abs(bound.ravel()) for M in boxes for bound in (M.lower, M.upper)]
    least = min(sides + [side.min(where=side > 0, initial=np.inf) for side in bounds])
    found = [rows.backward_error(x, least := min(least, norm(x))) for rows in systems]
    for M in boxes:
        inside = x.real.clip(M.lower.ravel(), M.upper.ravel())
        found.append(float((np.abs(inside - x) / (np.abs(x) + (min(least, norm(x)) or 1))).max()))
    return max(found)


@remembered
def spread(op: Node) -> float:
    """How unlike the units of the unknowns are, as far as the matrices show."""
    by_rows = column_spread([rows.matrix for rows in _linear(op)[0]])
    return max([by_rows, *map(spread_without_rows, constraints(op))])


@question()
def spread_without_rows(op: Node) -> float:
    """The ratio of the longest column to the shortest, for a node that has only products."""
    return 1.0
