"""Sweeps over short rows, where the time goes on waiting: for memory, and for the last row."""

from typing import Any

import numpy as np

from ....arrays import Array
from ...runtime.compiler import Compressed, in_order, prefetch, square

_1, _2, _3, _4, _BATCH, _FAR_AHEAD = (np.uint64(n) for n in (1, 2, 3, 4, 256, 256))


@in_order
def has_short_rows(csr: Compressed) -> bool:
    """Whether the mean row fits in the registers of ``short_sweep``."""
    return len(csr[2]) <= 7 * (len(csr[0]) - 1)


@in_order
def short_sweep(
    csr: Compressed,
    scales: Array,
    b: Array,
    order: Array,
    relaxation: float,
    x: Array,
    start: Array | None,
) -> float:
    """For equations with few entries, as in a stencil. Up to seven are kept in registers.

    A ``start`` is copied into ``x`` just ahead of the sweep, so that it is read from memory once.
    """
    (indptr, indices, data), total, size = csr, 0.0, np.uint64(len(x))
    filled: Any = np.uint64(0)
    for i in order:
        k, stop, miss, scale = np.uint64(indptr[i]), np.uint64(indptr[i + _1]), b[i], scales[i]
        prefetch(data, k + _FAR_AHEAD)
        prefetch(indices, k + _FAR_AHEAD)
        if k == stop:
            continue
        last = indices[stop - _1]
        if start is not None and filled <= last:
            until = min(last + _BATCH, size)
            for j in range(filled, until):
                x[j] = start[j]
            filled = until
        if stop - k - _4 >= _4:
            for q in range(k, stop):
                miss -= data[q] * x[indices[q]]
            c = miss * (scale * relaxation * scale)
            for q in range(k, stop):
                x[indices[q]] += c * np.conj(data[q])
        else:
            j0, j1, j2, j3 = indices[k], indices[k + _1], indices[k + _2], indices[k + _3]
            a0, a1, a2, a3 = data[k], data[k + _1], data[k + _2], data[k + _3]
            x0, x1, x2, x3 = x[j0], x[j1], x[j2], x[j3]
            k4, k5, k6 = k + _4, k + _4 + _1, k + _4 + _2
            if k4 < stop:
                miss -= data[k4] * x[indices[k4]]
                if k5 < stop:
                    miss -= data[k5] * x[indices[k5]]
                    if k6 < stop:
                        miss -= data[k6] * x[indices[k6]]
            # The next row waits for x1 and x2, so they come last, and the scaling is kept apart.
            miss, c = miss - a0 * x0 - a3 * x3 - a1 * x1 - a2 * x2, scale * relaxation * scale
            x[j0], x[j1] = x0 + miss * (c * np.conj(a0)), x1 + miss * (c * np.conj(a1))
            x[j2], x[j3] = x2 + miss * (c * np.conj(a2)), x3 + miss * (c * np.conj(a3))
            if k4 < stop:
                x[indices[k4]] += miss * c * np.conj(data[k4])
                if k5 < stop:
                    x[indices[k5]] += miss * c * np.conj(data[k5])
                    if k6 < stop:
                        x[indices[k6]] += miss * c * np.conj(data[k6])
        total += square(miss * (scale * relaxation))
    if start is not None:
        for j in range(filled, size):
            x[j] = start[j]
    return total
