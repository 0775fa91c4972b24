"""The shortest best fit to ``B x = r``, by LAPACK's and SuperLU's quick factorisations.

Each answer is rough, and is to be refined. A matrix whose rank they leave in doubt is for an SVD.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, norm
from ...inputs import is_sparse
from ..runtime.threads import brief_blas
from .dependent import BasicColumns
from .fill import MOST_DENSE, are_dense, lu_cost, pivoting_work
from .matrices import Matrix, product, size_product, transposed
from .scaling import scaled
from .sparse_solver import LU, Solve

MOST_STEPS = 8  # of refinement
_MOST_FOR_GRAM = 3e6  # a condition number whose square leaves refinement a gain of 1,000 a step
_SHIFT = 1e-12  # of a Gram matrix's diagonal. Refinement takes it out of singular values over 1e-5
_TINY = 2e6  # operations on a dense copy, which take less time than SciPy needs to make a matrix
_SMALL_GRAM = 400  # so few rows take SuperLU some milliseconds, however they fill in
_FULL = 1 / 6  # LAPACK is quicker beyond this share of the size², in entries, or of size³, in work
_BLOCK = 2**18  # entries of a dense matrix that are read at a time, and stay in the cache
_THREADED = 1e5, 2e8  # operations: fewer get no threads, and more are worth a wait for them
_LAST_PIVOT = 2.0**-26  # the weight of a dense row, which would fill all others if it were a pivot
_MOST_PIVOTING = 3e9  # operations, within which the augmented matrix is no larger than was expected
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


class Inverse(NamedTuple):
    """A pseudoinverse, and an estimate of the condition number."""

    step: Step
    condition: float


# It pauses likewise, and ends with None if the matrix is not of the kind that was supposed.
Inverting: TypeAlias = Generator[None, None, Inverse | None]


def of_full_rank(B: Scaled, most: float) -> Inverting:
    """One with at most that condition number. The Gram matrix is quickest, but squares it.

    That of a tall dense matrix also shows which columns to leave out, if some depend on others.
    """
    if B.A.shape[0] == B.A.shape[1]:
        return (yield from _tried(_by_sparse_lu if is_sparse(B.A) else _by_lu, B, most))
    G = yield from _gram(B)
    if is_sparse(B.A):
        inverse = yield from _tried(partial(_by_gram, G), B, most)
        if inverse is None or inverse.condition <= _MOST_FOR_GRAM:
            return inverse
        is_affordable = pivoting_work(B.A) <= _MOST_PIVOTING
        return (yield from _tried(_by_augmented_lu, B, most)) if is_affordable else None
    inverse = yield from _tried(partial(_by_gram, G), B, min(most, _MOST_FOR_GRAM))
    if inverse is None and not B.is_wide:
        inverse = yield from _tried(partial(_by_basic_columns, G), B, min(most, _SHIFT**-0.5))
    if inverse is None and most > _MOST_FOR_GRAM:
        inverse = yield from _tried(_by_qr, B, most)
    return inverse


def of_low_rank(B: Scaled, most: float) -> Inverting:
    """The same, for a matrix whose singular values are each either sizeable or mere rounding."""
    inverse = yield from _tried(_by_shifted_gram, B, min(most, _SHIFT**-0.5))
    return inverse if inverse is not None and _drops_only_rounding(B, inverse.step) else None


def _tried(factorise: Callable[[Scaled], Factorising], B: Scaled, most: float) -> Inverting:
    try:
        step, by_gram = yield from factorise(B)
        condition = _condition(B, by_gram)
    except (RuntimeError, np.linalg.LinAlgError, ZeroDivisionError):  # it is singular
        return None
    return Inverse(step, condition) if condition <= most else None


@lru_cache(maxsize=2)
def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


@np.errstate(all="ignore")
def _condition(B: Scaled, by_gram: Solve) -> float:
    """By the power method on Tᴴ T, and on its inverse.

    The rounding in a Gram matrix can hide a null vector, so that of the inverse is put to T too.
    """
    large = small = _probe(B.least)
    for _ in range(_POWER_STEPS):
        large, small = B.gram(large / norm(large)), by_gram(small / norm(small))
    inverse_norm = max(math.sqrt(norm(small)), norm(small) / norm(B.tall(small)))
    return math.sqrt(norm(large)) * inverse_norm


def _drops_only_rounding(B: Scaled, step: Step) -> bool:
    """Whether B takes to 0 what is left of a random point, once its rows' span is taken out."""
    v = _probe(len(B.columns))
    rounding = FEW_ROUNDINGS * EPSILON["d"] * norm(B.backward(image := B.forward(v)))
    rounding *= norm(v) / norm(image)
    for _ in range(MOST_STEPS):
        v = v - step(B, image)[0]
        if norm(image := B.forward(v)) <= rounding:
            return True
    return False


