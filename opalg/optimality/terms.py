"""A term g(K x) of a sum: its subgradients, its own minimum, and its units."""

import contextlib
import math
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from ..arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, Shape, norm
from ..errors import NotFiniteError
from ..kernels.linalg.norms import probed_lengths, relative_units

TRIAL_ERRORS = NotFiniteError, np.linalg.LinAlgError  # of a term, at a trial point or step
_STEPS = [10.0**k for k in range(0, 65, 4)]
_COARSE = 1e-10  # a prox that is no more exact than this does not work in double precision


@attrs.frozen(eq=False, slots=False)
class Term:
    """g(K x). It has a ``prox``, which may overwrite its point, or else a ``gradient``."""

    prox: Callable[[Array, float], Array] | None
    gradient: Callable[[Array], Array] | None
    lipschitz: float | None  # of the gradient, if that is known
    is_set: bool
    domain: Shape  # of x
    shape: Shape  # of K x
    has_map: bool = False
    image: Callable[[Array], Array] = np.asarray  # K x, which may be x itself
    adjoint: Callable[[Array], Array] = np.asarray
    norm: float = 1.0
    epsilon: float = EPSILON["d"]  # the precision of an operator, or of a set among other data

    def subgradient(self, x: Array, y: Array, step: float) -> Array:
        """A true one near K x, which is y itself if y is one at K x.

        For v = K x + step y, the point p = prox(v) has the subgradient (v − p) / step.
        """
        if self.gradient is not None:
            return self.gradient(self.image(x))
        assert self.prox is not None
        p = self.prox(step * y + self.image(x), step)  # to make v twice spares the memory of one
        return np.divide(np.subtract(step * y + self.image(x), p, out=p), step, out=p)

    @cached_property
    def minimum(self) -> tuple[float, float]:
        """A step that takes 0 about to the term's minimum, and how far: infinity if there is none.

        With that step, a longer one goes hardly further. A set or a gradient needs no step.
        """
        if self.is_set or self.prox is None:
            return math.inf, self.moved(np.zeros(self.shape), 1.0)
        step, move = 1.0, 0.0
        with contextlib.suppress(*TRIAL_ERRORS):  # single precision overflows before the last
            for longer in _STEPS:
                if 0 < (further := self.moved(np.zeros(self.shape), longer)) <= 2 * move:
                    return step, move
                step, move = longer, further
        return step, move and math.inf

    def moved(self, z: Array, step: float) -> float:
        """How far the prox moves a point."""
        return 0.0 if self.prox is None else norm(self.prox(z.copy(), step) - z)

    @cached_property
    def rounding(self) -> float:
        """The share of a point that the prox's rounding may be. Its data may be in single."""
        step, distance = self.minimum
        if self.prox is not None and not self.is_set and 0 < distance < math.inf:
            p = self.prox(np.zeros(self.shape), step)
            if self.disagreement(0 * p, p, step) > _COARSE * distance:
                return FEW_ROUNDINGS * EPSILON["f"]
        return MANY_ROUNDINGS * EPSILON["d"]

    def disagreement(self, v: Array, p: Array, step: float) -> float:
        """If p = prox(v), a shorter step takes a point between the two to p as well."""
        assert self.prox is not None
        return norm(self.prox((v - p) / math.pi + p, step / math.pi) - p)

    @cached_property
    def column_units(self) -> Array | float:
        return relative_units(probed_lengths(self.adjoint, self.shape)) if self.has_map else 1.0

    @cached_property
    def row_units(self) -> Array | float:
        return relative_units(probed_lengths(self.image, self.domain)) if self.has_map else 1.0

    @cached_property
    def gain(self) -> float:
        """How far K x moves for a unit move along the shortest column."""
        return self.norm * float(np.min(self.column_units))

    def size(self, x: Array) -> float:
        """That of the terms in K x, which may cancel."""
        return self.norm * norm(self.column_units * x)
