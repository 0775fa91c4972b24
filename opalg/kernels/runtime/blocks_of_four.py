"""The columns of a matrix, four to a block, as the SIMD loops take them."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array


def aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that begin on a cache line, so that no row of four straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    first = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[first : first + len(raw) - 8].reshape(shape)


def in_fours(X: Array) -> list[Array]:
    """New blocks in double precision. The last is filled up with zeros."""
    blocks = []
    for first in range(0, X.shape[1], 4):
        blocks.append(aligned((len(X), 4)))
        _copy(X[:, first : first + 4], blocks[-1][:, : X.shape[1] - first])
    return blocks


def from_fours(blocks: Sequence[Array], count: int) -> Array:
    """The first ``count`` columns, as one new matrix."""
    X = np.empty((len(blocks[0]), count))
    for first, block in zip(range(0, count, 4), blocks, strict=True):
        _copy(block[:, : count - first], X[:, first : first + 4])
    return X


def _copy(source: Array, target: Array) -> None:
    """NumPy starts a loop for each short row, unless it sees that row as one item."""
    if source.dtype == target.dtype and source.strides[1] == source.itemsize:
        row = np.dtype((np.void, source.itemsize * source.shape[1]))
        source, target = source.view(row), target.view(row)
    target[...] = source
