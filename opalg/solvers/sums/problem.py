"""A sum, sorted into smooth terms, one prox on x itself, and terms with a dual variable."""

import math
from collections.abc import Generator, Sequence

import numpy as np

from ...arrays import Array, norm
from ...iteration.options import Limits
from ...optimality.evidence import Candidate
from ...optimality.terms import Term
from ...optimality.tolerance import Tolerance

_SPACING = 1 / 8  # checks come this share of the run apart, and so cost little and come soon enough
_FEWEST_STEPS = 10


class SumOfTerms:
    """The start is in double precision."""

    def __init__(
        self, terms: Sequence[Term], x0: Array, limits: Limits, tolerance: Tolerance
    ) -> None:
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
        forces = [self.terms[i].force(y) for i, y in self.slopes(x).items()]
        return sum(forces[1:], forces[0]) if forces else np.zeros_like(x)

    def prox(self, u: Array, step: float) -> Array:
        """That of the primal term. It may overwrite u."""
        prox = None if self.primal is None else self.terms[self.primal].prox
        return u if prox is None else prox(u, step)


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
