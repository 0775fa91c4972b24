"""The route to a proof that convex sets do not meet: the moves of a closed cycle."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, Array, norm
from ...iteration.coordinates import Coordinates
from ...iteration.separation import MIXED_CYCLES, Cycle, Separation
from ...kernels.linalg.mixing import Trial, mixed
from ...optimality.evidence import Candidate
from ...polyhedra.constraints import Constraints
from ...polyhedra.hildreth import sweeper
from ...sets.base import Set, projection, traits_of
from ...sets.polyhedron import Polyhedron, rows_in
from ..search import Events
from .problem import Intersection, has_rows

LAST_SEARCH = 64  # the steps that a last search is charged to, however short the run was


def separation_of(problem: Intersection) -> Separation:
    """A search that has not begun. It rounds as the check does, since it takes the same sets."""
    is_convex = all(M.is_convex for M in problem.sets)
    return Separation(lambda x: _cycles(*problem.as_given(x)) if is_convex else iter(()))


def by_separation(separation: Separation, x: Array, k: int, *, patient: bool = False) -> Events:
    """Take the search further, and propose each cycle that closes round a gap."""
    for cycle in separation.search(x, k, patient=patient):
        yield cycle.found if cycle.is_closed else None


def _cycles(problem: Intersection, origin: Array) -> Iterator[Cycle]:
    """In coordinates about a point."""
    near = problem.in_coordinates(Coordinates(origin))
    steps, extent = (
        [_step(M, origin) for M in near.sets],
        max(traits_of(M).extent for M in near.sets),
    )

    def evaluate(start: Array) -> Trial:
        x, ray, contacts, gap = start, [], [], 0.0
        for step in steps:
            x, multipliers, length = step(x)
            gap = math.hypot(gap, length)
            ray.append(multipliers)
            contacts.append(x)
        proof = Candidate(origin, ray=ray, contacts=contacts)
        return Trial((proof, gap), x, x - start, norm(x - start), norm(x) + gap)

    for trial in mixed(evaluate, np.zeros_like(origin), MIXED_CYCLES):
        (proof, gap), noise = trial.found, FEW_ROUNDINGS * EPSILON["d"] * (trial.size + extent)
        if gap <= EPSILON["d"] * near.offset:  # the sets meet here
            return
        yield Cycle(
            proof,
            bound=gap * (gap / (trial.length + noise)) / 2,
            is_closed=trial.length <= noise,
            is_nearly_closed=trial.length < math.sqrt(EPSILON["d"]) * gap,
            recentred=partial(_cycles, problem, origin + trial.image),
        )


def _step(M: Set, like: Array) -> Callable[[Array], tuple[Array, Array, float]]:
    """From a point to the next, the multipliers of the move, and its length."""
    if has_rows(M, like) and isinstance(M, Polyhedron):
        C = Constraints(rows_in(M))
        sweep = sweeper(C)

        def over_rows(x: Array) -> tuple[Array, Array, float]:
            sweep(multipliers := np.zeros(C.m), x := x.copy())
            return x, -multipliers * C.scales, norm(multipliers)

        return over_rows
    project = projection(M)

    def onto_set(x: Array) -> tuple[Array, Array, float]:
        contact = project(x)
        return contact, x - contact, norm(x - contact)

    return onto_set
