"""First steps in the problem's own units, from how far its terms move a point."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, norm
from ...kernels.linalg.norms import probed_lengths, relative_units
from ...optimality.terms import TRIAL_ERRORS, Term

_STRIDE, _TRIES = 1e4, 8  # steps are tried so far apart, and so often
_SHARE = 1 / 8  # a term's own step moves a point by about this share of the problem's size
_NEARBY = 1e-3  # of the problem's length: the moves by which a Hessian is probed
_SECANT = 1e-6  # of a point's size: the move over which a gradient's curvature is guessed


def subgradient_sizes(terms: Sequence[Term], x0: Array, length: float) -> list[float]:
    """That of each term's Kᴴ y, at about this length from the start. 0 for a set."""
    rng, sizes = np.random.default_rng(0), [0.0] * len(terms)
    with np.errstate(all="ignore"), contextlib.suppress(*TRIAL_ERRORS):
        for i, term in enumerate(terms):
            if term.lipschitz:
                sizes[i] = term.lipschitz * term.norm**2 * length
            elif not term.is_set:
                size = length * term.norm
                point = rng.normal(size=term.shape) * (size / math.sqrt(math.prod(term.shape)))
                sizes[i] = term.norm * _slope(term, term.image(x0) + point, _SHARE * size)
    return sizes


def guessed_lipschitz(term: Term, x0: Array) -> float:
    """The curvature of a smooth term at the start, along its gradient; or 1 if none shows."""
    assert term.gradient is not None
    with contextlib.suppress(*TRIAL_ERRORS):
        z = term.image(x0)
        if size := norm(slope := term.gradient(z)):
            move = _SECANT * (norm(z) or 1)
            return norm(term.gradient(z - move / size * slope) - slope) / move or 1.0
    return 1.0


def hidden_units(term: Term, x0: Array, length: float) -> Array | float:
    """The ``relative_units`` of the rows of a smooth term's Hessian, at the start."""
    gradient, entry = term.gradient, _NEARBY * length / math.sqrt(x0.size)
    assert gradient is not None
    with np.errstate(all="ignore"), contextlib.suppress(*TRIAL_ERRORS):
        here = gradient(x0)
        return relative_units(probed_lengths(lambda v: gradient(x0 + entry * v) - here, x0.shape))
    return 1.0


def _slope(term: Term, point: Array, wanted: float) -> float:
    """The length of a subgradient, about so far from the point. 0 if the term acts like a set."""
    step, length = 1.0, term.moved(point, 1.0)
    for _ in range(_TRIES):
        if wanted / 4 < length < 4 * wanted:
            return length / step
        factor = (
            _STRIDE
            if not length
            else wanted / length
            if length < wanted
            else wanted / length / _STRIDE
        )
        step, before = step * factor, length
        length = term.moved(point, step)
        if factor < 1 and 0 < length <= before / 2:
            return length / step
    return 0.0
