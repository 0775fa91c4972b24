"""Exact projections onto blocks of consecutive equations."""

from functools import partial

import attrs
import numpy as np

from ...arrays import EPSILON, Array, Move, double, norm, numerical_rank
from ...inputs import floating_type, is_sparse
from ...values import Value, immutable
from ..linalg.matrices import dense_rows, product, raw
from ..runtime import jit
from . import sweep_loops
from .rows import Rows


def decompose(B: Array, b: Array, epsilon: float) -> tuple[Array, Array, float]:
    """For ``B x = b`` with unit rows: W and V = W B with orthonormal rows, and the misfit.

    The misfit is the length of the part of b outside the range of B, or 0 if that is rounding
    in data of precision ``epsilon``.
    """
    U, sigma, V = np.linalg.svd(B, full_matrices=False)
    rank = numerical_rank(sigma, B.shape, epsilon)
    Uh = U[:, :rank].conj().T
    W = Uh / sigma[:rank, None]
    misfit = norm(b - U[:, :rank] @ (Uh @ b))
    allowed = tolerated_misfit(epsilon, norm(b) + norm(W @ b))
    return W, V[:rank], misfit if misfit > allowed else 0.0


def tolerated_misfit(epsilon: float, size: float) -> float:
    """The residual up to which dependent equations count as consistent."""
    return max(1e-11, 30 * epsilon) * size


@immutable
class Blocks(Value):
    """The same interface as ``Rows``, with a block in the place of a row."""

    rows: Rows
    size: int
    whiteners: Array = attrs.field(eq=False)
    misfits: Array = attrs.field(eq=False)

    def __init__(self, rows: Rows, size: int, epsilon: float) -> None:
        A = rows.matrix
        count = -(-A.shape[0] // size)
        dtype = np.promote_types(floating_type(A.dtype), np.float64)
        whiteners, misfits = np.zeros((count, size, size), dtype), np.zeros(count)
        self._store(rows=rows, size=size, whiteners=whiteners, misfits=misfits)
        epsilon = min(epsilon, EPSILON[floating_type(A.dtype).char])
        for block in map(int, self.nonempty()):
            span = self.span(block)
            scales = rows.scales[span]
            B = double(self._entries(span)[0]) * scales[:, None]
            W, _, misfits[block] = decompose(B, rows.lower[span] * scales, epsilon)
            whiteners[block, : len(W), : len(scales)] = W * scales

    def span(self, block: int) -> slice:
        """The rows of a block."""
        return slice(block * self.size, min((block + 1) * self.size, len(self.rows.scales)))

    @property
    def weights(self) -> Array:
        """The squared Frobenius norm of each block."""
        weights = self.rows.weights
        return np.add.reduceat(weights, np.arange(0, len(weights), self.size))

    def nonempty(self) -> Array:
        """The numbers of the blocks that are not all zeros."""
        return np.flatnonzero(self.weights).astype(np.uint32)

    def distances(self, x: Array) -> Array:
        """The distance from ``x`` to each block's set."""
        misses = self.rows.misses(product(self.rows.matrix, x))
        padded = np.pad(misses, (0, -len(misses) % self.size)).reshape(-1, self.size, 1)
        lengths = np.linalg.norm(self.whiteners @ padded, axis=(1, 2))
        return np.asarray(np.hypot(lengths, self.misfits))

    def prepare(self, order: Array, relaxation: float) -> Move:
        """The sweep for a fixed order."""
        return partial(self.sweep, order, relaxation)

    def sweep(self, order: Array, relaxation: float, x: Array) -> tuple[Array, float]:
        """One sweep over the blocks in ``order``."""
        point, decrease = self.rows.run(partial(self._kernel, order, relaxation), relaxation, x)
        # A block that contradicts itself keeps the residual up, as its rows would.
        return point, decrease + float(np.sum(self.misfits[order] ** 2))

    def _entries(self, span: slice) -> tuple[Array, Array | slice]:
        """The block as a dense array, and the columns of ``A`` that this holds."""
        A = self.rows.matrix
        if not is_sparse(A):
            return dense_rows(A, span), slice(None)
        pointers = A.indptr[span.start : span.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        columns, places = np.unique(A.indices[entries], return_inverse=True)
        B = np.zeros((len(pointers) - 1, len(columns)), A.dtype)
        B[np.repeat(np.arange(len(B)), np.diff(pointers)), places] = A.data[entries]
        return B, columns

    def _kernel(self, order: Array, relaxation: float, b: Array, x: Array) -> float:
        A = self.rows.matrix
        if is_sparse(A):
            if (loops := sweep_loops()) is not None:
                sweep = loops.sparse_block_sweep
                return float(sweep(raw(A), self.whiteners, b, order, relaxation, x))
            jit.warn_once_uncompiled()
        total = 0.0
        for block in map(int, order):
            span = self.span(block)
            B, columns = self._entries(span)
            W = self.whiteners[block, :, : len(B)]
            moves = relaxation * (W @ (b[span] - B @ x[columns]))
            total += np.vdot(moves, moves).real
            x[columns] += (moves.conj() @ W @ B).conj()
        return float(total)
