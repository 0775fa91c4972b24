"""The equations of a nearest point on some rows."""

import numpy as np

from ..arrays import Array
from ..inputs import is_sparse
from ..kernels.linalg.matrices import Matrix

_SMALL = 4000  # unknowns and rows, for which minimum degree ordering is quick even with dense rows


def saddle_point(B: Matrix, top: Array, bottom: Array, shift: float) -> tuple[Array, Array]:
    """δ − Bᵀ μ = top and B δ + shift μ = bottom."""
    m, n = B.shape
    if not is_sparse(B):
        U, sigma, V = np.linalg.svd(B, full_matrices=False)
        misses = bottom - B @ top
        along = misses @ U
        c = along / (sigma * sigma + shift)
        return top + (sigma * c) @ V, U @ c + (misses - U @ along) * ((m > n) / shift)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    i, j, diagonal = np.repeat(np.arange(n, n + m), np.diff(B.indptr)), B.indices, np.arange(n + m)
    data = np.concatenate([B.data, B.data, np.ones(n), np.full(m, -shift)])
    K = csc_array((data, (np.concatenate([i, j, diagonal]), np.concatenate([j, i, diagonal]))))
    try:
        factors = splu(K, "MMD_AT_PLUS_A" if n + m <= _SMALL else "COLAMD", diag_pivot_thresh=0.01)
    except RuntimeError:  # rounding has made it singular
        return np.zeros(n), np.zeros(m)
    right = np.concatenate([top, bottom])
    z = factors.solve(right)
    z += factors.solve(right - K @ z)
    return z[:n], -z[n:]
