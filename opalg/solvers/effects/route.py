"""The route on several ``Centred`` sets: absorbing fixed effects from a large panel.

Every iterate differs from the start by a sum of group effects, so the work is done on those, by
conjugate gradients. That is what sweeps with memory do on the rows, for a fraction of the cost.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, cast

import numpy as np

from ...arrays import EPSILON, Array, Shape
from ...iteration.state import IterationState
from ...kernels.linalg.conjugate import ConjugateGradients
from ...kernels.linalg.groups import WORTH_COMPILING
from ...kernels.runtime.blocks_of_four import aligned, from_fours, in_fours
from ...kernels.runtime.threads import each
from ...optimality.evidence import Candidate
from ...sets.affine import Centred, grouping
from ...sets.base import Set, built_in_form
from ..blocks import side_by_side
from ..points.problem import LUCK, Intersection
from ..search import Events, unwatched
from . import panel_loops
from .panel import Panel

_TINY_WEIGHT = 1e-6  # a weight below this share of the largest can hide an error in its row
_MARGIN = 10  # by default the run aims so far below the tolerance
_AIM = 0.9  # the share of any goal that is reached, as the check's own sums round differently
_SINGLE_RTOL = 1e-7  # the rounding of a float32 answer
_ROUNDINGS = 16  # of the point, below which a residual is noise
_OFFSET = 10  # a start so many times larger than its residuals leaves rounding to absorb again
_RESTARTS = 5  # each follows a gain of several digits
_REVIEW, _GAIN = 4, 10  # a poorly connected panel gains less than a digit in four steps


def suits(sets: Sequence[Set], x0: Array, weights: Array | None) -> bool:
    """Whether the sets are fixed effects with the same weights, one for each row of real data."""
    effects = [grouping(M)[1] for M in map(built_in_form, sets) if isinstance(M, Centred)]
    if len(effects) < max(len(sets), 2) or x0.dtype.kind != "f":
        return False
    if weights is not None and weights.shape != (len(x0), *[1] * (x0.ndim - 1)):
        return False
    if not all(np.array_equal(cast(Array, other), cast(Array, effects[0])) for other in effects):
        return False
    has_tiny_weight = weights is not None and weights.min() < _TINY_WEIGHT
    return (
        (has_tiny_weight or len(x0) >= WORTH_COMPILING)
        and len(x0) < 2**32
        and panel_loops() is not None
    )


def by_effects(problem: Intersection, weights: Array | None, best: Candidate) -> Events:
    """In the variables √w x. The multipliers are each set's effects, by group and column."""
    x0, groupings = problem.x0, [grouping(cast(Centred, M)) for M in problem.sets]
    table, normal = x0.reshape(len(x0), -1), None if groupings[0][1] is None else groupings[0][1][0]
    s = None if weights is None else np.sqrt(weights)[:, None]
    if s is not None:
        normal, table = (1.0 if normal is None else normal) / s[:, 0], table * s
    panel = Panel([labels for labels, _ in groupings], normal)
    weakest = 1.0 if normal is None else float(normal.min() / normal.max()) ** 2

    def unscaled(y: Array) -> Array:
        return (y if s is None else y / s).reshape(x0.shape)

    y, effects = yield from _absorbed(problem, panel, table, weakest, unscaled)
    error = None
    if weakest < _TINY_WEIGHT:  # solve again, from a start that differs by random effects
        rng, sizes = np.random.default_rng(0), unscaled(y).reshape(y.shape).std(axis=0)
        pairs = zip(groupings, effects, strict=True)
        probe = sum(rng.standard_normal(len(beta))[labels] for (labels, _), beta in pairs)
        start = y + np.outer(probe * normal / np.median(normal), sizes)  # type: ignore[operator,arg-type]
        again = (yield from unwatched(_absorbed(problem, panel, start, weakest, unscaled)))[0]
        error = LUCK * unscaled(again - y)
    yield Candidate(unscaled(y), effects, error=error)


