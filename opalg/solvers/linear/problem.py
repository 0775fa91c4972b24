"""One right side, as the routes see it."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, double, like
from ...inputs import is_sparse
from ...iteration.options import Limits
from ...kernels.linalg.matrices import on_disk
from ...kernels.linalg.products import Products
from ...optimality.tolerance import Tolerance
from .system import MatrixFree, System


class LinearProblem(NamedTuple):
    """``A x = b``, or the ``fit`` to it, with the answer nearest to ``x0``."""

    system: System
    b: Array
    x0: Array
    fit: bool
    limits: Limits
    tolerance: Tolerance
    condition: float = 1.0  # the least that is assumed, whatever a run shows

    def residual(self, x: Array) -> Array:
        """b − A x, in double precision."""
        return double(self.b - self.system.products.forward(double(x)) if x.any() else self.b)


def damped(system: System, damp: float, *, wide: bool) -> System:
    """[A, λ I] if ``wide``, whose shortest solution holds the damped fit; and else [A; λ I]."""
    A, (m, n) = system.products, system.shape
    size = m if wide else n
    corner = like(np.array([damp]), np.empty(0, A.dtype))[0]
    if is_sparse(A.A):
        import scipy.sparse

        stack = scipy.sparse.hstack if wide else scipy.sparse.vstack
        larger = Products(stack([A.A, corner * scipy.sparse.identity(size, A.dtype)], "csr"))
    elif system.readable and not on_disk(A.A) and size == system.least:
        larger = Products(np.concatenate([A.A, corner * np.eye(size, dtype=A.dtype)], int(wide)))
    else:
        B = A.adjoint() if wide else A
        tall = MatrixFree(
            (m + n, size),
            A.dtype,
            lambda x: np.concatenate([B.forward(x), damp * x]),
            lambda y: B.backward(y[:-size]) + damp * y[-size:],
        )
        larger = Products(tall).adjoint() if wide else Products(tall)
    return System(larger, system.share)
