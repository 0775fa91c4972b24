"""The maps of a sum as matrices, and what a factorisation of them would cost."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...inputs import if_imported, is_sparse
from ...kernels.linalg import normal_equations
from ...kernels.linalg.factorisation import svd_work
from ...kernels.linalg.matrices import Matrix, entry_count, is_matrix_free
from ...kernels.linalg.products import Products
from ...kernels.linalg.scaling import scaled

_MOST_ENTRIES = 2**22  # of a matrix that is made from an operator's products: 32 MB
_MOST_UNKNOWNS = 2**21  # beyond which even the estimate of a sparse factorisation takes much memory
_SPARSE = 0.05  # matrices with no greater share of entries are quicker as sparse ones
# An iteration costs so many operations for each entry of a point, and so many in Python.
_PER_ENTRY, _PER_ITERATION = 50, 2e5


class Matrices:
    """None stands for the identity. A small operator's matrix is made when it is first needed."""

    def __init__(self, maps: Sequence[Products | None], n: int, units: Array | None = None) -> None:
        self.maps, self.n, self.units = maps, n, units
        free = [A for A in maps if A is not None and is_matrix_free(A.A)]
        self.are_stored = not free
        self.are_available = n <= _MOST_UNKNOWNS and all(
            A.real_ends is None and math.prod(A.shape) <= _MOST_ENTRIES for A in free
        )
        self.rows = sum(n if A is None else A.shape[0] for A in maps)

    @cached_property
    def all(self) -> list[Matrix | None]:
        """If most of their entries are 0, they are all sparse."""
        found = [None if A is None else _matrix(A, self.units) for A in self.maps]
        given = [A for A in found if A is not None]
        entries = sum(entry_count(A) if is_sparse(A) else int(np.count_nonzero(A)) for A in given)
        is_thin = entries <= _SPARSE * sum(math.prod(A.shape) for A in given)
        if (csr_array := if_imported("scipy.sparse", "csr_array")) is None or not is_thin:
            return found
        return [None if A is None else csr_array(A) for A in found]

    @cached_property
    def work(self) -> float:
        """The operations of a factorisation."""
        return normal_equations.work(self.all, self.n)

    def lifted_work(self) -> float:
        """The same for the graph of the maps, which has a column for each of their rows too."""
        return self.work if any(map(is_sparse, self.all)) else svd_work((self.rows, self.rows))

    def cost(self) -> float:
        """That of a factorisation, in iterations of a method that needs none."""
        stored = sum(entry_count(A) for A in self.all if A is not None)
        return self.work / (4 * stored + _PER_ENTRY * self.rows + _PER_ITERATION)


def _matrix(A: Products, units: Array | None) -> Matrix:
    matrix: Matrix = A.dense() if is_matrix_free(A.A) else A.matrix()
    if units is None:
        return matrix
    return scaled(matrix.tocsr() if is_sparse(matrix) else matrix, columns=units.ravel())
