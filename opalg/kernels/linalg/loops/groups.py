"""Centring within groups."""

import numpy as np

from ....arrays import Array
from ...runtime.compiler import in_order


@in_order
def centre_groups(
    labels: Array, squares: Array, normal: Array | None, x: Array, out: Array
) -> float:
    """Take from x its part along ``normal``, or 1, in each group. Returns the squared move."""
    means = np.zeros(len(squares))
    for i in range(len(labels)):
        means[labels[i]] += x[i] if normal is None else normal[i] * x[i]
    means /= squares
    for i in range(len(labels)):
        out[i] = x[i] - (means[labels[i]] if normal is None else normal[i] * means[labels[i]])
    return float(np.sum(squares * means * means))


@in_order
def group_sizes(labels: Array, count: int) -> Array:
    """``bincount``, without a copy of the labels."""
    sizes = np.zeros(count, np.int64)
    for label in labels:
        sizes[label] += 1
    return sizes
