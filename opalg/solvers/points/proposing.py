"""When an iteration proposes its point, and when it gives way to another route."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import attrs

from ...arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, norm
from ...iteration.state import IterationState
from ...optimality.evidence import Candidate
from ...sets.base import traits_of
from ..search import Events
from .problem import Intersection
from .separation import Separation

# Each state comes with the function that makes a candidate of it.
Steps: TypeAlias = Iterator[tuple[IterationState, Callable[[], Candidate]]]

MARGIN = 4  # the first proposal is made this far below the tolerance
_MOST_TIGHTENING = 1e3  # of the goal, after one failed proposal
_PATIENCE = 20  # steps without a smaller residual, after which a point at rest is given up
_FIRST_CHECKPOINT = 16  # headway is reviewed here, and whenever the count has doubled


def proposing(
    problem: Intersection,
    steps: Steps,
    margin: float = MARGIN,
    gives_way: Callable[[int, float, float], bool] | None = None,
) -> Events:
    """Propose whenever the residual meets a goal, which each failed proposal lowers.

    ``gives_way`` is asked with the count, the least residual and the goal.
    """
    if not problem.limits.has_tolerance:
        for state, _ in steps:
            yield state
    rtol, atol = problem.tolerance.rtol / margin, problem.tolerance.atol / MARGIN
    start, extent = norm(problem.x0), max(traits_of(M).extent for M in problem.sets)
    separation = Separation(problem)
    ceiling = least = before = math.inf
    age, checkpoint = 0, _FIRST_CHECKPOINT
    for k, (state, candidate) in enumerate(steps):
        yield state
        residual = state.residual
        least, age = (residual, 0) if residual < least else (least, age + 1)
        size = state.size + start * (state.view is not None)
        goal = min(rtol * size + atol, ceiling)
        if residual <= goal:
            x = state.point()
            goal = min(rtol * min(norm(x), norm(x - problem.x0)) + atol, ceiling)
        goal = max(goal, min(FEW_ROUNDINGS * EPSILON["d"] * state.size, ceiling))
        noise = MANY_ROUNDINGS * EPSILON["d"] * (size + extent)
        rests = age >= _PATIENCE and state.move <= noise
        # No size of its own can tell when a point that tends to 0 has arrived.
        vanished = k and residual + size <= FEW_ROUNDINGS * EPSILON["d"] * start < ceiling
        if residual <= goal or rests or vanished:
            verdict = yield candidate()
            assert verdict is not None
            ceiling = residual / min(max(2 * verdict.shortfall, MARGIN), _MOST_TIGHTENING)
        if gives_way is not None and gives_way(k, least, goal):
            yield candidate_so_far(candidate())
            return
        if rests or not residual:
            yield from separation.search(state.point(), max(k, checkpoint), patient=True)
            return
        if k == checkpoint:
            if least > before / 2:
                yield from separation.search(state.point(), k)
            checkpoint, before = 2 * k, least


def candidate_so_far(candidate: Candidate) -> Candidate:
    """A start for the next route. Nothing is known of its error."""
    return attrs.evolve(candidate, error=math.inf, provisional=True)
