"""Methods that take turns. The one that should finish soonest goes on, and none is left behind."""

import math
from collections.abc import Generator

import attrs
import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ...iteration.options import Limits
from ...iteration.result import Status
from ...iteration.state import IterationState
from ...optimality.evidence import Candidate, Verdict
from ...optimality.proxes import faulty_prox
from ...optimality.terms import TRIAL_ERRORS
from ..search import Event, Events, jump
from .choice import TRIAL, Choice, choices
from .problem import Iterate, Iterates, SumOfTerms

_SPACING = 1 / 8  # near its end, checks come this share of a run apart. Before, they are rarer
_FEWEST_STEPS = 10
_FAIR = 8  # a method goes on if it should finish within so many times the others' iterations
_SETTLED = 1e-4  # x is not final while it moves by this share of itself between two checks
_OFFSET_MARGIN = 1e4  # far from the origin the check excuses roundings that a method can go below
_OVERTIME = 1.25  # a run that has passed gives up its margin, if it grows so much without a gain
_REVIEW = 1.5  # each time that the count has grown by this factor, the trend of x is looked at


class _Contender:
    """One method's run, with the shortfalls that its checks have found."""

    def __init__(self, choice: Choice) -> None:
        self.method, self.delay, self.margin = choice
        self.iterates: Iterates | None = None
        self.count, self.due = 0, 1.0
        self.wanted = math.inf  # the residual at which the check should pass with the margin
        self.shortfalls: list[tuple[int, float]] = []  # the least so far, by the count

    def note(self, shortfall: float, residual: float) -> None:
        self.wanted = residual / max(shortfall * self.margin, 2)
        least = min(shortfall, self.shortfalls[-1][1]) if self.shortfalls else shortfall
        self.shortfalls.append((self.count, max(least, 1.0)))
        ahead = min(self.forecast(), self.count) / 2
        self.due = self.count + max(
            min(3 * self.count, _FEWEST_STEPS), _SPACING * self.count, ahead
        )

    def should_pass(self, iterate: Iterate) -> bool:
        """Then it is worth a check before one is due."""
        return iterate.is_ripe and iterate.residual <= self.wanted

    def forecast(self) -> float:
        """The iterations that it still needs, at the rate of the second half of its run."""
        earlier = [pair for pair in self.shortfalls if 2 * pair[0] <= self.count]
        if not earlier or not math.inf > earlier[-1][1] > (now := self.shortfalls[-1][1]):
            return math.inf
        count, then = earlier[-1]
        return (self.count - count) * math.log(now) / math.log(then / now)

    def wait(self) -> float:
        """The contender with the least has the next turn."""
        return min(self.forecast(), _FAIR * (self.delay if self.iterates is None else self.count))


