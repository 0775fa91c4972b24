"""Projections onto remembered cuts.

With d = Tx − x and γ = (g + ‖d‖²) / 2, every solution y satisfies ⟨y − x, d⟩ ≥ γ, and an exact
operator gives equality. Each class takes ``d``, a real vector, and returns the step size, and the
step as a number and a vector. It returns None if its cuts have become useless.
"""

import math

import numpy as np

from ..arrays import EPSILON, Array, norm
from ..kernels.linalg.least_distance import multipliers
from ..kernels.linalg.ring import Ring, bordered
from ..kernels.linalg.steps import Directions

CutStep = tuple[float, float, Array]


class Hyperplanes:
    """Exact cuts. The error is orthogonal to the earlier steps, so only the rest of d counts."""

    def __init__(self, memory: int | None, d: Array, compiled: bool) -> None:
        self.steps = Directions(None if memory is None else memory - 1, d, compiled)
        self.reach = 0.0  # rounding alone can make exact cuts dependent, so that proves nothing
        self.vanishing = math.sqrt(EPSILON[d.dtype.char])

    def forget(self) -> None:
        self.steps.clear()

    def step(
        self, d: Array, gamma: float, move: float, noise: float, multipliers: Array | None = None
    ) -> CutStep | None:
        """The ``multipliers`` of d, if any are given, become those of the step's vector."""
        p, squared = self.steps.add(d, move, max(noise, self.vanishing * move), multipliers)
        return (gamma / squared, gamma / squared, p) if squared else None


class HalfSpaces:
    """Inexact cuts ⟨y − x, nᵢ⟩ ≥ gapᵢ, with unit normals, about the current point x."""

    def __init__(self, memory: int | None, d: Array) -> None:
        self.normals = Ring(memory, d)
        self.gram: Array = np.zeros((0, 0))
        self.reach = 0.0  # when the cuts last contradicted each other, no solution was nearer
        self.forget()

    def forget(self) -> None:
        self.normals.clear()
        self.error = 0.0  # the rounding in a unit normal
        self.gaps: Array = np.zeros(0)
        self.active: Array = np.zeros(0, np.intp)

    def step(self, d: Array, gamma: float, move: float, noise: float) -> CutStep | None:
        place = self.normals.claim()
        row = self.normals.products(np.multiply(d, 1 / move, out=self.normals.store[place]))
        row[place] = 1
        self.gram = bordered(self.gram, place, row)
        gram = self.gram[: len(row), : len(row)]
        gaps = self.gaps if place < len(self.gaps) else np.append(self.gaps, 0)
        gaps[place] = gamma / move
        self.error = max(self.error, noise / move)
        weights, feasible = multipliers(gram, gaps, self.active[self.active != place])
        if not feasible:  # the cuts add up to one with next to no normal
            normal = norm(self.normals.combination(weights.astype(d.dtype)))
            self.reach = float(weights @ gaps) / (normal + self.error * weights.sum() + 1e-300)
            return None
        self.gaps, self.active = gaps - gram @ weights, np.flatnonzero(weights)
        return float(weights[place] / move), 1.0, self.normals.combination(weights.astype(d.dtype))
