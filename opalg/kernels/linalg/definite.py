"""SciPy's conjugate gradients on a sparse semidefinite matrix, kept within its range."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, inner, norm, squared_norm
from .matrices import Matrix, beside, size_product, with_entries
from .scaling import column_norms, scaled, uneven

_MOST_PADDING = 1.5  # a matrix is stored by its diagonals if they have so few places for each entry
_HEADROOM = 0.01  # of the largest eigenvalue, which keeps the preconditioner well away from 0
_UNEVEN = 4  # a diagonal whose entries differ by less is not worth scaling
_WORTH_A_PROBE = 100  # the same, if a second run has to show that there is no unknown null vector


class _EndError(Exception):
    """SciPy's loop has no other way to be ended."""


class KrylovEnd(NamedTuple):
    """The end of a run."""

    x: Array
    steps: int
    is_reached: bool  # its goal
    condition: float  # as far as it has shown


class Definite:
    """A Hermitian matrix with a diagonal of one sign, which may yet turn out to be indefinite.

    The method works on S A S, for ``scales`` S. They lead out of the range, so the ``null`` vectors
    are taken out again. If there may be others, x ``may_stray``.
    """

    def __init__(self, A: Matrix, *, may_scale: bool = True) -> None:
        from scipy.sparse import eye_array

        self.sign = 1.0 if (diagonal := A.diagonal().real).max() > 0 else -1.0
        self.rounding = max(MANY_ROUNDINGS * EPSILON["d"], EPSILON[A.dtype.char])
        A = A.astype(np.result_type(A.dtype, float), copy=False)
        sums, diagonal = size_product(A, np.ones(len(diagonal))), np.abs(diagonal, dtype=float)
        self.null, self.knows_null_space = _null_vectors(
            A, 2 * diagonal - sums, self.rounding * sums
        )
        self.scales: Array | float = 1.0
        self.may_stray, self._scaled_null = False, self.null
        if may_scale and uneven(diagonal, _UNEVEN if self.knows_null_space else _WORTH_A_PROBE):
            self.scales = s = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
            A, diagonal, sums = scaled(A, s, s), diagonal * s * s, sums * s * s
            self.may_stray = not self.knows_null_space
            if self.null is not None:
                null = scaled(self.null, rows=1 / s)
                self._scaled_null = scaled(null, columns=1 / column_norms(null))
        self.size = float(diagonal.max())  # about its norm, from below
        self.A = _for_products(A if self.sign > 0 else -A)
        # Gershgorin's bounds on the eigenvalues are close if the diagonal dominates. Then c I − A
        # halves the steps, and as a polynomial in A it cannot lead out of the range.
        least, most, self.preconditioner = (2 * diagonal - sums).min(), sums.max(), None
        if least > -_HEADROOM * most:
            c = most + max(least, _HEADROOM * most)
            self.preconditioner = c * eye_array(len(sums), format=self.A.format) - self.A

    def null_part(self, v: Array) -> Array:
        """Its projection onto the null vectors that are known."""
        return 0 * v if self.null is None else np.asarray(self.null @ (v @ self.null))

    def length(self, r: Array) -> float:
        """That of a residual, as the method measures it."""
        return norm(_without(self._scaled_null, self.scales * r))

    @np.errstate(all="ignore")
    def solve(
        self, b: Array, share: float, goes_on: Callable[[int, Callable[[], float]], bool]
    ) -> KrylovEnd:
        """The goal is that ``share`` of the length of b.

        ``goes_on`` is given each step's number, and a way to find the share that is left.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        length = norm(b := _without(self._scaled_null, self.scales * b))
        unit = (self.sign / length * b).astype(np.result_type(self.A.dtype, b))
        steps, flattest, point = 0, self.size, np.zeros_like(unit)

        def times(p: Array) -> Array:
            """A flat direction is in the null space, and a step along it would go far astray."""
            nonlocal flattest
            curvature = inner(p, image := self.A @ p) / squared_norm(p)
            flattest = min(flattest, max(curvature, self.rounding * self.size))
            if not curvature > self.rounding * self.size:
                raise _EndError
            return np.asarray(image)

        def watch(x: Array) -> None:
            nonlocal steps, point
            steps, point = steps + 1, x
            if not goes_on(steps, lambda: norm(unit - self.A @ x)):
                raise _EndError

        A = LinearOperator(self.A.shape, times, dtype=unit.dtype)
        try:
            cg(A, unit, rtol=share, maxiter=2**62, M=self.preconditioner, callback=watch)
        except _EndError:
            is_reached, condition = False, self.size / flattest
        else:
            # A reduction by that share takes at most √condition · log(2 / share) / 2 products.
            products = steps * (1 if self.preconditioner is None else 2)
            shown = (2 * products / math.log(2 / min(share, 1))) ** 2
            is_reached, condition = True, max(shown, self.size / flattest)
        x = _without(self.null, length * self.scales * point)
        return KrylovEnd(x, steps, is_reached, condition)


def _without(null: Matrix | None, v: Array) -> Array:
    return v if null is None else beside(null, v)


def _null_vectors(A: Matrix, slack: Array, rounding: Array) -> tuple[Matrix | None, bool]:
    """Orthonormal columns if there are any, and whether they span the null space.

    They are the constants on each connected part whose rows sum to 0, as in a Laplacian. The
    ``slack`` is by how much the diagonal dominates a row. If that is nowhere negative, a part has
    at most one null vector, and by Taussky's theorem none if any of its rows has some slack.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    has_slack, size = slack > rounding, len(slack)
    if has_slack.all():
        return None, True
    links = with_entries(A, abs(A.data) > np.repeat(rounding, np.diff(A.indptr))).copy()
    links.eliminate_zeros()
    parts = connected_components(links, directed=False)[1]
    is_free = np.bincount(parts, abs(A @ np.ones(size)) > rounding) == 0
    is_whole = (slack >= -rounding).all() and (is_free | (np.bincount(parts, has_slack) > 0)).all()
    if not is_free.any():
        return None, bool(is_whole)
    entries = 1 / np.sqrt(np.bincount(parts))[parts]
    return csr_array((entries, parts, np.arange(size + 1)))[:, is_free], bool(is_whole)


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
