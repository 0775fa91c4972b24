"""The shortest best fit to ``B x = r``, by LAPACK's and SuperLU's quick factorisations.

Each answer is rough, and is to be refined. A matrix whose rank they leave in doubt is for an SVD.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ...inputs import is_sparse
from ..runtime.threads import brief_blas
from .fill import are_dense, pivoting_work
from .gram import (
    Factorising,
    Scaled,
    Step,
    by_normal_equations,
    by_triangle,
    cholesky,
    condition_of,
    gram_matrix,
    threads_for,
)
from .low_rank import SHIFT, by_basic_columns, by_shifted_gram, drops_only_rounding
from .matrices import Matrix, may_be_copied, size_product
from .scaling import scaled
from .sparse_solver import LU, Solve, nudged

_MOST_FOR_GRAM = 3e6  # a condition number whose square leaves refinement a gain of 1,000 a step
_MOST_FOR_ROUGH_GRAM = 100  # the same for one in single precision, which takes half the time
_WORTH_ROUNDING = 250  # columns, with fewer of which the further steps would take that time again
_ONE_THREAD = range(100, 2000)  # rows, for which SciPy's threads would only wait for NumPy's
_LAST_PIVOT = 2.0**-26  # the weight of a dense row, which would fill all others if it were a pivot
_MOST_PIVOTING = 3e9  # operations, within which the augmented matrix is no larger than was expected


class Inverse(NamedTuple):
    """A pseudoinverse, and an estimate of the condition number."""

    step: Step
    condition: float


# It pauses now and then, and ends with None if the matrix is not of the kind that was supposed.
Inverting: TypeAlias = Generator[None, None, Inverse | None]


def of_full_rank(B: Scaled, most: float) -> Inverting:
    """One with at most that condition number. The Gram matrix is quickest, but squares it.

    That of a tall dense matrix also shows which columns to leave out, if some depend on others.
    """
    if B.A.shape[0] == B.A.shape[1]:
        return (yield from _tried(_by_sparse_lu if is_sparse(B.A) else _by_lu, B, most))
    if not is_sparse(B.A) and B.least >= _WORTH_ROUNDING and B.is_plain and may_be_copied(B.A):
        G = yield from gram_matrix(B, rough=True)
        if inverse := (yield from _tried(partial(_by_gram, G), B, _MOST_FOR_ROUGH_GRAM)):
            return inverse
    G = yield from gram_matrix(B)
    if is_sparse(B.A):
        inverse = yield from _tried(partial(_by_gram, G), B, most)
        if inverse is None or inverse.condition <= _MOST_FOR_GRAM:
            return inverse
        is_affordable = pivoting_work(B.A) <= _MOST_PIVOTING
        return (yield from _tried(_by_augmented_lu, B, most)) if is_affordable else None
    inverse = yield from _tried(partial(_by_gram, G), B, min(most, _MOST_FOR_GRAM))
    if inverse is None and not B.is_wide:
        inverse = yield from _tried(partial(by_basic_columns, G), B, min(most, SHIFT**-0.5))
    if inverse is None and most > _MOST_FOR_GRAM:
        inverse = yield from _tried(_by_qr, B, most)
    return inverse


def of_low_rank(B: Scaled, most: float) -> Inverting:
    """The same, for a matrix whose singular values are each either sizeable or mere rounding."""
    inverse = yield from _tried(by_shifted_gram, B, min(most, SHIFT**-0.5))
    return inverse if inverse is not None and drops_only_rounding(B, inverse.step) else None


def _tried(factorise: Callable[[Scaled], Factorising], B: Scaled, most: float) -> Inverting:
    try:
        step, by_gram = yield from factorise(B)
        condition = condition_of(B, by_gram)
    except (RuntimeError, np.linalg.LinAlgError, ZeroDivisionError):  # it is singular
        return None
    return Inverse(step, condition) if condition <= most else None


def _by_lu(B: Scaled) -> Factorising:
    from scipy.linalg import get_lapack_funcs, lu_solve

    yield None
    with brief_blas(B.least in _ONE_THREAD):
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
    K = nudged(scaled(B.A, w * B.rows, B.columns).tocsc())
    lu = LU(K, definite=dominates and not (dense | are_dense(K)).any())
    step = partial(_by_square, lambda r: lu.solve(w * r))
    return step, lambda v: lu.solve(w * w * lu.factors.solve(v, "H"))


def _by_square(solve: Solve, B: Scaled, r: Array) -> tuple[Array, None]:
    return solve(r), None


def _by_gram(G: Matrix, B: Scaled) -> Factorising:
    yield None
    solve = cholesky(G)
    return partial(by_normal_equations, solve), solve


def _by_qr(B: Scaled) -> Factorising:
    """With refinement, Q is not needed: these are Björck's corrected seminormal equations."""
    R = np.zeros((0, B.least))
    for block in B.blocks():
        with threads_for(block):
            R = np.asarray(np.linalg.qr(np.vstack([R, block]), mode="r"))
        yield None
    solve = partial(by_triangle, np.asfortranarray(R))
    return partial(by_normal_equations, solve), solve


def _by_augmented_lu(B: Scaled) -> Factorising:
    """SciPy has no sparse QR. α r + T x = 0 and Tᴴ r = −v / α give Tᴴ T x = v without squaring."""
    from scipy.sparse import block_array, eye_array

    yield None
    K = B.whole()
    T = K.conj().T if B.is_wide else K
    corner = norm(K.data) / math.sqrt(B.least) / _MOST_FOR_GRAM  # α, near the least singular value
    augmented = block_array([[corner * eye_array(T.shape[0]), T], [T.conj().T, None]], format="csc")
    lu, zeros = LU(augmented), np.zeros(T.shape[0])

    def solve(v: Array) -> Array:
        return lu.solve(np.concatenate([zeros, -v / corner]))[len(zeros) :]

    return partial(by_normal_equations, solve), solve
