"""Sweeps over a dense matrix whose rows have been rounded to 16 bits, four rows at a time.

Such a sweep reads a quarter of the bytes, and works in single precision.
"""

import numpy as np

from ....arrays import Array
from ...runtime.compiler import vectorised
from .dense import next_moves, one_pass

_LARGEST = 2**15 - 1
_WITHOUT_SIGN = 2**31 - 1


@vectorised
def round_rows(A: Array, scales: Array, Q: Array, units: Array, order: Array, sums: Array) -> None:
    """Row i is about ``units[i] * Q[i]``. ``sums`` gets the products within each four rows."""
    nothing, unit_row = np.zeros(A.shape[1], np.float32), np.empty(A.shape[1], np.float32)
    bits = unit_row.view(np.int32)  # sizes are ordered as their bits are, and those vectorise
    for i in range(len(A)):
        row, scale, rounded, largest = A[i], scales[i], Q[i], np.int32(0)
        for j in range(len(row)):
            unit_row[j] = row[j] * scale
        for j in range(len(row)):
            largest = max(largest, np.int32(bits[j] & _WITHOUT_SIGN))
        factor = np.float32(_LARGEST / np.int32(largest).view(np.float32) if largest else 1)
        for j in range(len(row)):
            rounded[j] = np.int32(np.rint(unit_row[j] * factor))
        units[i] = 1 / (scale * factor) if largest else 1.0
        if i % 4 == 3 or i == len(A) - 1:
            one_pass(Q, order, i - i % 4, nothing[:4], nothing, 0, len(nothing), sums[i // 4])


@vectorised
def rounded_sweep(
    Q: Array, sums: Array, scales: Array, b: Array, order: Array, x: Array, moves: Array
) -> float:
    """It adds Qᵀ moves to x. The rows of Q, and the entries of ``moves``, come in whole fours."""
    total, c, last = 0.0, np.zeros(4, np.float32), len(Q) - 4
    for first in range(0, len(Q) + 4, 4):
        before, now = max(first - 4, 0), min(first, last)
        p0, p1, p2, p3 = Q[before], Q[before + 1], Q[before + 2], Q[before + 3]
        r0, r1, r2, r3 = Q[now], Q[now + 1], Q[now + 2], Q[now + 3]
        c0, c1, c2, c3 = c[0], c[1], c[2], c[3]
        v0 = v1 = v2 = v3 = np.float32(0)
        for j in range(len(x)):
            entry = x[j] = x[j] + c0 * p0[j] + c1 * p1[j] + c2 * p2[j] + c3 * p3[j]
            v0, v1 = v0 + entry * r0[j], v1 + entry * r1[j]
            v2, v3 = v2 + entry * r2[j], v3 + entry * r3[j]
        if first <= last:
            own = sums[first // 4]
            own[0], own[1], own[2], own[3] = v0, v1, v2, v3
            total += next_moves(scales, b, None, order, first, 1.0, own, c)
            moves[first : first + 4] = c
    return total