def _absorbed(
    problem: Intersection,
    panel: Panel,
    table: Array,
    weakest: float,
    view: Callable[[Array], Array],
) -> Generator[IterationState, object, tuple[Array, list[Array]]]:
    """What is left of the columns, and the effects that were taken from them."""
    limits, count, rows = problem.limits, table.shape[1], panel.sort(table)
    rtol = limits.rtol
    if rtol is None:
        single = problem.tolerance.epsilon > EPSILON["d"]
        rtol = _SINGLE_RTOL if single else problem.tolerance.rtol / _MARGIN
    if weakest < _TINY_WEIGHT:
        rtol *= math.sqrt(weakest)
    pieces = [np.array(rows[:, 0], float)] if count == 1 else in_fours(rows)
    blocks = [_PanelBlock(panel, x, rtol, limits.atol, weakest < _TINY_WEIGHT) for x in pieces]

    def whole(pieces: Sequence[Array]) -> Array:
        return pieces[0][:, None] if count == 1 else from_fours(pieces, count)

    def points() -> Array:
        return panel.unsort(whole(each([block.point for block in blocks])))

    for k, state in enumerate(side_by_side(blocks, problem.x0, lambda: view(points()))):
        yield state
        if k > limits.max_iter:
            break
    means, taken = whole([b.means for b in blocks]), whole([b.taken for b in blocks])
    return points(), panel.effects(means, taken)


class _PanelBlock:
    """One column, or four, each with its own goal. It owns ``x``."""

    def __init__(self, panel: Panel, x: Array, rtol: float, atol: float, weak_links: bool) -> None:
        self.panel, self.x, self.rtol, self.atol = panel, x, rtol, atol
        self.means = aligned((len(panel.squares), *x.shape[1:]))
        self.taken = np.zeros((panel.size, *x.shape[1:]))  # the other effects, so far as x has them
        self.guess = (panel.by_two_effects if weak_links else None) or panel.by_diagonal
        self.cost = len(panel.labels) + 1
        self.k, self.restarts = 0, 0
        self.before: Array | float = math.inf

    def begin(self) -> None:
        given = np.einsum("i...,i...", self.x, self.x)
        r, squared = self.panel.absorb(self.taken, self.x, self.means)
        if (given > _OFFSET**2 * squared).any():
            r, squared = self.panel.absorb(self.taken, self.x, self.means)
        self.floor = _ROUNDINGS * EPSILON["d"] * np.sqrt(squared)
        self.given = np.atleast_1d(given)
        self._start(r, squared)

    def _restart(self) -> None:
        """Take the effects so far from x, and go on from the true residual."""
        self.taken += self.method.x
        self.restarts += 1
        self._start(*self.panel.absorb(self.method.x, self.x, self.means))

    def _start(self, r: Array, squared: Array) -> None:
        self.method = ConjugateGradients(self.panel.product, aligned(r.shape), r, self.guess)
        self.squared = np.atleast_1d(squared)
        self._measure()
        finished = bool(self.met.all()) or self.restarts > _RESTARTS
        self.done = finished and bool(self.rtol or self.atol)

    def _measure(self) -> None:
        # The energy estimates the squared error, and the other sum is the distance from the sets.
        outside = (self.method.r.T**2 / self.panel.totals).sum(axis=-1)
        self.residuals = np.sqrt(np.maximum(self.method.energy, outside))
        self.sizes = np.sqrt(np.maximum(self.squared, 0))
        moved = np.sqrt(np.maximum(self.given - self.squared, 0))
        goal = np.maximum(self.rtol * np.minimum(self.sizes, moved), self.floor) + self.atol
        self.met = self.residuals <= _AIM * goal

    def step(self) -> None:
        energy = self.method.energy
        self.method.step(~self.met)
        self.squared, self.k = self.squared - self.method.step_size * energy, self.k + 1
        self._measure()
        if self.met.all() or not self.method.step_size.any() or self._finds_a_better_guess():
            self._restart()

    def _finds_a_better_guess(self) -> bool:
        if self.k % _REVIEW or self.guess != self.panel.by_diagonal:
            return False
        left, before = np.where(self.met, 0, self.residuals), self.before
        self.before = left
        if not (_GAIN * left > before).any() or (better := self.panel.by_two_effects) is None:
            return False
        self.guess = better
        return True

    def point(self) -> Array:
        if not self.method.x.any():
            return self.x
        self.panel.absorb(self.method.x, x := self.x.copy(), aligned(self.means.shape))
        return x


class EffectNormals(Sequence[Array]):
    """Each set's normal, which is made from its effects only when it is asked for."""

    def __init__(self, sets: Sequence[Centred], effects: Sequence[Array], shape: Shape) -> None:
        self.sets, self.effects, self.shape = sets, effects, shape

    def __len__(self) -> int:
        return len(self.sets)

    def __getitem__(self, i: Any) -> Any:
        labels, normals = grouping(self.sets[i])
        return (self.effects[i][labels] * (1.0 if normals is None else normals.T)).reshape(
            self.shape
        )
