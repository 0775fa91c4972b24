"""Storage for the last few vectors."""

import numpy as np

from ...arrays import PIECE, Array
from ..runtime.blocks_of_four import aligned

BYTE_LIMIT = 2**28  # for memory=None

# Up to so many rows, products go piece by piece on one thread. Once woken, BLAS's other threads
# spin for a while, on the cores that a threaded sweep is about to need.
_FEW = 32


def capacity(wanted: int | None, vector: Array) -> int:
    """How many vectors to keep: never more than the dimension."""
    return min(max(BYTE_LIMIT // vector.nbytes, 1) if wanted is None else wanted, vector.size)


class Ring:
    """Rows that grow in number as they are used. When full, the oldest is overwritten."""

    def __init__(self, wanted: int | None, like: Array, *, padded: bool = False) -> None:
        """``padded`` rows of doubles end in zeros, and fill whole cache lines."""
        self.capacity, self.padded = capacity(wanted, like), padded
        if padded:
            self.store = aligned((min(self.capacity, 64), -(-like.size // 32) * 32))
        else:
            self.store = np.zeros((min(self.capacity, 2), like.size), like.dtype)
        self.count = self.added = 0

    def claim(self) -> int:
        """The row to write next. No view of ``store`` may be alive."""
        place = self.added % self.capacity
        if place == len(self.store) and self.padded:
            old = self.store
            self.store = aligned((min(4 * place, self.capacity), old.shape[1]))
            self.store[:place] = old
        elif place == len(self.store):  # in place, so that no second copy is held
            self.store.resize((min(2 * place, self.capacity), self.store.shape[1]), refcheck=False)
        self.added += 1
        self.count = min(self.added, self.capacity)
        return place

    def clear(self) -> None:
        self.count = self.added = 0

    def products(self, v: Array) -> Array:
        """The inner product of each row with ``v``."""
        rows = self.store[: self.count]
        if v.size <= PIECE or self.count > _FEW:
            return np.asarray(rows.dot(v))
        pieces, whole = self._pieces()
        sums = (pieces @ v[:whole].reshape(-1, PIECE, 1)).sum(axis=0)
        return np.asarray(sums[:, 0] + rows[:, whole:] @ v[whole:])

    def combination(self, weights: Array) -> Array:
        """The weighted sum of the rows, in a new array."""
        rows = self.store[: self.count]
        if rows.shape[1] <= PIECE or self.count > _FEW:
            return np.asarray(weights.dot(rows))
        if self.count == 1:
            return np.asarray(weights[0] * rows[0])
        (pieces, whole), total = self._pieces(), np.empty(rows.shape[1], rows.dtype)
        np.matmul(weights, pieces, out=total[:whole].reshape(-1, PIECE))
        total[whole:] = weights @ rows[:, whole:]
        return total

    def _pieces(self) -> tuple[Array, int]:
        """The rows as a stack of narrow matrices, and how many columns those hold."""
        whole = self.store.shape[1] // PIECE * PIECE
        return self.store[: self.count, :whole].reshape(self.count, -1, PIECE).swapaxes(0, 1), whole


def bordered(gram: Array, place: int, row: Array) -> Array:
    """A Gram matrix, grown if need be, with a new row and column at ``place``."""
    if len(gram) < len(row):
        old, size = gram, max(len(row), len(gram) * 5 // 4, 8)
        gram = np.zeros((size, size))
        gram[: len(old), : len(old)] = old
    gram[place, : len(row)] = gram[: len(row), place] = row
    return gram
