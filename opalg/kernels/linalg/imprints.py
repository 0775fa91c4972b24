"""Noticing that a caller has changed a matrix, which is held by reference and has been measured."""

import numpy as np

from ...arrays import MANY_ROUNDINGS, Array, epsilon_of
from ...inputs import floating_type
from ..runtime.threads import brief_blas
from .matrices import Matrix, product


class Imprint:
    """A matrix, and its product with a random vector."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.image = self._product()

    def _product(self) -> Array:
        v = np.random.default_rng(0).uniform(-1, 1, self.matrix.shape[1])
        # BLAS's threads would go on spinning, on the cores that the first sweeps need.
        with np.errstate(all="ignore"), brief_blas():
            return product(self.matrix, v.astype(floating_type(self.matrix.dtype)))

    def has_changed(self) -> bool:
        """By more than another order of the sums could explain."""
        epsilon, sizes = epsilon_of(self.image), np.abs(self.image)
        allowed = epsilon**0.5 * sizes + MANY_ROUNDINGS * epsilon * sizes.max()
        return not (np.abs(self._product() - self.image) <= allowed).all()
