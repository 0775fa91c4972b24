"""Sweeps over the rows of a CSR matrix."""

from typing import Any

import numpy as np

from ....arrays import Array
from ...runtime.compiler import Compressed, in_order, miss_of, prefetch, square, vectorised
from .stencils import has_short_rows, short_sweep

_1, _2, _3, _4, _AHEAD, _FAR_AHEAD = (np.uint64(n) for n in (1, 2, 3, 4, 48, 256))


@in_order
def _row_product(
    indices: Array, data: Array, k: Any, stop: Any, x: Array, zero: Any, scattered: bool | None
) -> Any:
    """Σ data[k] x[indices[k]] in four sums, fetching what later rows would wait for.

    That is ``x`` if the rows are scattered over a large one, and the matrix if that is None.
    """
    s0 = s1 = s2 = s3 = zero
    last = np.uint64(len(indices) - 1)
    while k + _3 < stop:
        if scattered is None:
            prefetch(data, k + _FAR_AHEAD)
            prefetch(indices, k + _FAR_AHEAD)
        else:
            ahead = min(k + _AHEAD, last - _3)
            prefetch(x, indices[ahead])
            prefetch(x, indices[ahead + _1])
            prefetch(x, indices[ahead + _2])
            prefetch(x, indices[ahead + _3])
        s0 += data[k] * x[indices[k]]
        s1 += data[k + _1] * x[indices[k + _1]]
        s2 += data[k + _2] * x[indices[k + _2]]
        s3 += data[k + _3] * x[indices[k + _3]]
        k += _4
    while k < stop:
        if scattered is not None:
            prefetch(x, indices[min(k + _AHEAD, last)])
        s0 += data[k] * x[indices[k]]
        k += _1
    return (s0 + s1) + (s2 + s3)


@in_order
def _add_row(indices: Array, data: Array, k: Any, stop: Any, c: Any, x: Array) -> None:
    """x += c conj(row). No column comes twice, so four loads may precede their stores."""
    while k + _3 < stop:
        j0, j1, j2, j3 = indices[k], indices[k + _1], indices[k + _2], indices[k + _3]
        x[j0], x[j1], x[j2], x[j3] = (
            x[j0] + c * np.conj(data[k]),
            x[j1] + c * np.conj(data[k + _1]),
            x[j2] + c * np.conj(data[k + _2]),
            x[j3] + c * np.conj(data[k + _3]),
        )
        k += _4
    while k < stop:
        x[indices[k]] += c * np.conj(data[k])
        k += _1


@in_order
def sparse_sweep(
    csr: Compressed,
    scattered: bool | None,
    scales: Array,
    lower: Array,
    upper: Array | None,
    order: Array,
    relaxation: float,
    x: Array,
) -> float:
    """Sweep over rows of a CSR matrix. ``scales`` holds 1 / ‖aᵢ‖."""
    (indptr, indices, data), total = csr, 0.0
    if scattered is None and upper is None and has_short_rows(csr):
        return short_sweep(csr, scales, lower, order, relaxation, x, None)
    zero = np.zeros(1, x.dtype)[0]
    for i in order:
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + _1])
        value = _row_product(indices, data, start, stop, x, zero, scattered)
        miss = miss_of(value, i, lower, upper)
        if upper is None or miss != 0:
            scale = scales[i] * relaxation
            total += square(miss * scale)
            _add_row(indices, data, start, stop, miss * (scale * scales[i]), x)
    return total


@in_order
def sparse_hildreth(
    csr: Compressed, scales: Array, lower: Array, upper: Array, multipliers: Array, x: Array
) -> None:
    """Add the multipliers' move to ``x``, and sweep. Bounds and multipliers are for unit rows."""
    indptr, indices, data = csr
    for i in range(len(scales)):
        if multipliers[i] != 0:
            _add_row(
                indices,
                data,
                np.uint64(indptr[i]),
                np.uint64(indptr[i + 1]),
                multipliers[i] * scales[i],
                x,
            )
    for i in range(len(scales)):
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        value = _row_product(indices, data, start, stop, x, 0.0, None) * scales[i] - multipliers[i]
        new = min(max(value, lower[i]), upper[i]) - value
        if new != multipliers[i]:
            _add_row(indices, data, start, stop, (new - multipliers[i]) * scales[i], x)
            multipliers[i] = new


