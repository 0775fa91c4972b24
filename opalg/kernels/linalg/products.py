"""Products with a matrix or a matrix-free operator, and with its adjoint."""

from typing import Any

import numpy as np
from typing_extensions import Self

from ...arrays import Array, Shape, double, has_finite_square
from ...boundary import without_a_copy
from ...errors import NotFiniteError
from ...inputs import as_numbers, floating_type
from ...values import Value, immutable, replaced
from .matrices import Matrix, as_dense_or_csr, dense_rows, is_matrix_free, product, row_scales


@immutable
class Products(Value):
    """``A x`` and ``Aᴴ y``. With ``flipped`` the two change places.

    An operator is given a copy of the point; or with ``lends``, the point itself, read-only.
    """

    A: Any
    flipped: bool
    lends: bool

    def __init__(self, A: Any, *, lends: bool = False) -> None:
        self._store(A=A if is_matrix_free(A) else as_dense_or_csr(A), flipped=False, lends=lends)

    def check(self) -> Self:
        """Refuse a matrix that holds NaN or infinity. This reads all of it."""
        if not is_matrix_free(self.A):
            row_scales(self.A)
        return self

    def adjoint(self) -> Self:
        return replaced(self, flipped=not self.flipped)

    def matrix(self) -> Matrix:
        """The matrix that ``forward`` multiplies by."""
        if not self.flipped:
            return self.A
        return self.A.T.conj() if self.dtype.kind == "c" else self.A.T

    @property
    def shape(self) -> Shape:
        return tuple(map(int, self.A.shape))[:: -1 if self.flipped else 1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return floating_type(np.dtype(getattr(self.A, "dtype", None)))

    def forward(self, x: Array) -> Array:
        return self._times(x, self.flipped)

    def backward(self, y: Array) -> Array:
        return self._times(y, not self.flipped)

    def _times(self, x: Array, adjoint: bool) -> Array:
        A = self.A
        if not is_matrix_free(A):
            return product(A.T, x.conj()).conj() if adjoint else product(A, x)
        if x.dtype.kind == "c" and self.dtype.kind != "c":  # a real operator may drop the rest
            return self._times(x.real, adjoint) + 1j * self._times(x.imag, adjoint)
        try:
            times = A.rmatvec if adjoint else A.matvec
            y = without_a_copy(times, x) if self.lends else times(x.copy())
        except (NotImplementedError, AttributeError) as error:
            if not adjoint:
                raise
            raise TypeError("A has no adjoint: give the LinearOperator an rmatvec.") from error
        y = as_numbers(y, "The product with A").flatten()
        if not has_finite_square(y) and not np.isfinite(y).all():
            raise NotFiniteError("A returned NaN or infinity.")
        return y

    def dense(self) -> Array:
        """The matrix, in double precision. An operator is applied to the fewer unit vectors."""
        (m, n), A = self.shape, self.A
        if not is_matrix_free(A):
            return double(dense_rows(self.matrix(), slice(None)))
        if n <= m:
            return double(np.stack([self.forward(e) for e in np.eye(n)], axis=1))
        return double(np.stack([self.backward(e).conj() for e in np.eye(m)]))
