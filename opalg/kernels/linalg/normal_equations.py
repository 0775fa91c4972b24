"""Solving (Σ ρᵢ Kᵢᴴ Kᵢ) x = g, for weights ρ that change now and then. None stands for I."""

import math
from collections.abc import Callable, Generator, Sequence
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, Array, double
from ...inputs import is_sparse
from .factorisation import Factorisation, svd_work
from .fill import factorisation_work
from .matrices import Matrix, dense_rows
from .sparse_solver import LU, Solve

Factorise: TypeAlias = Callable[[Sequence[float]], Solve]  # from the weights

_BLOCK = 2**18  # entries that one QR takes. They stay in the cache, and no matrix is copied whole
_SHIFT = 1e-13  # of the diagonal, which keeps a sparse matrix with dependent columns regular


def work(matrices: Sequence[Matrix | None], n: int) -> float:
    """The operations to factorise, from above."""
    given = [A for A in matrices if A is not None]
    if _is_sparse(matrices):
        A = _stacked(matrices)
        longest = 0 if _is_wide(A, matrices) else np.diff(A.indptr).max()  # it fills a square
        return factorisation_work(A) + float(longest) ** 3
    rows = sum(A.shape[0] for A in given)
    return svd_work((rows, n)) if rows else 0.0


def factoriser(matrices: Sequence[Matrix | None], n: int) -> Generator[None, None, Factorise]:
    """It pauses now and then, while it does what the weights do not change."""
    if _is_sparse(matrices):
        return _sparse(matrices, n)
    triangles = yield from reduced(matrices)
    if any(R is None for R in triangles):
        return _with_identity(triangles, n)

    def factorise(weights: Sequence[float]) -> Solve:
        M = inverse_root(triangles, weights, n)
        return lambda g: np.asarray(M @ (g.conj() @ M).conj())

    return factorise


def reduced(matrices: Sequence[Matrix | None]) -> Generator[None, None, list[Array | None]]:
    """For each K, a dense R with Rᴴ R = Kᴴ K, and no more rows than columns."""
    triangles: list[Array | None] = []
    for A in matrices:
        R = None
        if A is not None:
            m, n = A.shape
            R, count = np.zeros((0, n)), max(_BLOCK // n, 2 * n)
            for first in range(0, m, count):
                R = np.vstack([R, double(dense_rows(A, slice(first, first + count)))])
                R = np.asarray(np.linalg.qr(R, mode="r")) if len(R) > n else R
                yield None
        triangles.append(R)
    return triangles


def inverse_root(triangles: Sequence[Array | None], weights: Sequence[float], n: int) -> Array:
    """M, such that M Mᴴ solves the equations. It has as many columns as they have rank."""
    rows, diagonal = _weighted(triangles, weights, n)
    if not len(rows):
        return np.eye(n) / math.sqrt(diagonal)
    if diagonal:
        rows = np.vstack([rows, math.sqrt(diagonal) * np.eye(n)])
    F = Factorisation(rows, EPSILON["d"], rows_as_given=True)
    return np.asarray(F.columns[:, None] * F.V.conj().T / F.sigma)


def _weighted(
    triangles: Sequence[Array | None], weights: Sequence[float], n: int
) -> tuple[Array, float]:
    """B and d, such that the matrix is Bᴴ B + d I."""
    pairs = list(zip(triangles, weights, strict=True))
    rows = [math.sqrt(rho) * R for R, rho in pairs if R is not None]
    return np.vstack([np.zeros((0, n)), *rows]), sum(rho for R, rho in pairs if R is None)


def _with_identity(triangles: Sequence[Array | None], n: int) -> Factorise:
    """From the SVD of the other rows, which serves as long as their weights keep their ratios."""
    others = [i for i, R in enumerate(triangles) if R is not None]

    @lru_cache(1)
    def svd(shares: tuple[float, ...]) -> tuple[Array, Array]:
        rows, _ = _weighted([triangles[i] for i in others], shares, n)
        _, sigma, V = np.linalg.svd(rows, full_matrices=False)
        return sigma**2, V

    def factorise(weights: Sequence[float]) -> Solve:
        first = weights[others[0]] if others else 1.0
        squares, V = svd(tuple(weights[i] / first for i in others))
        d = sum(rho for R, rho in zip(triangles, weights, strict=True) if R is None)
        return partial(_in_eigenvectors, V, V.conj().T, 1 / (first * squares + d), d)

    return factorise


def _in_eigenvectors(V: Array, Vh: Array, inverses: Array, d: float, g: Array) -> Array:
    """Outside the span of the rows of V, the matrix is d I."""
    along = V @ g
    if len(V) == g.size:
        return np.asarray(Vh @ (inverses * along))
    outside = (g - Vh @ along) / d  # what rounding has left of it in the span is taken out again
    return np.asarray(outside + Vh @ (inverses * along - V @ outside))


def _is_sparse(matrices: Sequence[Matrix | None]) -> bool:
    given = [A for A in matrices if A is not None]
    return bool(given) and all(map(is_sparse, given))


def _stacked(matrices: Sequence[Matrix | None]) -> Matrix:
    from scipy.sparse import vstack

    A = vstack([A for A in matrices if A is not None], format="csr")
    return A.astype(np.result_type(A.dtype, float))


def _is_wide(A: Matrix, matrices: Sequence[Matrix | None]) -> bool:
    """Then Woodbury's identity leaves much smaller equations, with one for each row."""
    return any(K is None for K in matrices) and 2 * A.shape[0] < A.shape[1]


def _sparse(matrices: Sequence[Matrix | None], n: int) -> Factorise:
    from scipy.sparse import diags_array

    A = _stacked(matrices)
    Ah, counts = A.conj().T.tocsr(), [0 if K is None else K.shape[0] for K in matrices]

    def factorise(weights: Sequence[float]) -> Solve:
        rho = np.repeat(np.array(weights, float), counts)
        d = sum(weight for K, weight in zip(matrices, weights, strict=True) if K is None)
        if not _is_wide(A, matrices):
            return _definite(Ah @ diags_array(rho) @ A, np.full(n, d), shift=0 if d else _SHIFT)
        solve = _definite(A @ Ah, d / rho, shift=0)
        return lambda g: np.asarray(g - Ah @ solve(A @ g)) / d

    return factorise


def _definite(G: Matrix, diagonal: Array, shift: float) -> Solve:
    """For a semidefinite G, whose diagonal gains this one, and a share of itself."""
    from scipy.sparse import diags_array

    diagonal = diagonal + max(shift, EPSILON["d"] * FEW_ROUNDINGS) * G.diagonal().real
    return LU((G + diags_array(np.where(diagonal == 0, 1, diagonal))).tocsc(), definite=True).solve
