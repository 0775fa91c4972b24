"""Several fixed effects, with the one that has most groups eliminated.

Those groups are called workers here, and the rows are sorted by them: worker w has the places from
``starts[w]`` to ``starts[w + 1]``. The groups of all the other effects are numbered together, and
``labels`` has one array of those numbers for each effect. ``normal`` is None without weights.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ...kernels.runtime.compiler import in_order
from ...kernels.runtime.simd import load, plus, store, zero

Labels = tuple[Array, ...]


_IN_CACHE = 512  # rows that are read once for each column


@in_order
def entry(values: Array | None, i: Any) -> Any:
    """``values[i]``, where None stands for ones."""
    if values is None:
        return 1.0
    return values[i]


@in_order
def sorted_by_group(labels: Array, starts: Array) -> Array:
    """The row that belongs at each place."""
    rows, following = np.empty(len(labels), np.uint32), starts.copy()
    for i in range(len(labels)):
        rows[following[labels[i]]] = i
        following[labels[i]] += 1
    return rows


@in_order
def _effects(labels: Labels, i: Any, beta: Array) -> Any:
    total = load(beta, labels[0][i])
    for f in range(1, len(labels)):
        total = plus(total, 1.0, load(beta, labels[f][i]))
    return total


@in_order
def _add(labels: Labels, i: Any, weight: float, value: Any, out: Array) -> None:
    for f in range(len(labels)):
        store(out, labels[f][i], plus(load(out, labels[f][i]), weight, value))


@in_order
def schur_product(
    starts: Array, squares: Array, labels: Labels, normal: Array | None, beta: Array, out: Array
) -> None:
    """Add to ``out`` the group totals of the effects ``beta``, centred within workers."""
    for w in range(len(squares)):
        first, stop, total = np.uint64(starts[w]), np.uint64(starts[w + 1]), zero(beta)
        for i in range(first, stop):
            total = plus(total, entry(normal, i) ** 2, _effects(labels, i, beta))
        mean = plus(zero(beta), 1 / squares[w], total)
        for i in range(first, stop):
            centred = plus(_effects(labels, i, beta), -1.0, mean)
            _add(labels, i, entry(normal, i) ** 2, centred, out)


@in_order
def absorb(
    starts: Array,
    squares: Array,
    labels: Labels,
    normal: Array | None,
    beta: Array,
    x: Array,
    means: Array,
    out: Array,
) -> None:
    """Take the effects from ``x``, centre it by worker, and add what that takes to ``means``.

    ``out`` gets its totals, and then ‖x‖².
    """
    size = zero(x)
    for w in range(len(squares)):
        first, stop, total = np.uint64(starts[w]), np.uint64(starts[w + 1]), zero(x)
        for i in range(first, stop):
            c = entry(normal, i)
            value = plus(load(x, i), -c, _effects(labels, i, beta))
            store(x, i, value)
            total = plus(total, c, value)
        mean = plus(zero(x), 1 / squares[w], total)
        store(means, w, plus(load(means, w), 1.0, mean))
        for i in range(first, stop):
            c = entry(normal, i)
            value = plus(load(x, i), -c, mean)
            store(x, i, value)
            _add(labels, i, c, value, out)
            size = plus(size, value, value)
    store(out, len(out) - 1, size)


@in_order
def firm_shares(
    starts: Array, labels: Array, normal: Array | None, count: int
) -> tuple[Array, Array, Array]:
    """The CSR arrays of the weight that each worker has in each of ``count`` groups."""
    indptr, indices, data = (
        np.zeros(len(starts), np.int64),
        np.empty(len(labels), np.int64),
        np.empty(len(labels)),
    )
    places, filled = np.full(count, -1), 0
    for w in range(len(starts) - 1):
        for i in range(np.uint64(starts[w]), np.uint64(starts[w + 1])):
            if places[labels[i]] < indptr[w]:
                places[labels[i]], indices[filled], data[filled] = filled, labels[i], 0
                filled += 1
            data[places[labels[i]]] += entry(normal, i) ** 2
        indptr[w + 1] = filled
    return data[:filled], indices[:filled], indptr


@in_order
def group_totals(
    starts: Array,
    squares: Array,
    labels: Array,
    normal: Array | None,
    totals: Array,
    diagonal: Array,
) -> None:
    """Add up each group's weight, and the part of it that centring within workers leaves."""
    shares = np.zeros(len(totals))
    for w in range(len(squares)):
        first, stop, inverse = np.uint64(starts[w]), np.uint64(starts[w + 1]), 1 / squares[w]
        for i in range(first, stop):
            shares[labels[i]] += entry(normal, i) ** 2
        for i in range(first, stop):
            share, shares[labels[i]] = shares[labels[i]], 0
            totals[labels[i]] += share
            diagonal[labels[i]] += share * (squares[w] - share) * inverse


@in_order
def panel_sums(
    labels: tuple[Array, ...],
    beta: Array,
    normal: Array | None,
    weights: Array | None,
    x0: Array,
    x: Array,
    totals: Array,
    squares: Array,
    sums: Array,
) -> None:
    """Add up each group's normal · x and normal², and each column's three sums of squares.

    Those are of x, of x0 − x, and of what is left of that without the effects ``beta``.
    """
    for first in range(0, len(x), _IN_CACHE):
        rows = range(np.uint64(first), np.uint64(min(first + _IN_CACHE, len(x))))
        for i in rows:
            for f in range(len(labels)):
                squares[labels[f][i]] += entry(normal, i) ** 2
        for j in range(x.shape[1]):
            size = distance = left = 0.0
            for i in rows:
                c, value, move, effects = entry(normal, i), x[i, j], x0[i, j] - x[i, j], 0.0
                for f in range(len(labels)):
                    effects += beta[labels[f][i], j]
                    totals[labels[f][i], j] += c * value
                size += value * value
                distance += move * move
                left += (move - c / entry(weights, i) * effects) ** 2
            sums[0, j] += size
            sums[1, j] += distance
            sums[2, j] += left
