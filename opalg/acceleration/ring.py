"""Storage for the last few vectors."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

BYTE_LIMIT = 2**28  # for memory=None


def capacity(wanted: int | None, vector: Array) -> int:
    """How many vectors to keep: never more than the dimension."""
    return min(max(BYTE_LIMIT // vector.nbytes, 1) if wanted is None else wanted, vector.size)


class Ring:
    """Rows that grow in number as they are used. When full, the oldest is overwritten."""

    def __init__(self, wanted: int | None, like: Array) -> None:
        self.capacity = capacity(wanted, like)
        self.store = np.empty((min(self.capacity, 2), like.size), like.dtype)
        self.count = self.added = 0

    def claim(self) -> int:
        """The row to write next. No view of ``store`` may be alive."""
        place = self.added % self.capacity
        if place == len(self.store):  # in place, so that no second copy is held
            self.store.resize((min(2 * place, self.capacity), self.store.shape[1]), refcheck=False)
        self.added += 1
        self.count = min(self.added, self.capacity)
        return place

    def clear(self) -> None:
        self.count = self.added = 0


def bordered(gram: Array, place: int, row: Array) -> Array:
    """A Gram matrix, grown if need be, with a new row and column at ``place``."""
    if len(gram) < len(row):
        gram = np.pad(gram, (0, max(len(gram) // 4, len(row) - len(gram))))
    gram[place, : len(row)] = gram[: len(row), place] = row
    return gram
