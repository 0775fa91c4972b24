"""From multipliers that nearly cancel to ones that cancel to rounding."""

from collections.abc import Iterator

import numpy as np

from ..arrays import EPSILON, Array, inner
from ..kernels.linalg.matrices import as_dense_or_csr, size_product
from ..kernels.linalg.scaling import scaled
from .constraints import Constraints
from .saddle import saddle_point

_ROUNDS = 12  # each drops some rows, or gains several digits
_VANISHES = 1e-3  # a multiplier that shrinks to this share of itself was only noise


def polished(C: Constraints, ray: Array) -> Iterator[Array]:
    """Each multiplier changes by a share of itself, so that it keeps its sign or goes to 0."""
    cancelled = np.zeros(C.n, bool)  # the columns that no bound makes up for
    for _ in range(_ROUNDS):
        whole = C.completed(ray)
        if inner(whole, C.sides(whole)) <= 0:  # cancelling better would prove nothing
            return
        ray, rows = whole[: C.m], np.flatnonzero(whole[: C.m])
        terms = size_product(C.transposed, abs(ray) * C.scales)
        cancelled |= whole[C.m :] == 0
        if not (columns := np.flatnonzero(cancelled & (terms > 0))).size:
            return
        B = as_dense_or_csr(C.unit_rows[rows][:, columns].T)
        B = scaled(B, rows=1 / terms[columns], columns=ray[rows])
        shares = saddle_point(B, np.ones(len(rows)), np.zeros(len(columns)), EPSILON["d"])[0]
        ray[rows] *= np.where(shares > _VANISHES, shares, 0)
        yield ray
