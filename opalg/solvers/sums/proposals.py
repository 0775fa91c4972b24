"""What ``minimise`` proposes to the check, and when it is content with what has passed."""

import math
from collections.abc import Generator

import attrs
import numpy as np

from ...arrays import Array, norm
from ...iteration.result import Status
from ...optimality.evidence import Candidate, Verdict
from ...optimality.terms import TRIAL_ERRORS
from .problem import Iterate, SumOfTerms

_OFFSET_MARGIN = 1e4  # far from the origin the check excuses roundings that a method can go below
_OVERTIME = 1.25  # a run that has passed gives up its margin, if it grows so much without a gain
_REVIEW = 1.5  # each time that the count has grown by this factor, the trend of x is looked at
_FIRST_STEPS = 10  # which show no trend, and are too few to call a gain overdue


class Proposals:
    """The candidates of one run. Each count is an iteration's number."""

    def __init__(self, problem: SumOfTerms) -> None:
        self.problem, self.best, self.least = problem, problem.start, math.inf
        self.before, self.largest = problem.x0, norm(problem.x0)
        self.best_k = self.checked_k = self.gained_k = self.reviewed_k = 0
        self.has_passed = self.is_content = False
        self.trend: list[tuple[float, float]] = []  # ‖x − x0‖ and the largest ‖y‖, at each review

    def propose(
        self, iterate: Iterate, k: int, margin: float, *, is_last: bool = False
    ) -> Generator[Candidate, Verdict | None, float]:
        """It returns the shortfall. How far x has moved since ``before`` estimates its error."""
        x, before, self.before = iterate.x, self.before, iterate.x
        error = np.abs(x - before)
        if self.problem.units is None:  # then one number serves, and takes no memory
            error = error.max()
        if (candidate := self._candidate(x, iterate, error)) is None:
            return math.inf
        verdict = yield candidate
        assert verdict is not None
        self._note(candidate, verdict, k, margin)
        is_reviewed = is_last or k >= max(_REVIEW * self.reviewed_k, _FIRST_STEPS)
        if verdict.status is None and 0 < norm(x) < self.problem.tolerance.rtol * self.largest:
            # An answer of 0 has no size of its own, so only 0 itself can pass.
            if zero := self._candidate(np.zeros_like(x), iterate, 0.0):
                yield attrs.evolve(zero, provisional=False)
        elif verdict.status is None and is_reviewed:
            yield from self._review(candidate, before, k)
        return verdict.shortfall

    def _candidate(self, x: Array, iterate: Iterate, error: Array | float) -> Candidate | None:
        """None if x is outside the domain of a gradient."""
        try:
            with np.errstate(all="ignore"):
                known = iterate.multipliers | self.problem.slopes(x)
        except TRIAL_ERRORS:
            return None
        ys = [known[i] for i in range(len(self.problem.terms))]
        return Candidate(x, ys, error=error, provisional=True)

    def _note(self, candidate: Candidate, verdict: Verdict, k: int, margin: float) -> None:
        self.checked_k, self.largest = k, max(self.largest, norm(candidate.x))
        if verdict.shortfall < self.least / 2 or not self.has_passed:
            self.gained_k = k
        if verdict.shortfall <= self.least:
            self.best, self.least, self.best_k = candidate, verdict.shortfall, k
        if verdict.status is Status.CONVERGED:
            self.has_passed, self.is_content = True, self._is_ample(verdict, margin)
            self.best = Candidate(candidate.x)  # the search keeps the answer, so this needs no copy
        if self.has_passed and k > _OVERTIME * self.gained_k + _FIRST_STEPS:
            self.is_content = True

    def _is_ample(self, verdict: Verdict, margin: float) -> bool:
        """Whether it has passed with the margin, and without the check's slack for images."""
        assert verdict.optimality is not None
        margin = _OFFSET_MARGIN if self.problem.offset else margin
        is_stationary = (verdict.optimality.stationarity or 0) <= self.problem.tolerance.rtol
        return verdict.shortfall * margin <= 1 and is_stationary

    def _review(
        self, candidate: Candidate, before: Array, k: int
    ) -> Generator[Candidate, Verdict | None, None]:
        """Propose that the sum falls without end, along the way that x has come."""
        x, ys, x0 = candidate.x, candidate.multipliers, self.problem.x0
        self.trend.append((norm(x - x0), max(map(norm, ys or ()))))
        self.reviewed_k = k
        for origin in (x0, before):
            yield Candidate(x, ys, descent=x - origin)
