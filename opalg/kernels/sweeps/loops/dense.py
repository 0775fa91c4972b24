"""Sweeps over the rows of a dense matrix, four at a time.

One pass over ``x`` adds the moves of the last four rows and takes the products of the next four,
with ``x`` and with each other. So the matrix is read from memory once.
"""

import numpy as np

from ....arrays import Array
from ...runtime.compiler import in_order, miss_of, square, vectorised


@vectorised
def dense_sweep(
    A: Array,
    scales: Array,
    lower: Array,
    upper: Array | None,
    order: Array,
    relaxation: float,
    x: Array,
) -> float:
    """On one thread."""
    total, c, sums = 0.0, np.zeros(4, x.dtype), np.zeros(10, x.dtype)
    for first in range(0, len(order) + 4, 4):
        one_pass(A, order, first, c, x, 0, len(x), sums)
        total += next_moves(scales, lower, upper, order, first, relaxation, sums, c)
    return total


@vectorised
def one_pass(
    A: Array, order: Array, first: int, c: Array, point: Array, low: int, high: int, sums: Array
) -> None:
    """Over some columns, for the rows from turn ``first``. Past either end, a row is repeated."""
    x, last, before = point[low:high], len(order) - 1, max(first - 4, 0)
    p0, p1 = A[order[min(before, last)]][low:high], A[order[min(before + 1, last)]][low:high]
    p2, p3 = A[order[min(before + 2, last)]][low:high], A[order[min(before + 3, last)]][low:high]
    r0, r1 = A[order[min(first, last)]][low:high], A[order[min(first + 1, last)]][low:high]
    r2, r3 = A[order[min(first + 2, last)]][low:high], A[order[min(first + 3, last)]][low:high]
    c0, c1, c2, c3 = np.conj(c[0]), np.conj(c[1]), np.conj(c[2]), np.conj(c[3])
    sums[0], sums[1] = 0, 1
    v0 = v1 = v2 = v3 = g10 = g20 = g21 = g30 = g31 = g32 = sums[0]
    one = sums[1].real  # it raises the entries of A to the precision of x
    for j in range(len(x)):
        entry = x[j] + np.conj(c0 * p0[j] + c1 * p1[j] + c2 * p2[j] + c3 * p3[j])
        x[j] = entry
        a0, a1, a2, a3 = one * r0[j], one * r1[j], one * r2[j], one * r3[j]
        v0, v1, v2, v3 = v0 + a0 * entry, v1 + a1 * entry, v2 + a2 * entry, v3 + a3 * entry
        g10 += a1 * np.conj(a0)
        g20 += a2 * np.conj(a0)
        g21 += a2 * np.conj(a1)
        g30 += a3 * np.conj(a0)
        g31 += a3 * np.conj(a1)
        g32 += a3 * np.conj(a2)
    sums[0], sums[1], sums[2], sums[3], sums[4] = v0, v1, v2, v3, g10
    sums[5], sums[6], sums[7], sums[8], sums[9] = g20, g21, g30, g31, g32


@in_order
def next_moves(
    scales: Array,
    lower: Array,
    upper: Array | None,
    order: Array,
    first: int,
    relaxation: float,
    sums: Array,
    c: Array,
) -> float:
    """From the products of four rows to their moves ``c``. Returns the sum of the squared moves."""
    total, c[:] = 0.0, 0
    for s in range(min(4, len(order) - first)):
        i, value = order[first + s], sums[s]
        for t in range(s):
            value += sums[4 + s * (s - 1) // 2 + t] * c[t]
        move = miss_of(value, i, lower, upper) * scales[i] * relaxation
        total += square(move)
        c[s] = move * scales[i]
    return total


@vectorised
def dense_norms(A: Array, rows: Array, columns: Array) -> None:
    """Add up the squares of each row and of each column."""
    for i in range(len(A)):
        total, row = 0.0, A[i]
        for j in range(len(row)):
            entry = square(np.float64(1) * row[j])
            total += entry
            columns[j] += entry
        rows[i] = total


@vectorised
def dense_hildreth(
    A: Array, scales: Array, lower: Array, upper: Array, multipliers: Array, x: Array
) -> None:
    """As ``sparse_hildreth``, a row at a time."""
    for i in range(len(A)):
        if multipliers[i] != 0:
            _add_multiple(multipliers[i] * scales[i], A[i], x)
    for i in range(len(A)):
        value = 0.0
        for j in range(len(x)):
            value += A[i, j] * x[j]
        value = value * scales[i] - multipliers[i]
        new = min(max(value, lower[i]), upper[i]) - value
        if new != multipliers[i]:
            _add_multiple((new - multipliers[i]) * scales[i], A[i], x)
            multipliers[i] = new


@vectorised
def _add_multiple(c: float, row: Array, x: Array) -> None:
    for j in range(len(x)):
        x[j] += c * row[j]
