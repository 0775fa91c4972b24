"""The symmetric sweep on four right sides at once."""

from typing import Any

import numpy as np

from ....arrays import Array
from ...runtime.compiler import Compressed, in_order, prefetch
from ...runtime.simd import load, plus, store, zero

_1, _2, _4, _AHEAD = (np.uint64(n) for n in (1, 2, 4, 24))


@in_order
def mirrored_sweeps(
    csr: Compressed, scales: Array, order: Array, B: Array | None, X: Array
) -> None:
    """Project onto the rows forwards and then backwards. None stands for right sides of 0."""
    (indptr, indices, data), flat, count = csr, X.reshape(-1), len(order)
    last = np.uint64(len(indices) - 1)
    for turn in range(2 * count - 1):
        i = order[turn if turn < count else 2 * count - 2 - turn]
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + _1])
        miss, other = zero(X) if B is None else load(B, i), zero(X)
        k: Any = start
        ahead = _AHEAD if turn < count else np.uint64(0) - _AHEAD - (stop - start)
        while k + _1 < stop:
            prefetch(flat, indices[min(k + ahead, last)] * _4)
            prefetch(flat, indices[min(k + ahead + _1, last)] * _4)
            miss = plus(miss, -data[k], load(X, indices[k]))
            other = plus(other, data[k + _1], load(X, indices[k + _1]))
            k += _2
        if k < stop:
            miss = plus(miss, -data[k], load(X, indices[k]))
        miss, weight = plus(miss, -1.0, other), scales[i] * scales[i]
        for k in range(start, stop):
            store(X, indices[k], plus(load(X, indices[k]), data[k] * weight, miss))


@in_order
def mirrored_product(
    csr: Compressed, scales: Array, order: Array, P: Array, Q: Array, curvature: Array
) -> None:
    """Put (I − S) p in Q, for the linear part S of the symmetric sweep, and ⟨p, Q⟩ in one row."""
    for j in range(len(P)):
        store(Q, j, load(P, j))
    mirrored_sweeps(csr, scales, order, None, Q)
    total = zero(P)
    for j in range(len(P)):
        q = plus(load(P, j), -1.0, load(Q, j))
        store(Q, j, q)
        total = plus(total, load(P, j), q)
    store(curvature, 0, total)