# Full rank.


def _by_lu(B: Scaled) -> Factorising:
    from scipy.linalg import get_lapack_funcs, lu_solve

    yield None
    *factors, singular_at = get_lapack_funcs("getrf", (K := B.whole(),))(K)
    if singular_at:
        raise np.linalg.LinAlgError
    solve = partial(lu_solve, factors, check_finite=False)
    return partial(_by_square, solve), lambda v: solve(solve(v, trans=2))


def _by_sparse_lu(B: Scaled) -> Factorising:
    """If the diagonal dominates, it needs no pivots. Then a better order halves the fill."""
    yield None
    dense, sums = are_dense(B.A), size_product(B.A, np.ones(B.least))
    dominates = (2 * abs(B.A.diagonal()) >= (1 - MANY_ROUNDINGS * EPSILON["d"]) * sums).all()
    w = np.where(dense, _LAST_PIVOT, 1)
    K = scaled(B.A, w * B.rows, B.columns).tocsc()
    lu = LU(K, definite=dominates and not (dense | are_dense(K)).any())
    solve = partial(_weighted, lu.solve, w)
    return partial(_by_square, solve), lambda v: solve(w * lu.factors.solve(v, "H"))


def _weighted(solve: Solve, rows: Array, r: Array) -> Array:
    return solve(rows * r)


def _by_square(solve: Solve, B: Scaled, r: Array) -> tuple[Array, None]:
    return solve(r), None


def _by_gram(G: Matrix, B: Scaled) -> Factorising:
    yield None
    solve = _cholesky(G)
    return partial(_by_normal_equations, solve), solve


def _by_qr(B: Scaled) -> Factorising:
    """With refinement, Q is not needed: these are Björck's corrected seminormal equations."""
    R = np.zeros((0, B.least))
    for block in B.blocks():
        with _threads_for(block):
            R = np.asarray(np.linalg.qr(np.vstack([R, block]), mode="r"))
        yield None
    solve = partial(_by_triangle, np.asfortranarray(R))
    return partial(_by_normal_equations, solve), solve


def _by_augmented_lu(B: Scaled) -> Factorising:
    """SciPy has no sparse QR. α r + T x = 0 and Tᴴ r = −v / α give Tᴴ T x = v without squaring."""
    from scipy.sparse import block_array, eye_array

    yield None
    K = B.whole()
    T = K.conj().T if B.is_wide else K
    corner = norm(K.data) / math.sqrt(B.least) / _MOST_FOR_GRAM  # α, near the least singular value
    augmented = block_array([[corner * eye_array(T.shape[0]), T], [T.conj().T, None]], format="csc")
    solve = partial(_last_unknowns, LU(augmented), T.shape[0], corner)
    return partial(_by_normal_equations, solve), solve


def _last_unknowns(lu: LU, others: int, corner: float, v: Array) -> Array:
    return lu.solve(np.concatenate([np.zeros(others), -v / corner]))[others:]


