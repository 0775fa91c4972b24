"""When an iteration proposes its point, and when it gives way to another route."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import attrs

from ...arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, norm
from ...iteration.monitor import PATIENCE, Monitor
from ...iteration.state import IterationState
from ...optimality.evidence import Candidate
from ...sets.base import traits_of
from ..search import Events
from .disjoint import LAST_SEARCH, by_separation, separation_of
from .problem import Intersection

# Each state comes with the function that makes a candidate of it.
Steps: TypeAlias = Iterator[tuple[IterationState, Callable[[], Candidate]]]
# From the progress of a run and its goal to whether another route should take over.
GivesWay: TypeAlias = Callable[[Monitor, float], bool]

MARGIN = 4  # the first proposal is made this far below the tolerance
_MOST_TIGHTENING = 1e3  # of the goal, after one failed proposal


def proposing(
    problem: Intersection, steps: Steps, margin: float = MARGIN, gives_way: GivesWay | None = None
) -> Events:
    """Propose whenever the residual meets a goal, which each failed proposal lowers."""
    if not problem.limits.has_tolerance:
        for state, _ in steps:
            yield state
    rtol, atol = problem.tolerance.rtol / margin, problem.tolerance.atol / MARGIN
    start, extent = norm(problem.x0), max(traits_of(M).extent for M in problem.sets)
    separation, monitor, ceiling = separation_of(problem), Monitor(), math.inf
    for state, candidate in steps:
        yield state
        monitor.note(state)
        residual, size = state.residual, state.size + problem.offset
        goal = min(rtol * size + atol, ceiling)
        if residual <= goal:
            x = state.point()
            goal = min(rtol * min(problem.size(x), norm(x - problem.x0)) + atol, ceiling)
        goal = max(goal, min(FEW_ROUNDINGS * EPSILON["d"] * state.size, ceiling))
        noise = MANY_ROUNDINGS * EPSILON["d"] * (size + extent)
        rests = state.move <= noise and monitor.age >= PATIENCE
        # No size of its own can tell when a point that tends to 0 has arrived.
        vanished = monitor.k and residual + size <= FEW_ROUNDINGS * EPSILON["d"] * start < ceiling
        if residual <= goal or rests or vanished:
            verdict = yield candidate()
            assert verdict is not None
            ceiling = residual / min(max(2 * verdict.shortfall, MARGIN), _MOST_TIGHTENING)
        if gives_way is not None and gives_way(monitor, goal):
            # It is a start for the next route. Nothing is known of its error.
            yield attrs.evolve(candidate(), error=math.inf, provisional=True)
            return
        if rests or not residual:
            yield from by_separation(
                separation, state.point(), max(monitor.k, LAST_SEARCH), patient=True
            )
            return
        if monitor.is_stagnant(monitor.kept):
            yield from by_separation(separation, state.point(), monitor.k)
