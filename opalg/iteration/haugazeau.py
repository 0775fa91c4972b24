"""Haugazeau's method with memory, which bounds the distance to a solution from below.

It shows that sets do not meet where their cycle of projections is slow to close.
"""

import numpy as np

from ..arrays import Array, norm, real_vector, rounding
from ..kernels.linalg.least_distance import multipliers
from .state import IterationState

_MEMORY, _LEAST_MEMORY = 60, 4  # cuts
_MOST_NUMBERS = 2**22  # in all the cuts, which is 32 MiB
_LARGEST = 1e140  # the square of a longer move would soon overflow


class Haugazeau:
    """The point of the remembered cuts that is nearest to an anchor.

    No solution is nearer to the anchor than ``bound``. If there is none, the point is driven
    outwards until the cuts contradict each other.
    """

    def __init__(self, anchor: Array) -> None:
        self.anchor, self.point, self.bound, self.is_useful = anchor, anchor, 0.0, True
        size = real_vector(anchor).size
        count = max(min(_MEMORY, 2 * size + 2, _MOST_NUMBERS // size), _LEAST_MEMORY)
        self.normals, self.gram = np.zeros((count, size)), np.zeros((count, count))
        self.gaps, self.errors, self.weights = np.zeros((3, count))
        self.born, self.clock = np.zeros(count, int), 0

    def add(self, state: IterationState, d: Array) -> None:
        """The cut ⟨y − point, d⟩ ≥ γ, from the state at the point and its move."""
        move, noise = state.move, rounding(state.x, state.size + state.residual)
        gamma = state.distance_bound * (move + noise)
        if not (gamma > 0 and move + noise < _LARGEST):
            self.is_useful = False  # the point is a solution
            return
        away = real_vector(self.point - self.anchor)
        if move <= noise:
            self.bound = max(self.bound, gamma / (move + noise) - norm(away))
            self.is_useful = False
            return
        normal = real_vector(d) / move
        gap = gamma / move + float(normal @ away) - noise / move * norm(away)
        self._store(self._free_place(), normal, gap, noise / move)
        weights, feasible = multipliers(self.gram, self.gaps, np.flatnonzero(self.weights))
        if not feasible:
            weights = self._sharpened(weights)
        step = weights @ self.normals
        slope = norm(step) + float(weights @ self.errors)
        self.bound = max(self.bound, float(weights @ self.gaps) / slope if slope else 0.0)
        if feasible:
            self.weights = weights
            self.point = self.anchor + step.view(self.anchor.dtype).reshape(self.anchor.shape)
        else:  # so nearly contradictory that they cannot be built on: begin again from here
            self.gaps[:] = self.weights[:] = self.born[:] = 0

    def _free_place(self) -> int:
        if self.weights.all():  # their sum stands for them all
            total = self.weights @ self.normals
            length, weights, self.weights = norm(total), self.weights, np.zeros(len(self.gaps))
            self._store(0, total / length, *(np.array([self.gaps, self.errors]) @ weights / length))
            self.weights[0] = length
        return int(np.where(self.weights > 0, self.clock + 1, self.born).argmin())

    def _store(self, place: int, normal: Array, gap: float, error: float) -> None:
        self.clock += 1
        self.normals[place], self.born[place] = normal, self.clock
        self.gaps[place], self.errors[place] = gap, error
        self.gram[place] = self.gram[:, place] = self.normals @ normal

    def _sharpened(self, ray: Array) -> Array:
        """The Gram matrix holds only half of the digits with which the normals cancel."""
        used = np.flatnonzero(ray)
        others = used[used != ray.argmax()]
        ray[others] -= np.linalg.lstsq(self.normals[others].T, ray @ self.normals, rcond=None)[0]
        return np.maximum(ray, 0)
