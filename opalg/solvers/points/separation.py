"""The route to a proof that convex sets do not meet.

Projections between such sets settle into a cycle. Its moves are normals that sum to 0.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, Array, norm
from ...kernels.linalg.mixing import Trial, mixed
from ...optimality.evidence import Candidate
from ...polyhedra.constraints import Constraints
from ...polyhedra.hildreth import sweeper
from ...sets.base import Set, projection, traits_of
from ...sets.polyhedron import Polyhedron, rows_in
from ..search import Events
from .problem import Intersection, has_rows

_MEMORY = 10  # of Anderson mixing
_LEAST_BATCH = 12  # steps between two looks at the headway
_BATCH = 1 / 16  # or this share of the run's own, which is then all that a search in vain costs
_BUDGET = 8  # the most steps in one search, for each of the run's own
_GAIN = 1.5  # a search goes on while each batch closes the cycle by this factor
_ROUNDS = 3  # each is about the point where the last one came to rest


class Separation:
    """One sequence of projections, which each search takes further."""

    def __init__(self, problem: Intersection) -> None:
        self.problem = problem
        self.x: Array | None = None

    def search(self, x: Array, k: int, *, patient: bool = False) -> Events:
        """From x the first time. A ``patient`` search goes on to its budget."""
        if not all(M.is_convex for M in self.problem.sets):
            return
        for _ in range(_ROUNDS):
            origin = x if self.x is None else self.x
            near = self.problem.about(origin).sets
            extent = max(traits_of(M).extent for M in near)
            best, closed = yield from _settled(_cycles(near, origin), extent, k, patient)
            ray, contacts, gap = best.found
            self.x = origin + best.image
            if not closed or gap <= EPSILON["d"] * norm(origin):
                return
            yield Candidate(origin, ray=ray, contacts=contacts)


def _settled(
    trials: Iterator[Trial], extent: float, k: int, patient: bool
) -> Generator[None, object, tuple[Trial, bool]]:
    """The cycle that is most nearly closed, and whether that is to rounding."""
    batch = max(_LEAST_BATCH, int(_BATCH * k))
    least = before = math.inf
    for spent, trial in enumerate(trials, 1):
        yield None
        gap = trial.found[2]
        if trial.length <= FEW_ROUNDINGS * EPSILON["d"] * (trial.size + extent):
            return trial, True
        least = min(least, trial.length / gap)
        if spent % batch == 0:
            if (_GAIN * least > before and not patient) or spent >= _BUDGET * k:
                break
            before = least
    return trial, least < math.sqrt(EPSILON["d"])


def _cycles(sets: Sequence[Set], like: Array) -> Iterator[Trial]:
    steps = [_step(M, like) for M in sets]

    def evaluate(start: Array) -> Trial:
        x, ray, contacts, gap = start, [], [], 0.0
        for step in steps:
            contact, multipliers, length = step(x)
            x, gap = contact, math.hypot(gap, length)
            ray.append(multipliers)
            contacts.append(contact)
        return Trial((ray, contacts, gap), x, x - start, norm(x - start), norm(x) + gap)

    return mixed(evaluate, np.zeros_like(like), _MEMORY)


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
