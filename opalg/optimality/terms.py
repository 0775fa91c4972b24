"""A term g(K x) of a sum: its subgradients, its units, and the distance to its own minimum."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import attrs
import numpy as np

from ..arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, Shape, norm
from ..errors import NotFiniteError
from ..kernels.linalg.norms import probed_lengths

# What a prox or a gradient may raise at a trial point, or for a trial step.
TRIAL_ERRORS = NotFiniteError, np.linalg.LinAlgError

_ANY_STEP = [10.0**k for k in range(0, 65, 4)]
_NEARBY = 1e-2  # of a point's size: how far from it a step is tried out
_COARSE = 1e-10  # a prox that is no more exact than this does not work in double precision
_ALIKE = 100  # probed lengths that differ by less may be equal


@attrs.frozen(eq=False, slots=False)
class Term:
    """g(K x). It has a ``prox``, which may overwrite its point, or else a ``gradient``."""

    prox: Callable[[Array, float], Array] | None
    gradient: Callable[[Array], Array] | None
    lipschitz: float | None  # of the gradient, if that is known
    is_set: bool
    domain: Shape  # of x
    shape: Shape  # of K x
    forward: Callable[[Array], Array] | None = None  # None for the identity
    backward: Callable[[Array], Array] | None = None
    norm: float = 1.0

    def image(self, x: Array) -> Array:
        """K x, which may be x itself."""
        return x if self.forward is None else self.forward(x)

    def adjoint(self, y: Array) -> Array:
        """Kᴴ y, which may be y itself."""
        return y if self.backward is None else self.backward(y)

    def subgradient(self, z: Array, y: Array, step: float) -> tuple[Array, Array]:
        """A point p and a subgradient there. They are z and y, if y is a subgradient at z.

        For any v, the point p = prox(v) has the subgradient (v − p) / step. Here v = z + step y.
        """
        if self.gradient is not None:
            return z, self.gradient(z)
        assert self.prox is not None
        v = step * y + z
        p = self.prox(v.copy(), step)
        return p, (v - p) / step

    def miss_and_subgradient(self, x: Array, y: Array, step: float) -> tuple[Array, Array]:
        """|K x − p| for that point p, and the subgradient there."""
        p, y = self.subgradient(z := self.image(x), y, step)
        return np.abs(z - p), y

    def entry_sizes(self, y: Array) -> Array:
        """Those of the terms in each entry of Kᴴ y. With random signs they do not cancel."""
        if self.forward is None:
            return np.abs(y)
        return probed_lengths(lambda signs: self.adjoint(signs * y), self.shape)

    def changes(self, x: Array, y: Array, move: Array, step: float) -> Array:
        """How much each entry of Kᴴ y changes, when x makes random multiples of this move."""

        def dual(point: Array) -> Array:
            return self.adjoint(self.subgradient(self.image(point), y, step)[1])

        try:
            here = dual(x)
            return probed_lengths(lambda v: dual(x + np.abs(v) * move) - here, x.shape)
        except TRIAL_ERRORS:  # x is at the edge of a gradient's domain
            return np.zeros(x.shape)

    def moved(self, point: Array, step: float) -> float:
        """How far the prox moves a point."""
        assert self.prox is not None
        return norm(self.prox(point.copy(), step) - point)

    def long_step(self, point: Array) -> float:
        """One that takes a point about to the minimum. Infinity if there is no minimum.

        A longer step moves a nearby point hardly further. The point's own move may be rounding,
        which shows nothing.
        """
        if self.is_set:
            return 1.0
        near, size = np.random.default_rng(0).normal(size=point.shape), norm(point)
        near = near * (_NEARBY * size / norm(near)) + point
        moved, noise = self.moved(near, _ANY_STEP[0]), MANY_ROUNDINGS * EPSILON["d"] * size
        with contextlib.suppress(*TRIAL_ERRORS):  # a step may overflow
            for step, longer in pairwise(_ANY_STEP):
                before, moved = moved, self.moved(near, longer)
                if noise < moved <= 2 * before:
                    return step
        return 1.0 if moved <= noise else math.inf

    def distance_to_minimum(self, point: Array) -> float:
        """How far that step moves the point."""
        return self.moved(point, step) if (step := self.long_step(point)) < math.inf else math.inf

    def disagreement(self, p: Array, y: Array, step: float) -> float:
        """0 for an exact prox, if a step has given the point p and the subgradient y."""
        return norm(self.subgradient(p, y, step / math.pi)[0] - p)

    @cached_property
    def rounding(self) -> float:
        """The share of a point that the prox's rounding may be. Its data may be single."""
        plain, zero = MANY_ROUNDINGS * EPSILON["d"], np.zeros(self.shape)
        if self.prox is None or self.is_set or (step := self.long_step(zero)) == math.inf:
            return plain
        p, y = self.subgradient(zero, zero, step)
        is_coarse = self.disagreement(p, y, step) > _COARSE * norm(p)
        return FEW_ROUNDINGS * EPSILON["f"] if is_coarse and p.any() else plain

    @cached_property
    def column_units(self) -> Array | float:
        """The length of each column of K beside ‖K‖; or just 1, if they are alike."""
        return (
            1.0
            if self.forward is None
            else relative_units(probed_lengths(self.adjoint, self.shape))
        )

    @cached_property
    def row_units(self) -> Array | float:
        """The same for its rows."""
        return (
            1.0 if self.forward is None else relative_units(probed_lengths(self.image, self.domain))
        )

    @cached_property
    def gain(self) -> float:
        """How far K x moves for a unit move along the shortest column."""
        return self.norm * float(np.min(self.column_units))

    def size(self, x: Array) -> float:
        """That of the terms in K x, which may cancel."""
        return self.norm * norm(self.column_units * x)

    def translated(self, origin: Array) -> Term:
        """g(K (origin + x))."""
        prox, gradient, at = self.prox, self.gradient, self.image(origin)
        return attrs.evolve(
            self,
            prox=None if prox is None else lambda y, step: prox(y + at, step) - at,
            gradient=None if gradient is None else lambda y: gradient(y + at),
        )


def relative_units(lengths: Array) -> Array | float:
    """1 for a row or column that is like the longest, or is empty. Less for a much shorter one."""
    units = np.where(lengths > 0, np.minimum(1, _ALIKE * lengths / (lengths.max() or 1)), 1)
    return units if units.min() < 1 else 1.0
