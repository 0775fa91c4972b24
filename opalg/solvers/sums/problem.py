"""A sum, sorted into smooth terms, one prox on x itself, and terms with a dual variable."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Generator, Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from ...arrays import Array, norm
from ...iteration.coordinates import Coordinates
from ...kernels.linalg.products import Products
from ...optimality.evidence import Candidate
from ...optimality.terms import TRIAL_ERRORS, Term
from ...optimality.tolerance import Tolerance
from ..presolve import moved_back
from .scales import guessed_lipschitz, hidden_units, subgradient_sizes
from .units import rescaled_term, translated_term


class Iterate(NamedTuple):
    """A method's point after one iteration."""

    x: Array
    residual: float  # in the units of x
    multipliers: dict[int, Array]  # of the terms with a prox; only needed when a check is due
    is_ripe: bool = False  # whether this is a good moment for a check


# A method yields None now and then, while it factorises.
Iterates: TypeAlias = Generator[Iterate | None, None, None]
IsDue: TypeAlias = Callable[[], bool]  # whether the next iterate will be checked
Method: TypeAlias = Callable[[Candidate, IsDue], Iterates]  # from a start


class SumOfTerms:
    """The terms as the methods see them. The start is in double precision."""

    def __init__(
        self,
        terms: Sequence[Term],
        maps: Sequence[Products | None],
        start: Candidate,
        tolerance: Tolerance,
        offset: float = 0.0,
        units: Array | None = None,
    ) -> None:
        self.maps, self.start, self.x0, self.tolerance = maps, start, start.x, tolerance
        self.offset = offset  # the size of the origin that the presolve has taken away
        self.units = units  # by which it has scaled the columns of the maps
        self.given = terms
        self.needs_line_search = any(T.prox is None and T.lipschitz is None for T in terms)
        self.terms = terms = [_for_methods(term, self.x0) for term in terms]
        self.smooth = [i for i, term in enumerate(terms) if term.gradient is not None]
        self.lipschitz = sum((term.lipschitz or 0) * term.norm**2 for term in terms)
        others = [i for i, term in enumerate(terms) if term.gradient is None]
        direct = [i for i in others if not terms[i].has_map]
        self.primal = max(direct, key=lambda i: terms[i].is_set, default=None)  # x is then in it
        self.dual = [i for i in others if i != self.primal]

    def slopes(self, x: Array) -> dict[int, Array]:
        """The gradient of each smooth term, at its own point."""
        return {i: g(self.terms[i].image(x)) for i in self.smooth if (g := self.terms[i].gradient)}

    def gradient(self, x: Array) -> Array:
        """That of the smooth terms' sum, as a new array."""
        subgradients = [self.terms[i].adjoint(y) for i, y in self.slopes(x).items()]
        return sum(subgradients[1:], subgradients[0]) if subgradients else np.zeros_like(x)

    def primal_step(
        self, u: Array, step: float, *, with_multiplier: bool = False
    ) -> tuple[Array, dict[int, Array]]:
        """The prox of the primal term, which may overwrite u."""
        if self.primal is None or (prox := self.terms[self.primal].prox) is None:
            return u, {}
        if not with_multiplier:
            return prox(u, step), {}
        x = prox(u.copy(), step)
        return x, {self.primal: (u - x) / step}

    def multipliers_of(self, start: Candidate) -> Sequence[Array]:
        """Its own, or else zeros."""
        return start.multipliers or [np.zeros_like(term.image(start.x)) for term in self.terms]

    @cached_property
    def distances(self) -> list[float]:
        """From the start to each term's own minimum, where it has one."""
        found = []
        with np.errstate(all="ignore"), contextlib.suppress(*TRIAL_ERRORS):  # the run will say so
            found.append(norm(self.gradient(self.x0)) / (self.lipschitz or 1))
            for term in (term for term in self.terms if term.prox is not None):
                step, distance = term.minimum
                if self.x0.any() and distance < math.inf:
                    distance = term.moved(term.image(self.x0), step)
                found.append(distance / term.norm)
        return list(filter(math.isfinite, found))

    def misses(self) -> list[float]:
        """For the presolve."""
        return self.distances

    @cached_property
    def length(self) -> float:
        """About the size of the answer."""
        return max([norm(self.x0), *self.distances]) or 1.0

    @cached_property
    def _subgradient_sizes(self) -> list[float]:
        return subgradient_sizes(self.terms, self.x0, self.length)

    @cached_property
    def step(self) -> float:
        """The problem's length over its shortest subgradient, which the others have to balance."""
        return self.length / min(filter(None, self._subgradient_sizes), default=self.length)

    @cached_property
    def column_units(self) -> list[Array | float]:
        """Those of each term. A gradient on x itself may hide a matrix, which its Hessian shows."""
        return [
            hidden_units(T, self.x0, self.length)
            if T.gradient and not T.has_map
            else T.column_units
            for T in self.terms
        ]

    @cached_property
    def penalties(self) -> list[float]:
        """A first ρ for each term: a subgradient over a length, in the units of its K x.

        A term meets the shortest column of the others, and must not outweigh that.
        """
        units = [float(np.min(own)) for own in self.column_units]
        return [
            term.lipschitz
            or (size / self.length or 1 / self.step) * (min(units) / unit / term.norm) ** 2
            for term, size, unit in zip(self.terms, self._subgradient_sizes, units, strict=True)
        ]

    def first_residual(self) -> float:
        """The length of a step from the start, in which each term goes its own way."""
        misses, dual = [], np.zeros_like(self.x0)
        step = 1 / self.lipschitz if self.smooth else self.step
        for term, y in zip(self.terms, self.multipliers_of(self.start), strict=True):
            true = term.subgradient(self.x0, y, step * term.norm**2)
            misses.append(step * term.norm * norm(true - y) if term.prox else 0.0)
            dual += term.adjoint(true)
        return max(*misses, step * norm(dual))

    def in_coordinates(self, coordinates: Coordinates) -> SumOfTerms:
        """Its maps stay as they are, with the units beside them."""
        origin, units = coordinates
        terms = [T if T.prox else given for T, given in zip(self.terms, self.given, strict=True)]
        if origin is not None:
            terms = [translated_term(term, origin) for term in terms]
        if units is not None:
            terms = [rescaled_term(term, units) for term in terms]
        start = self._in_units(attrs.evolve(self.start, x=coordinates.there(self.x0)), units)
        offset = 0.0 if origin is None else norm(origin if units is None else origin / units)
        moved = SumOfTerms(terms, self.maps, start, self.tolerance, offset, units)
        if units is None:
            moved.distances = self.distances
        return moved

    def _in_units(self, candidate: Candidate, units: Array | None) -> Candidate:
        """With the multipliers of the terms on x itself scaled."""
        if units is None or candidate.multipliers is None:
            return candidate
        pairs = zip(self.terms, candidate.multipliers, strict=True)
        return attrs.evolve(
            candidate, multipliers=[y if T.has_map else units * y for T, y in pairs]
        )

    def restored(self, candidate: Candidate, coordinates: Coordinates) -> Candidate:
        """Adding the origin rounds x, which is then put back in its set."""
        if candidate.ray is not None:  # it was found on the caller's own sets
            return candidate
        found, units = moved_back(candidate, coordinates), coordinates.units
        if units is not None:
            found = self._in_units(found, 1 / units)
            found = (
                found
                if found.descent is None
                else attrs.evolve(found, descent=units * found.descent)
            )
        if self.primal is None or not self.terms[self.primal].is_set:
            return found
        return attrs.evolve(found, x=self.primal_step(found.x.copy(), 1.0)[0])


def _for_methods(term: Term, x0: Array) -> Term:
    """A gradient gets a first guess of its constant. A constant one becomes a prox."""
    if term.gradient is None or term.lipschitz:
        return term
    if term.lipschitz is None:
        return attrs.evolve(term, lipschitz=guessed_lipschitz(term, x0))
    slope = cache(lambda gradient=term.gradient: gradient(term.image(x0)))
    return attrs.evolve(term, gradient=None, prox=lambda z, step: z - step * slope())
