"""The method for smooth terms and one prox: FISTA, restarted when a step turns against it."""

import math

from ...arrays import inner, norm
from ...optimality.evidence import Candidate
from .problem import IsDue, Iterate, Iterates, SumOfTerms

_SAFE = 0.9  # the share of 1 / L that is taken, where L rests on a rough norm
_GROWTH, _LONGEST = 2, 1e30  # with no smooth term the step grows, until it is so many times longer


def by_forward_backward(problem: SumOfTerms, start: Candidate, is_due: IsDue) -> Iterates:
    """It needs no multipliers."""
    x = y = start.x
    is_rough = any(problem.terms[i].has_map for i in problem.smooth)
    first = (_SAFE if is_rough else 1) / problem.lipschitz if problem.smooth else problem.step
    step, t = first, 1.0

    while True:
        u = y - step * problem.gradient(y)
        point, multipliers = problem.primal_step(u, step, with_multiplier=is_due())
        d, gained, x = point - y, point - x, point
        yield Iterate(x, norm(d), multipliers)
        if not problem.smooth:
            step = min(_GROWTH * step, _LONGEST * first)
        if inner(d, gained) < 0 or not problem.smooth:
            t = 1.0
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        y, t = x + (t - 1) / following * gained, following
