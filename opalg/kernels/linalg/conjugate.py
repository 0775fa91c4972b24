"""Conjugate gradients on one real column, or on four at once. It needs Numba."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ..runtime.blocks_of_four import aligned
from . import linalg_loops


class ConjugateGradients:
    """For S x = c, from x with the residual r. It writes to both, which are in C order.

    ``product`` gives S p and ⟨p, S p⟩. Each number is an array, with an entry for each column.
    """

    def __init__(
        self,
        product: Callable[[Array], tuple[Array, Array]],
        x: Array,
        r: Array,
        precondition: Callable[[Array], Array] | None = None,
    ) -> None:
        self.product, self.precondition = product, precondition
        self.x, self.r = x, r
        self.p = aligned(r.shape)
        self.p[...] = r if precondition is None else precondition(r)
        self.energy = _inner(r, self.p)  # ⟨r, z⟩, for the preconditioned residual z
        self.squared_size = _inner(x, x)
        self.step_size = np.zeros_like(self.energy)

    def step(self, going: Array) -> None:
        """One step in the columns that are ``going``. ``step_size`` is 0 where none is possible."""
        loops, numbers = linalg_loops(), np.zeros((3, *self.x.shape[1:]))
        q, curvature = self.product(self.p)
        going = going & (curvature > 0) & (self.energy > 0)
        self.step_size = np.divide(self.energy, curvature, out=0 * curvature, where=going)
        numbers[:1] = self.step_size
        loops.descend(self.x, self.r, self.p, q, numbers)
        energy, self.squared_size = numbers[1:].reshape(2, -1).copy()
        z = self.r
        if self.precondition is not None:
            z = np.ascontiguousarray(self.precondition(self.r))
            energy = _inner(self.r, z)
        numbers[:1] = np.divide(energy, self.energy, out=0 * energy, where=going)
        loops.turn(self.p, z, numbers)
        self.energy = energy


def _inner(u: Array, v: Array) -> Array:
    return np.atleast_1d(np.einsum("i...,i...->...", u, v))
