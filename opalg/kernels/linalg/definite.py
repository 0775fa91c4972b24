"""SciPy's conjugate gradients on a sparse semidefinite matrix, kept within its range."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, inner, norm, squared_norm
from .matrices import Matrix, size_product

_MOST_PADDING = 1.5  # a matrix is stored by its diagonals if they have so few places for each entry
_HEADROOM = 0.01  # of the largest eigenvalue, which keeps the preconditioner well away from 0


class _EndError(Exception):
    """SciPy's loop has no other way to be ended."""


class Definite:
    """A Hermitian matrix with a diagonal of one sign, which may yet turn out to be indefinite."""

    def __init__(self, A: Matrix) -> None:
        from scipy.sparse import eye_array

        self.sign = 1.0 if (diagonal := A.diagonal().real).max() > 0 else -1.0
        A, diagonal = A.astype(np.result_type(A.dtype, float), copy=False), np.abs(diagonal)
        self.size = float(diagonal.max())  # about its norm, from below
        self.A = _for_products(A if self.sign > 0 else -A)
        # Gershgorin's bounds on the eigenvalues are close if the diagonal dominates. Then c I − A
        # halves the steps. Unlike other preconditioners, it cannot lead out of the range.
        sums, self.preconditioner = size_product(A, np.ones(len(diagonal))), None
        least, most = (2 * diagonal - sums).min(), sums.max()
        image = norm(self.A @ np.ones(len(sums)))
        self.is_singular = image <= FEW_ROUNDINGS * EPSILON["d"] * norm(sums)  # as a Laplacian is
        if least > -_HEADROOM * most:
            c = most + max(least, _HEADROOM * most)
            self.preconditioner = c * eye_array(len(sums), format=self.A.format) - self.A

    @np.errstate(all="ignore")
    def solve(
        self, b: Array, goal: float, goes_on: Callable[[int, Array], bool]
    ) -> tuple[Array, int, float | None]:
        """x, the steps taken, and an estimate of the condition number if the goal was reached.

        The goal is a residual. ``goes_on`` is given each step's number and its point ÷ ‖b‖.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        length, steps, flattest, point = norm(b), 0, self.size, np.zeros_like(b)

        def times(p: Array) -> Array:
            """A flat direction is in the null space, and a step along it would go far astray."""
            nonlocal flattest
            curvature = inner(p, image := self.A @ p) / squared_norm(p)
            if not curvature > MANY_ROUNDINGS * EPSILON["d"] * self.size:
                raise _EndError
            flattest = min(flattest, curvature)
            return np.asarray(image)

        def watch(x: Array) -> None:
            nonlocal steps, point
            steps, point = steps + 1, x
            if not goes_on(steps, x):
                raise _EndError

        unit = (self.sign / length * b).astype(np.result_type(self.A.dtype, b))
        A, share = LinearOperator(self.A.shape, times, dtype=unit.dtype), goal / length
        try:
            cg(A, unit, rtol=share, maxiter=2**62, M=self.preconditioner, callback=watch)
        except _EndError:
            return length * point, steps, None
        # A reduction by that share takes at most √condition · log(2 / share) / 2 products.
        products = steps * (1 if self.preconditioner is None else 2)
        shown = (2 * products / math.log(2 / min(share, 1))) ** 2
        return length * point, steps, max(shown, self.size / flattest)


def _for_products(A: Matrix) -> Matrix:
    """A stencil's products are quicker by diagonals, which need no indices."""
    from scipy.sparse import dia_array

    size = A.shape[0]
    offsets = A.indices - np.repeat(np.arange(size) - size, np.diff(A.indptr))  # from 1 up
    is_used = np.bincount(offsets) > 0
    if (count := np.count_nonzero(is_used)) * size > _MOST_PADDING * A.nnz:
        return A
    diagonals = np.zeros(count * size, A.dtype)  # SciPy's own conversion would sort the entries
    diagonals[((is_used.cumsum() - 1) * size)[offsets] + A.indices] = A.data
    return dia_array((diagonals.reshape(count, size), np.flatnonzero(is_used) - size), A.shape)
