"""A dense sweep over equations as BLAS products, a block of rows at a time.

With the rows of a block B scaled to unit length, and L the strict lower triangle of B Bᴴ, the
row-by-row moves are c = (I / w + L)⁻¹ (b − B x), and the block adds Bᴴ c to x.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, double, like


class Block(NamedTuple):
    rows: slice | Array  # in ascending order; a slice reads them without a copy
    scales: Array
    solver: Array  # from the rows' misses to their moves


def factorise(A: Array, scales: Array, order: Array, relaxation: float) -> list[Block]:
    """Cut ``order`` into blocks. Past a small size they take up a twentieth of ``A`` at most."""
    m, n = A.shape
    size = 128 if A.size <= 2**14 else min(max(min(n * A.itemsize // 192, m // 16), 1), 128)
    blocks = []
    for start in range(0, len(order), size):
        turns = order[start : start + size].astype(np.intp)
        ascending = np.argsort(turns, kind="stable")
        numbers = turns[ascending]
        consecutive = (np.diff(numbers) == 1).all()
        rows = slice(numbers[0], numbers[-1] + 1) if consecutive else numbers
        B, s = double(A[rows]), scales[rows]
        earlier = ascending[:, None] > ascending
        L = np.where(earlier, s[:, None] * (B @ B.conj().T) * s, 0)
        np.fill_diagonal(L, 1 / relaxation)
        blocks.append(Block(rows, s, np.linalg.inv(L) * s))
    return blocks


def sweep(A: Array, blocks: list[Block], b: Array, x: Array) -> float:
    """Move ``x`` in place, and return the sum of the squared moves."""
    total = 0.0
    for rows, scales, solver in blocks:
        B = A[rows].astype(x.dtype, copy=False)
        moves = solver @ (b[rows] - B @ x)
        total += np.vdot(moves, moves).real
        x += (like(moves * scales, x).conj() @ B).conj()
    return float(total)
