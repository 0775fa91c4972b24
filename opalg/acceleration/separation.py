"""Quicker ways to evidence that there is no solution, for runs that make no headway."""

import itertools
from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np

from ..arrays import Array, double, norm, real_vector, rounding
from ..iteration.iteration import Iteration
from ..iteration.method import iteration_of
from ..iteration.state import IterationState
from ..kernels.linalg.least_distance import multipliers
from ..operators.algebra import Operator
from ..operators.questions.costs import cost
from ..operators.questions.planning import plan
from ..operators.questions.running import projections
from .anderson import Anderson


def with_separation(iteration: Iteration, op: Operator) -> Iteration:
    """The iteration, with the steady form of ``op`` to run beside it.

    Mixing brings that to rest sooner. If it is slow to, cuts are gathered beside it.
    """

    def run(other: Operator, x: Array) -> Iteration:
        mixing = iteration_of(Anderson(other, 10), x)
        return attrs.evolve(mixing, stream=lambda x: _with_cuts(mixing.stream(x), other))

    geometry = attrs.evolve(iteration.geometry, projections=partial(projections, op, run=run))
    return attrs.evolve(iteration, geometry=geometry)


def _with_cuts(states: Iterator[IterationState], op: Operator) -> Iterator[IterationState]:
    yield from itertools.islice(states, 18)
    yield (state := next(states))
    apply, cuts = plan(op), Haugazeau(double(state.x))
    for state in states:
        if cuts.is_useful:
            image, decrease = apply(x := cuts.point)
            if image.dtype == x.dtype:
                d = image - x
                cuts.add(
                    d, (decrease + norm(d) ** 2) / 2, rounding(x, norm(x) + abs(decrease) ** 0.5)
                )
        bound = max(state.distance_bound, cuts.bound - norm(state.x - cuts.anchor))
        yield attrs.evolve(state, distance_bound=bound, projections=state.projections + cost(op))


class Haugazeau:
    """Haugazeau's method with memory: the point of the remembered cuts nearest to an anchor.

    No solution is nearer to the anchor than ``bound``. If there is none, the point is driven
    outwards until the cuts contradict each other.
    """

    def __init__(self, anchor: Array, memory: int = 60) -> None:
        self.anchor, self.point, self.bound, self.is_useful = anchor, anchor, 0.0, True
        size = real_vector(anchor).size
        count = max(min(memory, 2 * size + 2, 2**22 // size), 4)
        self.normals, self.gram = np.zeros((count, size)), np.zeros((count, count))
        self.gaps, self.errors, self.weights = np.zeros((3, count))
        self.born, self.clock = np.zeros(count, int), 0

    def add(self, d: Array, gamma: float, noise: float) -> None:
        """The cut ⟨y − point, d⟩ ≥ gamma, where ``d`` may be off by ``noise``."""
        if not (gamma > 0 and (move := norm(d)) + noise < 1e140):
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
