"""Evidence that Σ gᵢ(Kᵢ x) has no minimum: it falls along a ray, as far as numbers can show."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import EPSILON, Array, inner, norm
from ..iteration.result import Status
from .evidence import Candidate, Verdict
from .terms import Term

_STRIDE = 4  # each trial point is so many times further out than the last
_BEYOND = 1e4  # and the last is at least so many times further out than x
_PROX_MOVE = 1e-10  # the share of a point by which a subgradient is asked to move it
_IN_DOMAIN = 100  # a point that moves so many times further is outside a function's domain
_FADED = EPSILON["d"] ** 3  # no slope that ends at a true minimum passes through so small a share


def check_descent(terms: Sequence[Term], candidate: Candidate, scale: float) -> Verdict:
    """The sum must fall at each stride, until the data's ``scale`` is lost in rounding.

    Where an infimum is not attained, the slope fades before that, and never turns.
    """
    x, move, multipliers = candidate.x, candidate.descent, candidate.multipliers
    assert move is not None and multipliers is not None
    largest = max(term.norm * norm(y) for term, y in zip(terms, multipliers, strict=True))
    direction, first = move, _slope(terms, x + move, move, largest)
    slope, end = first, max(_BEYOND * norm(x), scale / EPSILON["d"])
    while slope < 0:
        if slope > _FADED * first or norm(move) > end:
            return Verdict(Status.DIVERGED)
        move = _STRIDE * move
        slope = _slope(terms, x + move, direction, largest)
    return Verdict(None)


def _slope(terms: Sequence[Term], x: Array, direction: Array, largest: float) -> float:
    """That of the sum along the direction, from above. Subgradients have about the size given."""
    slope = 0.0
    for term in terms:
        step = _PROX_MOVE * norm(x) * term.norm**2 / (largest or 1) or 1.0
        y = term.subgradient(x, np.zeros(()), step)
        allowed = (1 if term.is_set else _IN_DOMAIN) * _PROX_MOVE * term.size(x)
        if term.prox is not None and step * norm(y) > allowed:
            return math.inf
        if not term.is_set:
            rounding = 0.0 if term.prox is None else EPSILON["d"] * norm(term.image(x)) / step
            slope += inner(y, along := term.image(direction)) + rounding * norm(along)
        del y
    return slope
