"""Pseudoinverses from the Gram matrix, where the rank is low and clear."""

import math
from functools import partial

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, norm
from ...inputs import is_sparse
from ..runtime.threads import brief_blas
from .factorisation import staircase
from .gram import (
    Factorising,
    Scaled,
    Step,
    by_normal_equations,
    cholesky,
    condition_of,
    gram_matrix,
    probe,
)
from .matrices import beside
from .sparse_solver import Solve

_LEAST_GAIN = 4  # of a step of refinement, below which what is left is no rounding
SHIFT = 1e-12  # of a Gram matrix's diagonal. Refinement takes it out of singular values over 1e-5


def drops_only_rounding(B: Scaled, step: Step) -> bool:
    """Whether B takes to 0 what is left of a random point, once its rows' span is taken out."""
    v = probe(len(B.columns))
    rounding = FEW_ROUNDINGS * EPSILON["d"] * norm(B.backward(image := B.forward(v)))
    rounding *= norm(v) / norm(image)
    last = math.inf
    while rounding < (size := norm(image)) < last / _LEAST_GAIN:
        v, last = v - step(B, image)[0], size
        image = B.forward(v)
    return size <= rounding


def by_basic_columns(G: Array, B: Scaled) -> Factorising:
    """For a tall dense B, in any units, some of whose columns depend on others."""
    yield None
    with brief_blas(True):
        solve = (columns := _BasicColumns(G, SHIFT)).solve
    if not drops_only_rounding(B, partial(by_normal_equations, solve)):
        raise np.linalg.LinAlgError
    noise = MANY_ROUNDINGS * EPSILON["d"] * condition_of(B, solve)
    N = columns.null_space(G, B)
    for block in B.blocks():  # a light row hardly shows in G, but may not be 0 on N
        if (np.linalg.norm(block @ N, axis=1) > noise * np.linalg.norm(block, axis=1)).any():
            raise np.linalg.LinAlgError
    null = np.linalg.qr(staircase(N.T, B.columns, noise).rows.T)[0]
    return partial(_shortened, solve, null), solve


def _shortened(solve: Solve, null: Array, B: Scaled, r: Array) -> tuple[Array, Array]:
    """The step is shortest in the units of A, and y is for those too."""
    x = beside(null, B.columns * solve(B.backward(r)))
    return x / B.columns, B.forward(solve(B.columns * x))


def by_shifted_gram(B: Scaled) -> Factorising:
    """For any B whose rows and columns are alike."""
    from scipy.sparse import eye_array

    G = yield from gram_matrix(B)
    identity = eye_array(B.least) if is_sparse(G) else np.eye(B.least)
    solve = cholesky(G + SHIFT * G.diagonal().real.max() * identity)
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


class _BasicColumns:
    """Independent columns of B, which Cholesky's method with pivoting picks from G = Bᴴ B.

    It ends at pivots below this ``share`` of the first.
    """

    def __init__(self, G: Array, share: float) -> None:
        from scipy.linalg import get_lapack_funcs

        R, order, rank, _ = get_lapack_funcs("pstrf", (G,))(G, share * G.diagonal().real.max())
        if not 0 < rank < len(G):
            raise np.linalg.LinAlgError
        self.R = np.asfortranarray(R[:rank, :rank])
        self.basic, self.others = order[:rank] - 1, order[rank:] - 1  # LAPACK counts from 1

    def solve(self, v: Array) -> Array:
        """A solution of G z = v that is 0 in the other columns."""
        from scipy.linalg import cho_solve

        z = np.zeros(v.shape, np.result_type(v, self.R))
        z[self.basic] = cho_solve((self.R, False), v[self.basic], check_finite=False)
        return z

    def null_space(self, G: Array, B: Scaled) -> Array:
        """Orthonormal columns that span it."""
        N = np.eye(len(G))[:, self.others] - self.solve(G[:, self.others])
        image = np.zeros_like(N)  # G has lost digits, so this is found from B itself
        for block in B.blocks():
            image += block.conj().T @ (block @ N)
        N -= self.solve(image)
        return np.asarray(np.linalg.qr(N)[0])