@vectorised
def sparse_block_sweep(
    csr: Compressed, whiteners: Array, b: Array, order: Array, relaxation: float, x: Array
) -> float:
    """Project onto blocks B of consecutive rows. Each whitener W makes W B orthonormal."""
    (indptr, indices, data), total = csr, 0.0
    size = whiteners.shape[1]
    misses, moves = np.zeros(size, x.dtype), np.zeros(size, x.dtype)
    zero = misses[0]
    for block in order:
        W, first = whiteners[block], np.int64(block) * size
        count: Any = min(size, len(b) - first)
        for r in range(count):
            start, stop = np.uint64(indptr[first + r]), np.uint64(indptr[first + r + 1])
            misses[r] = b[first + r] - _row_product(indices, data, start, stop, x, zero, None)
        for s in range(count):
            move = zero
            for r in range(count):
                move += W[s, r] * misses[r]
            moves[s] = move * relaxation
            total += square(moves[s])
        for r in range(count):
            c = zero
            for s in range(count):
                c += np.conj(W[s, r]) * moves[s]
            start, stop = np.uint64(indptr[first + r]), np.uint64(indptr[first + r + 1])
            _add_row(indices, data, start, stop, c, x)
    return total


@vectorised
def sparse_greedy_order(
    rows: Compressed,
    columns: Compressed,
    scales: Array,
    lower: Array,
    upper: Array | None,
    relaxation: float,
    values: Array,
    order: Array,
) -> None:
    """Fill ``order`` with the furthest row at each turn, given ``values`` = A x.

    A tournament tree of squared distances is repaired above the rows that a move changes.
    """
    (indptr, indices, data), (column_ptr, column_rows, column_data) = rows, columns
    leaves = 1
    while leaves < len(values):
        leaves *= 2
    tree = np.zeros(2 * leaves)
    for i in range(len(values)):
        tree[leaves + i] = square(miss_of(values[i], i, lower, upper) * scales[i])
    for node in range(leaves - 1, 0, -1):
        tree[node] = max(tree[2 * node], tree[2 * node + 1])
    for turn in range(len(order)):
        node = 1
        while node < leaves:
            node = 2 * node + (tree[2 * node + 1] > tree[2 * node])
        i = order[turn] = node - leaves
        c = miss_of(values[i], i, lower, upper) * (scales[i] * scales[i] * relaxation)
        for k in range(indptr[i], indptr[i + 1]):
            for q in range(column_ptr[indices[k]], column_ptr[indices[k] + _1]):
                r: Any = np.int64(column_rows[q])
                values[r] += column_data[q] * (c * np.conj(data[k]))
                node, top = leaves + r, square(miss_of(values[r], r, lower, upper) * scales[r])
                while node and tree[node] != top:
                    tree[node], top = top, max(top, tree[node ^ 1])
                    node //= 2


@in_order
def sparse_displacement(
    csr: Compressed,
    scattered: bool | None,
    scales: Array,
    lower: Array,
    upper: Array | None,
    order: Array,
    exact: bool,
    x: Array,
    d: Array,
) -> tuple[float, float, float]:
    """Put an unrelaxed sweep's move in ``d``. Returns the sum of the squared moves, ‖d‖² and ‖x‖².

    If ``exact``, for equations, the move is gathered apart from x, so that x does not round it.
    """
    if not exact:
        if scattered is None and upper is None and has_short_rows(csr):
            total = short_sweep(csr, scales, lower, order, 1.0, d, x)
        else:
            for j in range(len(x)):
                d[j] = x[j]
            total = sparse_sweep(csr, scattered, scales, lower, upper, order, 1.0, d)
        move, size = difference(d, x, 1.0)
        return total, move, size
    (indptr, indices, data), total = csr, 0.0
    d[:] = 0
    for i in order:
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + _1])
        miss = lower[i] - _row_product(indices, data, start, stop, x, 0.0, scattered)
        miss -= _row_product(indices, data, start, stop, d, 0.0, scattered)
        scale = scales[i]
        total += square(miss * scale)
        _add_row(indices, data, start, stop, miss * (scale * scale), d)
    move, size = difference(d, x, 0.0)
    return total, move, size


@in_order
def sparse_norms(csr: Compressed, rows: Array, columns: Array) -> None:
    """Add up the squares of each row and of each column."""
    indptr, indices, data = csr
    for i in range(len(rows)):
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            entry = square(1.0 * data[k])
            total += entry
            columns[indices[k]] += entry
        rows[i] = total


@vectorised
def difference(d: Array, x: Array, weight: float) -> tuple[float, float]:
    """Take ``weight * x`` from ``d``. Returns ‖d‖² and ‖x‖²."""
    move = size = 0.0
    for j in range(len(x)):
        entry = d[j] - weight * x[j]
        d[j] = entry
        move += entry * entry
        size += x[j] * x[j]
    return move, size
