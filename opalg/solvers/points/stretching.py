"""A weighted distance is the plain one in the variables √w x, if the sets can be put in those."""

from collections.abc import Iterable, Sequence
from functools import partial

import attrs
import numpy as np

from ...arrays import Array, norm
from ...kernels.linalg.residuals import is_far
from ...optimality.evidence import Candidate
from ...sets.base import Set
from ...sets.polyhedron import Polyhedron, rows_in
from ..search import Events, Route, converted
from .columns import with_scaled_entries
from .problem import Intersection, has_rows
from .routes import is_linear, to_nearest
from .weighted import by_consensus


def routes(problem: Intersection, weights: Array) -> Iterable[Route]:
    """Those of the plain problem, or else the one that needs only projections."""
    s, origin = np.broadcast_to(np.sqrt(weights), problem.x0.shape), _origin(problem)
    near = problem if origin is None else problem.about(origin)
    stretched = [N for M in near.sets if (N := with_scaled_entries(M, s)) is not None]
    if len(stretched) < len(problem.sets):
        return [partial(by_consensus, problem, np.broadcast_to(weights, s.shape))]
    plain = problem._replace(sets=stretched, x0=near.x0 * s)
    offset = 0.0 if origin is None else origin

    def there(candidate: Candidate) -> Candidate:
        return _rescaled(problem.sets, s, attrs.evolve(candidate, x=candidate.x - offset))

    def back(candidate: Candidate) -> Candidate:
        found = _rescaled(problem.sets, 1 / s, candidate)
        return attrs.evolve(found, x=found.x + offset)

    def in_plain_norm(route: Route, best: Candidate) -> Events:
        return converted(route(there(best)), back)

    return (partial(in_plain_norm, route) for route in to_nearest(plain, float(weights.min())))


def _origin(problem: Intersection) -> Array | None:
    """The start, if it is far out. Stretching rounds the rows, which would tilt them off it."""
    if not is_linear(problem):
        return None
    x0 = problem.x0
    misses = [
        norm(rows_in(M).distances(x0)) if isinstance(M, Polyhedron) else M.distance(x0)
        for M in problem.sets
    ]
    return x0 if is_far(x0, max(misses)) else None


def _rescaled(sets: Sequence[Set], s: Array, candidate: Candidate) -> Candidate:
    """The candidate for the points s x. A row's multiplier stays as it is."""

    def dual(given: Sequence[Array] | None) -> list[Array] | None:
        if given is None:
            return None
        return [v if has_rows(M, candidate.x) else v / s for M, v in zip(sets, given, strict=True)]

    return attrs.evolve(
        candidate,
        x=candidate.x * s,
        multipliers=dual(candidate.multipliers),
        ray=dual(candidate.ray),
        contacts=None if candidate.contacts is None else [v * s for v in candidate.contacts],
        error=None if candidate.error is None else candidate.error * s,
    )
