"""The route for smooth terms and one prox: FISTA, restarted when a step turns against it."""

import itertools
import math

from ...arrays import inner, norm
from ...iteration.state import IterationState
from ...optimality.evidence import Candidate
from ..search import Events, jump
from .problem import Proposals, SumOfTerms
from .scales import natural_step

_SAFE = 0.9  # the share of 1 / L that is taken, where L rests on a rough norm
_GROWTH, _LONGEST = 2, 1e30  # with no smooth term the step grows, until it is so many times longer


def by_forward_backward(problem: SumOfTerms, best: Candidate) -> Events:
    """From the start."""
    x = y = problem.x0
    yield jump(x, norm(problem.gradient(x)) / (problem.lipschitz or 1), 0)
    is_rough = any(problem.terms[i].forward is not None for i in problem.smooth)
    first = (
        (_SAFE if is_rough else 1) / problem.lipschitz if problem.smooth else natural_step(problem)
    )
    step, t, proposals = first, 1.0, Proposals(problem)
    for k in itertools.count(1):
        u, due = y - step * problem.gradient(y), proposals.is_due(k)
        point = problem.prox(u.copy() if due else u, step)
        d, gained, x = point - y, point - x, point
        move = norm(d)
        yield IterationState(x, norm(x), move, move, 0.0, len(problem.terms))
        if due:
            known = {} if problem.primal is None else {problem.primal: (u - x) / step}
            yield from proposals.candidates(x, known)
        if not problem.smooth:
            step = min(_GROWTH * step, _LONGEST * first)
        if inner(d, gained) < 0 or not problem.smooth:
            t = 1.0
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        y, t = x + (t - 1) / following * gained, following
