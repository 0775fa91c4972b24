"""A dense sweep over equations as BLAS products, a block of rows at a time.

With the rows of a block B scaled to unit length, and L the strict lower triangle of B Bᴴ, the
row-by-row moves are c = (I / w + L)⁻¹ (b − B x), and the block adds Bᴴ c to x.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, double, like

_BLOCK = 480_000  # entries: enough for BLAS to use its threads, and few enough to stay in cache
_PIECE = 2**14  # so many entries at a time are converted to another type


class TriangularSweep:
    """The sweep in a fixed order. Past a small size it takes up a twentieth of ``A`` at most."""

    def __init__(self, A: Array, scales: Array, order: Array, relaxation: float) -> None:
        m, n = A.shape
        cached = min(max(-(-_BLOCK // n), 24), 128)
        size = 128 if A.size <= 2**14 else min(n * A.itemsize // 192, m // 16, cached)
        self.A, self.scales, self.size = A, scales, max(min(size, len(order)), 1)
        self.numbers = np.empty_like(order)  # ascending within each block
        self.firsts: list[int | None] = []  # of the blocks that a slice reads without a copy
        self.solvers = np.empty((len(order), self.size), double(A[:0]).dtype)
        for start in range(0, len(order), self.size):
            turns = order[start : start + self.size]
            ascending, span = np.argsort(turns, kind="stable"), slice(start, start + len(turns))
            numbers = self.numbers[span] = turns[ascending]
            first = int(numbers[0]) if (np.diff(numbers) == 1).all() else None
            self.firsts.append(first)
            rows = numbers if first is None else slice(first, first + len(turns))
            s, pieces = scales[rows], _pieces(A[rows], self.solvers.dtype)
            gram = sum(B @ B.conj().T for _, B in pieces)
            L = np.where(ascending[:, None] > ascending, s[:, None] * gram * s, 0)
            np.fill_diagonal(L, 1 / relaxation)
            self.solvers[span, : len(turns)] = np.linalg.inv(L) * s

    def __call__(self, b: Array, x: Array) -> float:
        """Move ``x`` in place, and return the sum of the squared moves."""
        total, size = 0.0, self.size
        for block, first in enumerate(self.firsts):
            span = slice(block * size, (block + 1) * size)
            count = len(solver := self.solvers[span])
            rows = self.numbers[span] if first is None else slice(first, first + count)
            B = self.A[rows]
            direct = B.dtype == x.dtype
            values = B @ x if direct else sum(C @ x[j] for j, C in _pieces(B, x.dtype))
            moves = solver[:, :count] @ (b[rows] - values)
            total += np.vdot(moves, moves).real
            weights = like(moves * self.scales[rows], x).conj()
            if direct:
                x += (weights @ B).conj()
            else:
                for j, C in _pieces(B, x.dtype):
                    x[j] += (weights @ C).conj()
        return float(total)


def _pieces(B: Array, dtype: np.dtype[np.generic]) -> Iterator[tuple[slice, Array]]:
    """A block in the given type: whole if it has that type, and else some columns at a time."""
    width = B.shape[1] if B.dtype == dtype else max(_PIECE // len(B), 1)
    for start in range(0, B.shape[1], width):
        columns = slice(start, start + width)
        yield columns, B[:, columns].astype(dtype, copy=False)
