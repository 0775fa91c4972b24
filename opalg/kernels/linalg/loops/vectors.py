"""The passes over a real point that an accelerated step makes, fused."""

from ....arrays import Array
from ...runtime.compiler import vectorised


@vectorised
def add_to_multiple(x: Array, t: float, d: Array) -> None:
    """Put x + t d in ``d``."""
    for j in range(len(x)):
        d[j] = x[j] + t * d[j]


@vectorised
def new_direction(
    rows: Array, count: int, place: int, p: Array, cancelled: float, least: float, d: Array
) -> float:
    """Replace ``d`` by its part that is orthogonal to ``count`` rows, and store that at ``place``.

    Returns its squared length; or 0, with nothing changed, if it is no longer than ``least``.
    A second pass is made if the first leaves a square below ``cancelled``.
    ``p`` is room to work in. It may be longer than ``d``, like the rows, and then ends in zeros.
    """
    for j in range(len(d)):
        p[j] = d[j]
    squared = _orthogonalise(rows, count, p)
    if squared < cancelled:
        squared = _orthogonalise(rows, count, p)
    if not squared > least * least:
        return 0.0
    row, scale = rows[place], 1 / squared**0.5
    for j in range(len(d)):
        d[j], row[j] = p[j], p[j] * scale
    return squared


@vectorised
def _orthogonalise(rows: Array, count: int, p: Array) -> float:
    """Returns ‖p‖².

    A pass takes away the parts along four rows and measures those along the next four, so that
    each row is read from memory once. Calls go up and down in turn, to begin with the rows that
    are still in the cache.
    """
    whole, c0, c1, c2, c3 = count - count % 4, 0.0, 0.0, 0.0, 0.0
    for first in range(0, whole + 4 if whole else 0, 4):
        before, after = max(first - 4, 0), min(first, whole - 4)
        if count % 2:
            before, after = whole - 4 - before, whole - 4 - after
        p0, p1, p2, p3 = rows[before], rows[before + 1], rows[before + 2], rows[before + 3]
        r0, r1, r2, r3 = rows[after], rows[after + 1], rows[after + 2], rows[after + 3]
        v0 = v1 = v2 = v3 = 0.0
        for j in range(len(p)):
            entry = p[j] - (c0 * p0[j] + c1 * p1[j] + c2 * p2[j] + c3 * p3[j])
            p[j] = entry
            v0, v1 = v0 + r0[j] * entry, v1 + r1[j] * entry
            v2, v3 = v2 + r2[j] * entry, v3 + r3[j] * entry
        c0, c1, c2, c3 = v0, v1, v2, v3
    c0, last = 0.0, rows[0]  # which is finite, even if it is not counted
    for i in range(whole, count):
        row, v0 = rows[i], 0.0
        for j in range(len(p)):
            entry = p[j] - c0 * last[j]
            p[j] = entry
            v0 += row[j] * entry
        c0, last = v0, row
    total = 0.0
    for j in range(len(p)):
        entry = p[j] - c0 * last[j]
        p[j] = entry
        total += entry * entry
    return total
