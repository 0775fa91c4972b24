"""A sum, sorted into smooth terms, one prox on x itself, and terms with a dual variable."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator, Iterator, Sequence

import attrs
import numpy as np

from ...arrays import Array, norm
from ...errors import NotFiniteError
from ...iteration.coordinates import Coordinates
from ...iteration.options import Limits
from ...optimality.evidence import Candidate
from ...optimality.terms import Term, long_moves
from ...optimality.tolerance import Tolerance
from ..presolve import moved_back

_SPACING = 1 / 8  # checks come this share of the run apart, and so cost little and come soon enough
_FEWEST_STEPS = 10


class SumOfTerms:
    """The start is in double precision."""

    def __init__(
        self,
        terms: Sequence[Term],
        x0: Array,
        limits: Limits,
        tolerance: Tolerance,
        offset: float = 0.0,
    ) -> None:
        self.offset = offset  # the size of the origin that the presolve has taken away
        self.terms, self.x0, self.limits, self.tolerance = terms, x0, limits, tolerance
        self.smooth = [i for i, term in enumerate(terms) if term.gradient is not None]
        self.lipschitz = sum(terms[i].lipschitz * terms[i].norm ** 2 for i in self.smooth)
        others = [i for i, term in enumerate(terms) if term.gradient is None]
        direct = [i for i in others if terms[i].forward is None]
        self.primal = max(direct, key=lambda i: terms[i].is_set, default=None)  # x is then in it
        self.dual = [i for i in others if i != self.primal]

    def slopes(self, x: Array) -> dict[int, Array]:
        """The gradient of each smooth term, at its own point."""
        return {i: g(self.terms[i].image(x)) for i in self.smooth if (g := self.terms[i].gradient)}

    def gradient(self, x: Array) -> Array:
        """That of the smooth terms' sum, as a new array."""
        subgradients = [self.terms[i].adjoint(y) for i, y in self.slopes(x).items()]
        return sum(subgradients[1:], subgradients[0]) if subgradients else np.zeros_like(x)

    def prox(self, u: Array, step: float) -> Array:
        """That of the primal term. It may overwrite u."""
        prox = None if self.primal is None else self.terms[self.primal].prox
        return u if prox is None else prox(u, step)

    def misses(self) -> Iterator[float]:
        """From the start to each term's own minimum, where it has one."""
        with contextlib.suppress(NotFiniteError, np.linalg.LinAlgError):  # the run will say so
            with np.errstate(all="ignore"):
                found = [norm(self.gradient(self.x0)) / (self.lipschitz or 1)]
            yield from found
            for term in (term for term in self.terms if term.prox is not None):
                with np.errstate(all="ignore"):
                    found = [long_moves(term, term.image(self.x0))[1] / term.norm]
                yield from filter(math.isfinite, found)

    def in_coordinates(self, coordinates: Coordinates) -> SumOfTerms:
        """About an origin. A prox has one step for all its entries, so the units stay."""
        origin = coordinates.origin
        assert origin is not None and coordinates.units is None
        terms = [term.translated(origin) for term in self.terms]
        return SumOfTerms(terms, self.x0 - origin, self.limits, self.tolerance, norm(origin))

    def restored(self, candidate: Candidate, coordinates: Coordinates) -> Candidate:
        """Adding the origin rounds x, which is then put back in its set."""
        found = moved_back(candidate, coordinates)
        if self.primal is None or not self.terms[self.primal].is_set:
            return found
        return attrs.evolve(found, x=self.prox(found.x.copy(), 1.0))


class Proposals:
    """When to propose a candidate, and how far x has moved since a good while before."""

    def __init__(self, problem: SumOfTerms) -> None:
        self.problem, self.due, self.largest = problem, 1, norm(problem.x0)
        self.before = problem.x0

    def is_due(self, k: int) -> bool:
        limits = self.problem.limits
        if not limits.has_tolerance or (k < self.due and k != limits.max_iter):
            return False
        self.due = k + max(min(k, _FEWEST_STEPS), math.ceil(_SPACING * k))
        return True

    def candidates(
        self, x: Array, multipliers: dict[int, Array]
    ) -> Generator[Candidate, object, None]:
        """An answer of 0 has no size of its own, so only 0 itself can pass."""
        problem, error = self.problem, np.abs(x - self.before)
        self.before, self.largest = x, max(self.largest, norm(x))
        found = [(x, error)]
        if 0 < norm(x) < problem.tolerance.rtol * self.largest:
            found.append((np.zeros_like(x), 0 * error))
        for point, change in found:
            known = multipliers | problem.slopes(point)
            ys = [known[i] for i in range(len(problem.terms))]
            yield Candidate(point, ys, error=change)
