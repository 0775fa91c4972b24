"""A matrix with what is known about it. Its right sides share that."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ...inputs import is_sparse
from ...kernels.linalg import scaling
from ...kernels.linalg.definite import Definite
from ...kernels.linalg.factorisation import Factorisation
from ...kernels.linalg.gram import Scaled
from ...kernels.linalg.matrices import (
    as_dense_or_csr,
    entry_count,
    is_matrix_free,
    may_be_copied,
    row_scales,
)
from ...kernels.linalg.norms import probed_column_norms, probed_lengths, probed_row_sizes
from ...kernels.linalg.products import MatrixFree, Products
from ...kernels.linalg.pseudoinverse import Inverse
from ...kernels.sweeps.rounded import RoundedRows
from ...kernels.sweeps.rows import Rows
from ...operators.algebra import Operator
from ...operators.kaczmarz import Kaczmarz, over_rows, reordered, sweep_of, with_side
from ...operators.landweber import Landweber, for_cuts, step_scale, with_target

_LONG_ROW = 64  # entries, beside which a jump between the rows of a sparse matrix is cheap
_UNEVEN = 30  # columns, and an operator's rows, are scaled if their norms differ by more


class System:
    """``share`` is the part of the memory for cuts that one run may take.

    Unless it ``is_swept`` from the first, the matrix is measured without Numba.
    """

    def __init__(self, products: Products, share: float = 1.0, *, is_swept: bool = True) -> None:
        self.products, self.share, self.shape = products, share, products.shape
        self.readable, self.least = not is_matrix_free(products.A), min(self.shape)
        self.work = entry_count(products.A) if self.readable else 4 * sum(self.shape)
        self.is_swept = not self.readable or (
            is_swept and (products.flipped or not self.seems_definite)
        )
        # These are found when a right side first needs them.
        self.factorisation: Factorisation | None = None
        self.inverses: dict[object, tuple[Scaled, Inverse] | None] = {}
        self.null_space: Array | None = None
        self.probed_condition: float | None = None
        self.condition = 1.0  # as far as other routes have shown it, which sweeps might not

    # Conjugate gradients.

    @cached_property
    def seems_definite(self) -> bool:
        """Whether it is sparse and Hermitian, with a diagonal of one sign."""
        A = self.products
        if not is_sparse(A.A) or self.shape[0] != self.shape[1]:
            return False
        diagonal = A.A.diagonal().real
        if diagonal.min() < 0 < diagonal.max() or not diagonal.any():
            return False
        image = A.forward(v := np.random.default_rng(0).standard_normal(self.least))
        return norm(image - A.backward(v)) <= MANY_ROUNDINGS * EPSILON["d"] * norm(image)

    @cached_property
    def definite(self) -> Definite:
        return Definite(self.products.A)

    # Sweeps.

    @cached_property
    def sweep(self) -> Kaczmarz:
        A = as_dense_or_csr(self.products.matrix()) if self.products.flipped else self.products.A
        sweep = over_rows(Rows(A, np.zeros(self.shape[0])), EPSILON["d"])
        # Neighbouring rows are often alike, so a sweep gains by jumping, where jumps are cheap.
        if is_sparse(A) and A.nnz >= _LONG_ROW * A.shape[0]:
            return reordered(sweep, _strided(sweep_of(sweep).order))
        return sweep

    @cached_property
    def rounded(self) -> RoundedRows:
        return RoundedRows(self.products.A, self.row_scales)

    @cached_property
    def step(self) -> Landweber:
        return for_cuts(self.products)

    @cached_property
    def row_scales(self) -> Array:
        """From the rows' misses to distances."""
        if not self.is_swept:
            return row_scales(self.products.A)
        if self.readable:
            return sweep_of(self.sweep).rows.scales
        if self._row_weights is not None:
            return self._row_weights * step_scale(self._weighted.step)
        return np.full(self.shape[0], step_scale(self.step))

    @cached_property
    def _row_weights(self) -> Array | None:
        """For an operator with uneven rows. Like a sweep, its step should not see their units."""
        lengths = probed_lengths(self.products.forward, self.shape[1:])
        if not scaling.uneven(lengths, _UNEVEN):
            return None
        return scaling.inverses(probed_row_sizes(self.products, lengths) / lengths.max())

    @cached_property
    def _weighted(self) -> System:
        return self.rescaled(rows=self._row_weights)

    def operator(self, b: Array, *, by_rows: bool = True) -> Operator:
        if by_rows and self.readable:
            return with_side(self.sweep, b)
        if by_rows and self._row_weights is not None:
            return with_target(self._weighted.step, b * self._row_weights)
        return with_target(self.step, b)

    @cached_property
    def adjoint(self) -> System:
        return System(self.products.adjoint(), self.share)

    # Units.

    @cached_property
    def norms(self) -> Array:
        """Of the columns: estimated from random products, if they cannot be read."""
        if not self.is_swept:
            return scaling.column_norms(self.products.A)
        if self.readable:
            return sweep_of(self.sweep).rows.column_norms
        return probed_column_norms(self.products)

    @cached_property
    def scales(self) -> Array | None:
        """Multipliers for the columns, if they need them."""
        if not scaling.uneven(self.norms, _UNEVEN):
            return None
        if not self.readable:
            return self._probed_scales()
        scales = scaling.column_scales(self.products.A, self.norms)
        return scales if scaling.uneven(np.where(self.norms > 0, 1 / scales, 0), _UNEVEN) else None

    def _probed_scales(self) -> Array | None:
        """Unit columns serve unless they leave the rows uneven. Then the rows have units too."""
        scales = scaling.inverses(self.norms)
        if (
            self._row_weights is None
            or (even := self.rescaled(columns=scales))._row_weights is None
        ):
            return scales
        if not scaling.uneven(self._weighted.norms, _UNEVEN):
            return None
        return np.asarray(scales * scaling.inverses(even._weighted.norms))

    def rescaled(self, rows: Array | None = None, columns: Array | None = None) -> System:
        """The system in other units. A matrix that may not be copied gives only products."""
        A = self.products
        if self.readable and may_be_copied(A.A):
            return System(Products(scaling.scaled(A.A, rows, columns)), self.share)
        r, s = (1.0 if v is None else v for v in (rows, columns))
        products = (lambda y: r * A.forward(s * y)), (lambda z: s * A.backward(r * z))
        return System(Products(MatrixFree(self.shape, np.result_type(A.dtype, float), *products)))

    @cached_property
    def even(self) -> System:
        """The system for x / scales."""
        return self if self.scales is None else self.rescaled(columns=self.scales)


def _strided(order: Array) -> Array:
    """In strides of the golden section, so that each row is far from the last few."""
    count, section = len(order), (math.sqrt(5) - 1) / 2
    stride = next(s for s in itertools.count(round(section * count)) if math.gcd(s, count) == 1)
    return np.asarray(order[np.arange(count) * stride % max(count, 1)])
