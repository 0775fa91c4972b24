"""Products with a matrix or a matrix-free operator, and with its adjoint."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ...arrays import (
    Array,
    Shape,
    conjugate,
    copy_of,
    double,
    flat,
    is_complex,
    is_finite,
    real_part,
    real_vector,
)
from ...boundary import without_a_copy
from ...errors import NotFiniteError
from ...inputs import as_data_for, floating_type, is_sparse
from ...tensors import as_numpy, converted, is_tensor, is_traced, namespace, values_of
from ...values import Value, immutable, replaced
from .gathering import SparseProduct
from .imprints import Imprint
from .matrices import (
    Matrix,
    as_dense_or_csr,
    dense_rows,
    is_matrix_free,
    product,
    row_scales,
    transposed,
)


class MatrixFree(NamedTuple):
    """A matrix by its products."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    matvec: Callable[[Array], Array]
    rmatvec: Callable[[Array], Array]


class RealEnds(NamedTuple):
    """For a map that is linear only over the reals: which of its two spaces are real."""

    domain: bool
    range: bool


@immutable
class Products(Value):
    """``A x`` and ``Aᴴ y``. With ``flipped`` the two change places.

    An operator is given a copy of the point; or with ``lends``, the point itself, read-only.
    A matrix that is a tensor multiplies tensors, and its values in NumPy serve for all else.
    """

    A: Any
    flipped: bool
    lends: bool
    real_ends: RealEnds | None  # of A itself. ``adjoints.py`` finds out this and the next
    mismatch: float  # by what share its adjoint is wrong

    tensor: Array | None  # the matrix as it was given, if that was a tensor

    def __init__(self, A: Any, *, lends: bool = False, tensor: bool = False) -> None:
        A = A if is_matrix_free(A) else as_dense_or_csr(A, tensor=tensor)
        self._store(A=A, tensor=None, flipped=False, lends=lends, real_ends=None, mismatch=0.0)
        if is_tensor(A):
            zeros = np.broadcast_to(0j if is_complex(A) else 0.0, tuple(A.shape))
            self._store(A=zeros if is_traced(A) else values_of(A), tensor=A)

    def check(self) -> Self:
        """Refuse a matrix that holds NaN or infinity. This reads all of it."""
        if not is_matrix_free(self.A):
            row_scales(self.A)
        return self

    def imprint(self) -> Imprint | None:
        """None for an operator, and for a tensor that is traced."""
        return None if is_matrix_free(self.A) or self.is_traced else Imprint(self.A)

    @property
    def is_traced(self) -> bool:
        """Whether jit or vmap hides its values, so that it can be neither tested nor measured."""
        return is_traced(self.tensor) or getattr(self.A, "is_traced", False)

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
        if is_tensor(x) and not is_matrix_free(A):
            return self._times_tensor(x, adjoint)
        if not is_matrix_free(A):
            return product(transposed(A), x.conj()).conj() if adjoint else product(A, x)
        if self.real_ends is not None:
            takes_reals, gives_reals = self.real_ends[:: -1 if adjoint else 1]
            y = self.as_given(real_part(x) if takes_reals else x + 0j, adjoint)
            return copy_of(real_part(y)) if gives_reals else y
        if is_complex(x) and self.dtype.kind != "c":  # a real operator may drop the rest
            imaginary = self.as_given(namespace(x).imag(x), adjoint)
            return self.as_given(real_part(x), adjoint) + 1j * imaginary
        return self.as_given(x, adjoint)

    def _times_tensor(self, x: Array, adjoint: bool) -> Array:
        if is_sparse(self.A):
            return self._sparse_products[adjoint](x)
        xp, A = namespace(x), converted(self._read_only if self.tensor is None else self.tensor, x)
        image: Array = conjugate(xp.matmul(conjugate(x), A)) if adjoint else xp.matmul(A, x)
        return image

    @cached_property
    def _read_only(self) -> Array:
        """A view, which goes to each device once."""
        view: Array = np.asarray(self.A, self.dtype).view()
        view.flags.writeable = False
        return view

    @cached_property
    def _sparse_products(self) -> tuple[SparseProduct, SparseProduct]:
        return SparseProduct(self.A), SparseProduct(self.A.T.conj())

    def as_given(self, x: Array, adjoint: bool) -> Array:
        """An operator's own product, as a new vector."""
        if is_tensor(x) and not getattr(self.A, "takes_tensors", False):
            image = self.as_given(as_numpy(x, "x", "a LinearOperator"), adjoint)
            return cast(Array, converted(image, x))
        try:
            times = self.A.rmatvec if adjoint else self.A.matvec
            y = without_a_copy(times, x) if self.lends else times(copy_of(x))
        except (NotImplementedError, AttributeError) as error:
            if not adjoint:
                raise
            raise TypeError("A has no adjoint: give the LinearOperator an rmatvec.") from error
        y = copy_of(flat(as_data_for(x, y, "The product with A")))
        if is_finite(y) is False:
            raise NotFiniteError("A returned NaN or infinity.")
        return y

    def over_reals(self, ends: RealEnds | None = None) -> "Products":
        """A map that is linear only over the reals, as one between the ``real_vector`` of points.

        By default its ``ends`` are its own. Any other map is returned as it is.
        """
        if self.real_ends is None:
            return self
        source, target = ends or self.real_ends[:: -1 if self.flipped else 1]
        m, n = self.shape
        real = MatrixFree(
            (m if target else 2 * m, n if source else 2 * n),
            np.dtype(self.dtype.char.lower()),
            lambda x: as_reals(self.forward(from_reals(x, source)), target),
            lambda y: as_reals(self.backward(from_reals(y, target)), source),
        )
        return replaced(Products(real), mismatch=self.mismatch)

    def dense(self) -> Array:
        """The matrix, in double precision. An operator is applied to the fewer unit vectors."""
        (m, n), A = self.shape, self.A
        if not is_matrix_free(A):
            return double(dense_rows(self.matrix(), slice(None)))
        if n <= m:
            return double(np.stack([self.forward(e) for e in np.eye(n)], axis=1))
        return double(np.stack([self.backward(e).conj() for e in np.eye(m)]))


def as_reals(x: Array, is_real: bool) -> Array:
    """A vector, or each column, with its real and imaginary parts in turn unless it ``is_real``."""
    if is_real:
        return x
    return real_vector(np.ascontiguousarray(x.T + 0j)).reshape(*x.shape[1:], -1).T


def from_reals(x: Array, is_real: bool) -> Array:
    """The inverse of ``as_reals``."""
    return x if is_real else x[::2] + 1j * x[1::2]
