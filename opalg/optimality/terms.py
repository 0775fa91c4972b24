"""A term g(K x) of a sum: its subgradients, its units, and the distance to its own minimum."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from ..arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, Shape, inner, norm
from ..errors import NotFiniteError
from ..kernels.linalg.norms import probed_lengths

# What a prox or a gradient may raise at a trial point, or for a trial step.
TRIAL_ERRORS = NotFiniteError, np.linalg.LinAlgError

_ANY_STEP = [10.0**k for k in range(0, 65, 4)]
_NEARBY = 1e-2  # of a point's size: how far from it a step is tried out
_COARSE = 1e-10  # a prox that is no more exact than this does not work in double precision
_ALIKE = 100  # probed lengths that differ by less may be equal


class Residuals(NamedTuple):
    """What one term adds to the conditions for a minimum."""

    primal: float  # ‖K x − p‖, with each row in its own units
    gap: float  # ⟨|y|, |K x − p|⟩
    dual: Array  # Kᴴ y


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

    def subgradient_near(self, x: Array, y: Array, step: float, multiple: float = 1) -> Array:
        """That subgradient for z = K x and a multiple of y. It holds few arrays, as of images."""
        if self.prox is None:
            return self.subgradient(self.image(x), y, step)[1]
        p = self.prox(multiple * step * y + self.image(x), step)
        v = multiple * step * y + self.image(x)
        return np.divide(np.subtract(v, p, out=p), step, out=p)

    def residuals(self, x: Array, y: Array, step: float) -> Residuals:
        """Those of that point and subgradient. K x − p is the step times the change in y."""
        found = self.subgradient_near(x, y, step)
        if self.prox is None:
            return Residuals(0.0, 0.0, self.adjoint(found))
        miss = step * np.abs(found - y)
        primal, gap = norm(miss / self.row_units), inner(np.abs(found), miss)
        return Residuals(primal, gap, self.adjoint(found))

    def entry_sizes(self, y: Array) -> Array:
        """Those of the terms in each entry of Kᴴ y. With random signs they do not cancel."""
        if self.forward is None:
            return np.abs(y)
        return probed_lengths(lambda signs: self.adjoint(signs * y), self.shape)

    def changes(self, x: Array, y: Array, move: Callable[[], Array], step: float) -> Array:
        """How much each entry of Kᴴ y changes, when x makes random multiples of a move."""

        def change(v: Array) -> Array:
            point = np.abs(v, out=v).astype(x.dtype, copy=False)
            point *= move()
            point += x
            return self.adjoint(self.subgradient_near(point, y, step)) - here

        try:
            here = self.adjoint(self.subgradient_near(x, y, step))
            return probed_lengths(change, x.shape)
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

    def disagreement(self, v: Array, p: Array, step: float) -> float:
        """If p = prox(v), a shorter step takes a point between them to p too. v is overwritten."""
        assert self.prox is not None
        v += (math.pi - 1) * p
        v /= math.pi
        return norm(self.prox(v, step / math.pi) - p)

    @cached_property
    def rounding(self) -> float:
        """The share of a point that the prox's rounding may be. Its data may be single."""
        plain, zero = MANY_ROUNDINGS * EPSILON["d"], np.zeros(self.shape)
        if self.prox is None or self.is_set or (step := self.long_step(zero)) == math.inf:
            return plain
        p = self.prox(zero.copy(), step)
        is_coarse = self.disagreement(0 * p, p, step) > _COARSE * norm(p)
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
