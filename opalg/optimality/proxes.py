"""Whether a prox is one, near an answer. The check of a minimum rests on that."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, norm
from ..boundary import UsersErrors
from .evidence import Candidate
from .terms import TRIAL_ERRORS, Term
from .tolerance import ROUNDINGS, Tolerance

_FAR = 1e3  # times the point's size, or times 1: further than an inner solver's tolerance reaches
_NEAR = 0.1  # of the point's size: near enough for such a solver to be content with its last result
_CALLS = 30  # in which an inner solver that starts from its last result may find its way back
_GROSS = 100  # times the tolerance: a fault that the rounding of a sound prox cannot explain


def faulty_prox(
    terms: Sequence[Term], candidate: Candidate, tolerance: Tolerance, *, has_passed: bool
) -> str:
    """What is wrong with the first prox whose answers disagree with each other, if any does.

    The fault has to be gross, or else large enough to explain why the candidate has not passed.
    """
    x, multipliers = candidate.x, candidate.multipliers
    for i, (term, y) in enumerate(zip(terms, multipliers, strict=True) if multipliers else ()):
        with np.errstate(all="ignore"), UsersErrors(*TRIAL_ERRORS):
            share = max(tolerance.rtol, term.rounding, ROUNDINGS * tolerance.epsilon)
            if term.prox and (fault := _fault(term, x, y, share * (_GROSS if has_passed else 1))):
                return f"the prox of terms[{i}] {fault}"
    return ""


def _fault(term: Term, x: Array, y: Array, share: float) -> str:
    z, size = term.image(x), term.size(x)
    if (step := term.long_step(z)) < math.inf:
        size += term.moved(z, step)
    if not size:
        return ""
    step, allowed = min(size / (norm(y) or size), step), share * size
    far, near = z + _FAR * max(size, 1), z + _NEAR * size / math.sqrt(z.size)

    def answer_after(*points: Array) -> tuple[Array, Array]:
        for point in points:
            term.subgradient(point, y, step)
        found = term.subgradient(z, y, step)
        for _ in range(_CALLS):
            found, last = term.subgradient(z, y, step), found[0]
            if norm(found[0] - last) <= allowed / _CALLS:
                break
        return found

    p, slope = answer_after(far)
    if norm(answer_after(far, near)[0] - p) > allowed:
        return "is inexact, and remembers: it gave two answers for one point"
    if (miss := term.disagreement(p, slope, step)) > allowed:
        return f"is inexact, or is that of no convex function: two steps disagree by {miss:.1e}"
    return ""
