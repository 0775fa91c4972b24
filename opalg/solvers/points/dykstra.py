"""The route by Dykstra's method, with Anderson mixing. Its corrections are the normals."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from ...arrays import EPSILON, Array, norm
from ...iteration.state import IterationState
from ...kernels.linalg.residuals import is_far
from ...methods.dykstra import dykstra_trials
from ...optimality.evidence import Candidate
from ...sets.base import projection_step, traits_of
from ..search import Events
from .far import DykstraSweep, Sweeps, from_any_distance
from .problem import Intersection, as_multipliers
from .proposing import Steps, proposing

MEMORY = 5  # of Anderson mixing
_FINISHING = 60  # the most plain sweeps that take an answer into the sets, as ``in`` asks


def by_dykstra(problem: Intersection, best: Candidate) -> Events:
    """For any convex sets."""
    sets, x0 = problem.sets, problem.x0

    def sweeps(origin: Array | None) -> Sweeps:
        return partial(
            dykstra_trials, sets if origin is None else problem.about(origin).sets, MEMORY
        )

    def candidate(x: Array, move: Array, corrections: Array) -> Candidate:
        normals = [move - corrections.sum(axis=0), *corrections]
        multipliers = [as_multipliers(M, x, n) for M, n in zip(sets, normals, strict=True)]
        return Candidate(inside(problem, x), multipliers)

    return proposing(problem, steps(sweeps, sum(traits_of(M).cost for M in sets), x0, candidate))


def steps(
    sweeps: Callable[[Array | None], Sweeps],
    cost: int,
    x0: Array,
    candidate: Callable[[Array, Array, Array], Candidate],
) -> Steps:
    """Of the ``sweeps`` about an origin. A ``candidate`` is made from x, x0 − x and corrections."""
    start, origin = x0, None
    first = next(run := from_any_distance(sweeps(None), cost, x0))
    residual = math.hypot(first.state.residual, norm(first.state.x - x0))
    if is_far(x0, residual):
        start, origin = np.zeros_like(x0), x0
        first = next(run := from_any_distance(sweeps(origin), cost, start))

    def made(swept: DykstraSweep) -> Candidate:
        state = swept.state
        return candidate(state.point(), start - state.x, swept.corrections / swept.share)

    # The start is measured by the first sweep.
    yield IterationState(x0, norm(x0), residual, residual, 0.0, cost), partial(made, first)
    first.state.projections = 0
    for swept in chain([first], run):
        if origin is not None:
            swept.state.view = partial(np.add, origin, swept.state.x)
        yield swept.state, partial(made, swept)


def inside(problem: Intersection, x: Array) -> Array:
    """``in`` asks for more than the default tolerance. A few plain projections supply it."""
    if problem.limits.rtol is not None or problem.limits.atol or len(problem.sets) < 2:
        return x
    goal, moves = (
        (problem.tolerance.epsilon or EPSILON["d"]) ** 0.75 * norm(x) / 2,
        list(map(projection_step, problem.sets)),
    )
    for _ in range(_FINISHING):
        total = 0.0
        for move in moves:
            x, squared = move(x)
            total += squared
        if math.sqrt(total) <= goal:
            break
    return x
