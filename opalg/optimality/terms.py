"""A term g(K x) of a sum, and what probing shows of it: where it is least, and its units."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, Shape, norm
from ..kernels.linalg.norms import probed_lengths

_ANY_STEP = [10.0**k for k in range(0, 65, 4)]
_NEARBY = 1e-2  # of a point's size: how far from it a step is tried out
_ALIKE = 100  # probed lengths that differ by less may be equal


class Term(NamedTuple):
    """g(K x). It has a ``prox``, which may overwrite its point, or else a ``gradient``."""

    prox: Callable[[Array, float], Array] | None
    gradient: Callable[[Array], Array] | None
    lipschitz: float
    is_set: bool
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

    def moved(self, point: Array, step: float) -> float:
        """How far the prox moves a point."""
        assert self.prox is not None
        return norm(self.prox(point.copy(), step) - point)

    def translated(self, origin: Array) -> Term:
        """g(K (origin + x))."""
        prox, gradient, at = self.prox, self.gradient, self.image(origin)
        return self._replace(
            prox=None if prox is None else lambda y, step: prox(y + at, step) - at,
            gradient=None if gradient is None else lambda y: gradient(y + at),
        )


class Distances(NamedTuple):
    """From x to a term's own minimum: by a step that nearly gets there, and by a longer one."""

    short: Array
    long: Array


def distances_to_minimum(
    term: Term, x: Array, gradient: Array, limit: float = math.inf
) -> Distances:
    """Entry by entry for a smooth term, which has this gradient. Otherwise each is one length."""
    if term.prox is None:
        length = np.abs(term.adjoint(gradient)) / (term.lipschitz * term.norm**2)
        return Distances(length, length)
    lengths = long_moves(term, term.image(x), limit * term.norm)
    return Distances(*np.reshape(lengths, (2, 1)) / term.norm)


def long_moves(term: Term, point: Array, limit: float = math.inf) -> tuple[float, float]:
    """How far two long steps of the prox move a point. Infinity past the limit, or with no minimum.

    A step is long if a longer one moves a nearby point hardly further. The point's own move may be
    rounding, which shows nothing.
    """
    length, size = term.moved(point, _ANY_STEP[0]), norm(point)
    if not length <= limit:
        return math.inf, math.inf
    if term.is_set:
        return length, length
    offset = np.random.default_rng(0).normal(size=point.shape)
    near = point + offset * (_NEARBY * size / norm(offset))
    moved, noise = term.moved(near, _ANY_STEP[0]), MANY_ROUNDINGS * EPSILON["d"] * size
    for step, longer in pairwise(_ANY_STEP):
        before, moved = moved, term.moved(near, longer)
        if noise < moved <= 2 * before:
            return term.moved(point, step), term.moved(point, longer)
    return (length, length) if moved <= noise else (math.inf, math.inf)


def slack(term: Term, x: Array) -> float:
    """How far K x can go in its set, over the entries that meet a bound within ‖x‖."""
    assert term.prox is not None
    point, lengths = term.image(x), []
    push = np.random.default_rng(0).choice([-1, 1], point.shape) * (term.norm * norm(x))
    for far in (point + push, point - push):
        stopped = term.prox(far.copy(), 1.0)
        lengths.append(norm(np.where(stopped == far, 0, stopped - point)))
    return math.hypot(*lengths) / term.norm


def column_lengths(term: Term, x: Array) -> Array:
    """Those of K, or for a smooth term those of its Hessian."""
    if term.gradient is None:
        return (
            np.ones(x.shape) if term.forward is None else probed_lengths(term.adjoint, term.shape)
        )
    slope, step = term.gradient, _NEARBY * float(np.abs(x).max()) or 1.0
    here = slope(term.image(x))
    return probed_lengths(
        lambda v: term.adjoint(slope(term.image(x + step * v)) - here) / step, x.shape
    )


def row_units(term: Term, x: Array) -> Array | float:
    """The ``relative_units`` of the rows of K, where a prox sees them."""
    if term.forward is None or term.prox is None:
        return 1.0
    return relative_units(probed_lengths(term.image, x.shape))


def relative_units(lengths: Array) -> Array:
    """1 for a row or column that is like the longest, or is empty. Less for a much shorter one."""
    return np.where(lengths > 0, np.minimum(1, _ALIKE * lengths / (lengths.max() or 1)), 1)
