"""The columns of a tall matrix that depend on others, as dummy variables do, in any units."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from .factorisation import staircase


class BasicColumns:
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

    def null_space(self, G: Array, blocks: Iterable[Array], units: Array, noise: float) -> Array:
        """Orthonormal columns for the unknowns in these units. ``blocks`` are the rows of B."""
        N = np.eye(len(G))[:, self.others] - self.solve(G[:, self.others])
        image = np.zeros_like(N)  # G has lost digits, so this is found from B itself
        for block in blocks:
            image += block.conj().T @ (block @ N)
        N -= self.solve(image)
        rows = staircase(np.linalg.qr(N)[0].T, units, noise).rows
        return np.asarray(np.linalg.qr(rows.T)[0])