def _by_normal_equations(by_gram: Solve, B: Scaled, r: Array) -> tuple[Array, Array | None]:
    return (B.backward(y := by_gram(r)), y) if B.is_wide else (by_gram(B.backward(r)), None)


def _gram(B: Scaled) -> Generator[None, None, Matrix]:
    """Tᴴ T, which is sparse only if its factor would be."""
    if is_sparse(B.A):
        adjoint = transposed(K := B.whole()).conj(copy=False)
        G = K @ adjoint if B.is_wide else adjoint @ K
        return G if _stays_sparse(G) else G.toarray()
    G = 0.0
    for block in B.blocks():
        with _threads_for(block):
            G += block.conj().T @ block
        yield None
    return G


def _cholesky(G: Matrix) -> Solve:
    if is_sparse(G):
        return LU(G.tocsc(), definite=True).solve
    with _threads_for(G):
        return partial(_by_triangle, np.linalg.cholesky(G).conj().T)


def _threads_for(block: Array) -> AbstractContextManager[None]:
    return brief_blas(_THREADED[0] < block.size * block.shape[1] < _THREADED[1])


def _stays_sparse(G: Matrix) -> bool:
    if (size := G.shape[0]) ** 2 > MOST_DENSE:
        return True
    if G.nnz > _FULL * size**2:
        return False
    return bool(size <= _SMALL_GRAM or lu_cost(G, is_symmetric=True).work < _FULL * size**3)


def _by_triangle(R: Array, v: Array) -> Array:
    """(Rᴴ R)⁻¹ v. R is NumPy's work, as the threads of SciPy's BLAS would compete with NumPy's."""
    from scipy.linalg import get_blas_funcs

    solve = get_blas_funcs("trsv", (R, v))
    return np.asarray(solve(R, solve(R, v, trans=2)))


# Low rank.


def _by_basic_columns(G: Array, B: Scaled) -> Factorising:
    yield None
    with brief_blas(True):
        solve = (columns := BasicColumns(G, _SHIFT)).solve
    if not _drops_only_rounding(B, partial(_by_normal_equations, solve)):
        raise np.linalg.LinAlgError
    noise = MANY_ROUNDINGS * EPSILON["d"] * _condition(B, solve)
    return partial(_shortened, solve, columns.null_space(G, B.blocks(), B.columns, noise)), solve


def _shortened(solve: Solve, null: Array, B: Scaled, r: Array) -> tuple[Array, Array]:
    """The step is shortest in the units of A, and y is for those too."""
    x = B.columns * solve(B.backward(r))
    for _ in range(2):  # the first pass leaves the rounding of a longer x
        x = x - null @ (null.conj().T @ x)
    return x / B.columns, B.forward(solve(B.columns * x))


def _by_shifted_gram(B: Scaled) -> Factorising:
    from scipy.sparse import eye_array

    G = yield from _gram(B)
    identity = eye_array(B.least) if is_sparse(G) else np.eye(B.least)
    solve = _cholesky(G + _SHIFT * G.diagonal().real.max() * identity)
    return partial(_in_the_rows, solve), partial(_within_range, solve, B)


def _within_range(by_shifted: Solve, B: Scaled, v: Array) -> Array:
    """(Tᴴ T)⁺ v. A solve magnifies what is in the null space, and the product takes that out."""
    return by_shifted(B.gram(by_shifted(v)))


def _in_the_rows(by_shifted: Solve, B: Scaled, r: Array) -> tuple[Array, Array]:
    """y is (B Bᴴ)⁺ r: G⁺ G⁺ G r for the wide G = B Bᴴ, and B G⁺ G⁺ Bᴴ r for the tall G = Bᴴ B.

    The first product takes out the part of r that is outside the range.
    """
    inverse = partial(_within_range, by_shifted, B)
    y = inverse(inverse(B.gram(r))) if B.is_wide else B.forward(inverse(inverse(B.backward(r))))
    return B.backward(y), y
