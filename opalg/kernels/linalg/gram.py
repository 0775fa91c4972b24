"""A scaled matrix, its smaller Gram matrix, and what a solver for that can tell."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache, partial
from typing import TypeAlias

import numpy as np

from ...arrays import DOUBLE, Array, double, norm
from ...inputs import is_sparse
from ..runtime.threads import brief_blas
from .fill import MOST_DENSE, lu_cost
from .matrices import Matrix, product, transposed
from .scaling import scaled
from .sparse_solver import LU, Solve, nudged

_TINY = 2e6  # operations on a dense copy, which take less time than SciPy needs to make a matrix
_SMALL_GRAM = 400  # so few rows take SuperLU some milliseconds, however they fill in
_FULL = 1 / 6  # LAPACK is quicker beyond this share of the size², in entries, or of size³, in work
_BLOCK = 2**18  # entries of a dense matrix that are read at a time, and stay in the cache
_VIEW = 2**22  # entries whose Gram matrix takes a moment, after which a run can be stopped
_THREADED = 1e5, 2e8  # operations: fewer get no threads, and more are worth a wait for them
_POWER_STEPS = 2  # each brings the estimate of a condition number a square root nearer


class Scaled:
    """B = diag(rows) A diag(columns). T is the one of B and Bᴴ that is tall."""

    def __init__(self, A: Matrix, rows: Array, columns: Array) -> None:
        self.is_wide, self.least = A.shape[0] < A.shape[1], min(A.shape)
        is_tiny = is_sparse(A) and math.prod(A.shape) * self.least <= _TINY
        self.A, self.rows, self.columns = A.toarray() if is_tiny else A, rows, columns
        self.At = transposed(self.A)

    def forward(self, x: Array) -> Array:
        return np.asarray(self.rows * product(self.A, self.columns * x))

    def backward(self, y: Array) -> Array:
        return np.asarray(self.columns * product(self.At, (self.rows * y).conj()).conj())

    def tall(self, v: Array) -> Array:
        """T v."""
        return self.backward(v) if self.is_wide else self.forward(v)

    def gram(self, v: Array) -> Array:
        """Tᴴ T v."""
        return self.forward(self.tall(v)) if self.is_wide else self.backward(self.tall(v))

    def whole(self) -> Matrix:
        return scaled(self.A, self.rows, self.columns)

    @cached_property
    def is_plain(self) -> bool:
        """Whether B is a dense A as it stands, in real doubles that BLAS can read."""
        is_whole = self.A.flags.c_contiguous or self.A.flags.f_contiguous
        is_unscaled = (self.rows == 1).all() and (self.columns == 1).all()
        return bool(is_whole and is_unscaled and self.A.dtype == DOUBLE)

    def views(self) -> list[Array]:
        """Some rows of a plain T at a time. They need no copy, and so can be many."""
        T = self.A.T if self.is_wide else self.A
        return np.array_split(T, T.size // _VIEW + 1)

    def blocks(self) -> Iterator[Array]:
        """Some rows of a dense T at a time, so that it is never copied whole."""
        A, rows, columns = self.A, self.rows, self.columns
        count = max(_BLOCK // self.least, 2 * self.least)
        for first in range(0, max(A.shape), count):
            span = slice(first, first + count)
            if self.is_wide:
                yield scaled(A[:, span], rows, columns[span]).T.conj()
            else:
                yield scaled(A[span], rows[span], columns)


# From B and r to x, and to a y with x = Bᴴ y. There is no y if B has no null space.
Step: TypeAlias = Callable[[Scaled, Array], tuple[Array, Array | None]]
# It pauses now and then, and ends with a step and with a solver for Tᴴ T.
Factorising: TypeAlias = Generator[None, None, tuple[Step, Solve]]


def by_normal_equations(by_gram: Solve, B: Scaled, r: Array) -> tuple[Array, Array | None]:
    """The ``Step`` from a solver for Tᴴ T."""
    return (B.backward(y := by_gram(r)), y) if B.is_wide else (by_gram(B.backward(r)), None)


def gram_matrix(B: Scaled, *, rough: bool = False) -> Generator[None, None, Matrix]:
    """Tᴴ T, which is sparse only if its factor would be. A dense one may be ``rough``."""
    if is_sparse(B.A):
        adjoint = transposed(K := B.whole()).conj(copy=False)
        G = K @ adjoint if B.is_wide else adjoint @ K
        return G if _stays_sparse(G) else G.toarray()
    G = 0.0
    for block in B.views() if B.is_plain else B.blocks():
        with threads_for(block), np.errstate(all="ignore"):  # Cholesky's method will notice
            T = block.astype(np.float32) if rough else block
            G += T.conj().T @ T
        yield None
    return double(np.asarray(G))


def cholesky(G: Matrix) -> Solve:
    """A solver for a definite G."""
    if is_sparse(G):
        return LU(nudged(G.tocsc()), definite=True).solve
    with threads_for(G):
        return partial(by_triangle, np.linalg.cholesky(G).conj().T)


def threads_for(block: Array) -> AbstractContextManager[None]:
    """For work of the size of this block's Gram matrix."""
    return brief_blas(_THREADED[0] < block.size * block.shape[1] < _THREADED[1])


def _stays_sparse(G: Matrix) -> bool:
    if (size := G.shape[0]) ** 2 > MOST_DENSE:
        return True
    if G.nnz > _FULL * size**2:
        return False
    return bool(size <= _SMALL_GRAM or lu_cost(G, is_symmetric=True).work < _FULL * size**3)


def by_triangle(R: Array, v: Array) -> Array:
    """(Rᴴ R)⁻¹ v. R is NumPy's work, as the threads of SciPy's BLAS would compete with NumPy's."""
    from scipy.linalg import get_blas_funcs

    solve = get_blas_funcs("trsv", (R, v))
    return np.asarray(solve(R, solve(R, v, trans=2)))


@lru_cache(maxsize=2)
def probe(size: int) -> Array:
    """A random vector, which is the same each time."""
    return np.random.default_rng(0).standard_normal(size)


@np.errstate(all="ignore")
def condition_of(B: Scaled, by_gram: Solve) -> float:
    """By the power method on Tᴴ T, and on its inverse.

    The rounding in a Gram matrix can hide a null vector, so that of the inverse is put to T too.
    """
    large = small = probe(B.least)
    for _ in range(_POWER_STEPS):
        large, small = B.gram(large / norm(large)), by_gram(small / norm(small))
    inverse_norm = max(math.sqrt(norm(small)), norm(small) / norm(B.tall(small)))
    return math.sqrt(norm(large)) * inverse_norm