class Turns:
    """The one route of ``minimise``. With no tolerance, each method runs until it ends."""

    def __init__(self, limits: Limits, separation: Events) -> None:
        self.limits, self.separation = limits, separation  # the search for sets that do not meet
        self.k = self.best_k = self.checked_k = self.gained_k = 0
        self.has_passed = False
        self.contenders: list[_Contender] = []
        self.trend: list[tuple[float, float]] = []  # ‖x − x0‖ and the largest ‖y‖, at each review

    def forecast(self) -> float:
        """The further iterations that the most promising method needs."""
        return min((run.forecast() for run in self.contenders), default=math.inf)

    def route(self, problem: SumOfTerms, _: Candidate) -> Events:
        """It ends when it is content with a candidate that has passed."""
        if self.has_passed:  # in the coordinates of an earlier call
            return
        self.problem, self.contenders = problem, list(map(_Contender, choices(problem)))
        self.best, self.least = problem.start, math.inf
        self.before = problem.x0
        self.largest, self.review = norm(problem.x0), float(_FEWEST_STEPS)
        yield jump(problem.x0, problem.first_residual(), 0)
        if problem.start.multipliers is not None and self.limits.has_tolerance:
            yield attrs.evolve(problem.start, error=0.0)
        while self.contenders:
            if (yield from self._turn(min(self.contenders, key=_Contender.wait))):
                return
            if self.k >= TRIAL or not self.contenders:
                yield from self.separation

    def _turn(self, run: _Contender) -> Generator[Event, Verdict | None, bool]:
        """Until its next check. It returns whether the answer is final."""

        def is_due() -> bool:
            is_last = self.k + 1 == self.limits.max_iter
            return self.limits.has_tolerance and (run.count + 1 >= run.due or is_last)

        if run.iterates is None:
            run.iterates = run.method(self.best, is_due)
        last = None
        for iterate in run.iterates:
            if iterate is None:
                yield None
                continue
            is_checked = is_due() or (self.limits.has_tolerance and run.should_pass(iterate))
            self.k, run.count = self.k + 1, run.count + 1
            x, residual = iterate.x, iterate.residual
            yield IterationState(x, norm(x), residual, residual, 0.0, len(self.problem.terms))
            if is_checked:
                return (yield from self._check(run, iterate))
            if iterate.is_ripe:
                self.before, last = x, iterate
        self.contenders.remove(run)
        if last is not None and self.limits.has_tolerance:
            self.review = 0
            yield from self._check(run, last)
        return self.has_passed

    def _check(self, run: _Contender, iterate: Iterate) -> Generator[Event, Verdict | None, bool]:
        """How far x has moved since the last check is the estimate of its error."""
        x, rounding = iterate.x, MANY_ROUNDINGS * EPSILON["d"] * self.problem.offset
        before, self.before = self.before, x
        error = np.abs(x - before)
        if self.problem.units is None:  # then one number serves, and takes no memory
            error = error.max()
        self.largest = max(self.largest, size := norm(x))
        if (candidate := self._candidate(x, iterate, error)) is None:
            run.note(math.inf, iterate.residual)
            return False
        verdict = yield candidate
        assert verdict is not None
        run.note(verdict.shortfall, iterate.residual)
        self.checked_k = self.k
        if verdict.shortfall <= self.least:
            self.gained_k = (
                self.k
                if verdict.shortfall < self.least / 2 or not self.has_passed
                else self.gained_k
            )
            self.best, self.least, self.best_k = candidate, verdict.shortfall, self.k
        if verdict.status is Status.CONVERGED:
            self.has_passed = True
            margin = _OFFSET_MARGIN if rounding else run.margin
            has_settled = np.max(error) <= _SETTLED * float(np.abs(x).max()) + rounding
            figures = verdict.optimality
            is_stationary = (
                not figures or (figures.stationarity or 0) <= self.problem.tolerance.rtol
            )
            if has_settled and is_stationary and verdict.shortfall * margin <= 1:
                return True
        elif 0 < size < self.problem.tolerance.rtol * self.largest:  # only 0 can pass for 0
            if zero := self._candidate(np.zeros_like(x), iterate, 0.0):
                yield attrs.evolve(zero, provisional=False)
        elif self.k >= self.review:
            yield from self._review(candidate, before)
            return self.k >= TRIAL and self._has_faulty_prox()
        return self.has_passed and self.k > _OVERTIME * self.gained_k + _FEWEST_STEPS

    def _candidate(self, x: Array, iterate: Iterate, error: Array | float) -> Candidate | None:
        """None if x is outside the domain of a gradient."""
        try:
            with np.errstate(all="ignore"):
                known = iterate.multipliers | self.problem.slopes(x)
        except TRIAL_ERRORS:
            return None
        ys = [known[i] for i in range(len(self.problem.terms))]
        return Candidate(x, ys, error=error, provisional=True)

    def _review(self, candidate: Candidate, before: Array) -> Events:
        """Propose that the sum falls without end, along the way that x has come."""
        x, ys, x0 = candidate.x, candidate.multipliers, self.problem.x0
        self.trend.append((norm(x - x0), max(map(norm, ys or ()))))
        for origin in (x0, before):
            yield Candidate(x, ys, descent=x - origin)
        self.review = _REVIEW * self.k

    def _has_faulty_prox(self) -> bool:
        """Then a run that has no prospect is not worth going on with."""
        if self.k + self.forecast() <= self.limits.max_iter:
            return False
        return bool(
            faulty_prox(self.problem.terms, self.best, self.problem.tolerance, has_passed=True)
        )
