"""Methods that take turns. The one that should finish soonest goes on, and none is left behind."""

import math

import attrs

from ...arrays import norm
from ...iteration.options import Limits
from ...iteration.state import IterationState
from ...optimality.evidence import Candidate
from ...optimality.proxes import faulty_prox
from ..search import Events, jump
from .choice import TRIAL, Choice, choices
from .problem import Iterate, Iterates, SumOfTerms
from .proposals import Proposals

_SPACING = 1 / 8  # near its end, checks come this share of a run apart. Before, they are rarer
_FEWEST_STEPS = 10
_FAIR = 8  # a method goes on if it should finish within so many times the others' iterations


class _Contender:
    """One method's run, with the shortfalls that its checks have found."""

    def __init__(self, choice: Choice) -> None:
        self.method, self.delay, self.margin = choice
        self.iterates: Iterates | None = None
        self.count, self.due = 0, 1.0
        self.wanted = math.inf  # the residual at which the check should pass with the margin
        self.shortfalls: list[tuple[int, float]] = []  # the least so far, by the count

    def note(self, shortfall: float, residual: float) -> None:
        """After a check. The next one waits at least for the residual to halve."""
        self.wanted = residual / max(shortfall * self.margin, 2)
        least = min(shortfall, self.shortfalls[-1][1]) if self.shortfalls else shortfall
        self.shortfalls.append((self.count, max(least, 1.0)))
        ahead = min(self.forecast(), self.count) / 2
        fewest = min(3 * self.count, _FEWEST_STEPS)  # an easy sum may be solved in a step or two
        self.due = self.count + max(fewest, _SPACING * self.count, ahead)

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

    def __init__(self, problem: SumOfTerms, limits: Limits, separation: Events) -> None:
        self.limits, self.separation = limits, separation  # the search for sets that do not meet
        self.k, self.proposals = 0, Proposals(problem)
        self.contenders: list[_Contender] = []

    def forecast(self) -> float:
        """The further iterations that the most promising method needs."""
        return min((run.forecast() for run in self.contenders), default=math.inf)

    def route(self, problem: SumOfTerms, _: Candidate) -> Events:
        """From the problem's own start, unless it has been solved in other coordinates."""
        if self.proposals.has_passed:
            return
        self.proposals, self.contenders = (
            Proposals(problem),
            list(map(_Contender, choices(problem))),
        )
        yield jump(problem.x0, problem.first_residual(), 0)
        if problem.start.multipliers is not None and self.limits.has_tolerance:
            yield attrs.evolve(problem.start, error=0.0)
        while self.contenders:
            yield from self._turn(min(self.contenders, key=_Contender.wait))
            if self.proposals.is_content or self._is_futile():
                return
            if not self.contenders or (self.k >= TRIAL and self.forecast() > _FAIR * self.k):
                yield from self.separation

    def _turn(self, run: _Contender) -> Events:
        """Until its next check, or its end."""
        proposals, has_checks, ripe = self.proposals, self.limits.has_tolerance, None

        def is_due() -> bool:
            return has_checks and (run.count + 1 >= run.due or self.k + 1 == self.limits.max_iter)

        run.iterates = run.iterates or run.method(proposals.best, is_due)
        for iterate in run.iterates:
            if iterate is None:
                yield None
                continue
            is_checked = is_due() or (has_checks and run.should_pass(iterate))
            self.k, run.count = self.k + 1, run.count + 1
            x, residual = iterate.x, iterate.residual
            yield IterationState(x, norm(x), residual, residual, 0.0, len(proposals.problem.terms))
            if is_checked:
                run.note((yield from proposals.propose(iterate, self.k, run.margin)), residual)
                return
            if iterate.is_ripe:
                proposals.before, ripe = x, iterate
        self.contenders.remove(run)
        if ripe is not None and has_checks:
            yield from proposals.propose(ripe, self.k, run.margin, is_last=True)
        proposals.is_content = proposals.has_passed

    def _is_futile(self) -> bool:
        """Whether a run that has no prospect rests on a faulty prox. That is asked at reviews."""
        proposals, problem = self.proposals, self.proposals.problem
        has_prospect = self.k + self.forecast() <= self.limits.max_iter
        if has_prospect or not TRIAL <= self.k == proposals.reviewed_k:
            return False
        return bool(faulty_prox(problem.terms, proposals.best, problem.tolerance, has_passed=False))
