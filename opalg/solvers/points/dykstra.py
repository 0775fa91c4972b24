"""The route by Dykstra's method, with Anderson mixing. Its corrections are the normals."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

from ...arrays import EPSILON, Array, norm
from ...methods.dykstra import dykstra_trials
from ...optimality.evidence import Candidate
from ...sets.base import projection, projection_step, traits_of
from ...sets.linear import row_of
from ..search import Events, jump
from .far import DykstraSweep, Sweeps, from_any_distance
from .problem import Intersection, as_multipliers
from .proposing import Steps, proposing

MEMORY = 5  # of Anderson mixing
_FINISHING = 60  # the most plain sweeps that take an answer into the sets, as ``in`` asks


def by_dykstra(problem: Intersection, best: Candidate) -> Events:
    """For any convex sets."""
    sets, cost = problem.sets, sum(traits_of(M).cost for M in problem.sets)

    def candidate(x: Array, move: Array, corrections: Array) -> Candidate:
        normals = [move - corrections.sum(axis=0), *corrections]
        if row_of(sets[0]) is not None:  # what is left over may have the wrong sign by rounding
            normals[0] = (outside := x + normals[0]) - projection(sets[0])(outside)
        multipliers = [as_multipliers(M, x, n) for M, n in zip(sets, normals, strict=True)]
        return Candidate(inside(problem, x), multipliers)

    sweeps = partial(dykstra_trials, sets, MEMORY)
    return proposing(problem, steps(sweeps, cost, problem.x0, candidate))


def steps(
    sweeps: Sweeps, cost: int, x0: Array, candidate: Callable[[Array, Array, Array], Candidate]
) -> Steps:
    """Those of the ``sweeps``. A ``candidate`` is made from x, x0 − x and the corrections."""

    def made(swept: DykstraSweep) -> Candidate:
        x = swept.state.x
        return candidate(x, x0 - x, swept.corrections / swept.share)

    # The start is measured by the first sweep.
    first = next(run := from_any_distance(sweeps, cost, x0))
    residual = math.hypot(first.state.residual, norm(first.state.x - x0))
    yield jump(x0, residual, cost), partial(made, first)
    first.state.projections = 0
    for swept in chain([first], run):
        yield swept.state, partial(made, swept)


def inside(problem: Intersection, x: Array) -> Array:
    """``in`` asks for more than the default tolerance. A few plain projections supply it."""
    if problem.limits.rtol is not None or problem.limits.atol or len(problem.sets) < 2:
        return x
    goal, moves = (
        (problem.tolerance.epsilon or EPSILON["d"]) ** 0.75 * problem.size(x) / 2,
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
