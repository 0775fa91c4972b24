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
_NEAR = 1e-1, 1e-3, 1e-5  # of its size: near enough for such a solver to repeat its last result
_CALLS = 30  # in which an inner solver that starts from its last result may find its way back
_GROSS = 100  # times the tolerance: a fault that overturns a verdict


def faulty_prox(
    terms: Sequence[Term], candidate: Candidate, tolerance: Tolerance, *, has_passed: bool
) -> str:
    """What is wrong with the first prox whose answers disagree with each other, if any does.

    If the candidate has passed, a prox may take some calls to settle, and a fault has to be gross.
    """
    factor, calls = (_GROSS, _CALLS) if has_passed else (1, 0)
    for i, term in enumerate(terms):
        y = candidate.multipliers[i] if candidate.multipliers else np.zeros(term.shape)
        with np.errstate(all="ignore"), UsersErrors(*TRIAL_ERRORS):
            share = factor * max(tolerance.rtol, term.rounding, ROUNDINGS * tolerance.epsilon)
            if term.prox and (fault := _fault(term, candidate.x, y, share, calls)):
                return f"the prox of terms[{i}] {fault}"
    return ""


def _fault(term: Term, x: Array, y: Array, share: float, calls: int) -> str:
    long_step, extent = term.minimum
    if not (size := term.size(x) + (extent if extent < math.inf else 0)):
        return ""
    step, allowed = min(size / (norm(y) or size), long_step), share * size

    def answer(shift: float = 0.0) -> Array:
        assert term.prox is not None
        return term.prox(step * y + term.image(x) + shift, step)

    def answer_after(*shifts: float) -> Array:
        for shift in shifts:
            answer(shift)
        p = answer()
        for _ in range(calls):
            p -= (following := answer())
            change, p = norm(p), following
            if change <= allowed / calls:
                break
        return p

    p = answer_after(far := _FAR * max(size, 1))
    for near in _NEAR[: 1 if calls else None]:
        if norm(answer_after(far, near * size / math.sqrt(y.size)) - p) > allowed:
            return "is inexact, and remembers: it gave two answers for one point"
    if (miss := term.disagreement(step * y + term.image(x), p, step)) > allowed:
        return f"is inexact, or is that of no convex function: two steps disagree by {miss:.1e}"
    return ""
