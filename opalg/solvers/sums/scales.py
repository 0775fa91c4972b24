"""A first step in the problem's own units, from how far its proxes move a point."""

import contextlib
import math

import numpy as np

from ...arrays import Array, norm
from ...errors import NotFiniteError
from ...optimality.terms import Term
from .problem import SumOfTerms

_STRIDE, _TRIES = 1e4, 8  # steps are tried so far apart, and so often
_SHARE = 1 / 8  # a term's own step moves a point by about this share of the problem's size


def natural_step(problem: SumOfTerms) -> float:
    """The problem's length over its shortest subgradient, which the others have to balance."""
    x0, terms = problem.x0, [term for term in problem.terms if term.prox is not None]
    with np.errstate(all="ignore"), contextlib.suppress(NotFiniteError, np.linalg.LinAlgError):
        length = max([norm(x0), *problem.misses()]) or 1.0
        rng, subgradients = np.random.default_rng(0), [problem.lipschitz * length]
        for term in (term for term in terms if not term.is_set):
            size = length * term.norm
            offset = rng.normal(size=term.shape) * (size / math.sqrt(math.prod(term.shape)))
            subgradients.append(term.norm * _slope(term, term.image(x0) + offset, _SHARE * size))
        return length / min(filter(None, subgradients), default=length)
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
