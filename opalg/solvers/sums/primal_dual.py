"""The method for any sum: PD3O, which without a smooth term is Chambolle and Pock's method.

It is over-relaxed, and restarts as PDLP does: from the mean of its points, if that is the better.
At a restart the primal and dual steps are balanced by how far each variable has come.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...kernels.linalg.sums import SumOfPoints
from ...optimality.evidence import Candidate
from ...optimality.terms import Term
from .balancing import Balancing
from .problem import IsDue, Iterate, Iterates, SumOfTerms

_RELAXATION = 1.9  # nearly the limit of 2. Without means that is the quickest on images

# A restart comes when the residual has fallen to the first share of what it was at the last one,
# or to the second and rises, or after the third share of all iterations. The first two are PDLP's.
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.8, 0.2
# The mean costs a step, so it is tried this share of the run apart, and at least so many steps.
_LOOK, _FEWEST = 0.1, 6


class _Stepped(NamedTuple):
    """The result of a step."""

    x: Array
    residual: float
    multipliers: dict[int, Array]  # if they were asked for


class _PrimalDualStep:
    """A state is s = x − τ ∇h(x), and for each dual term y / σ, in the units of its K x."""

    def __init__(self, problem: SumOfTerms, tau: float) -> None:
        self.problem, self.terms = problem, [problem.terms[i] for i in problem.dual]
        self.tau = tau = min(tau, 1 / problem.lipschitz) if problem.smooth else tau
        self.shares = [1 / (len(self.terms) * term.norm**2) for term in self.terms]  # τ σ
        rho = _RELAXATION * (1 - tau * problem.lipschitz / 4)
        self.argument = SumOfPoints(1, *(-share for share in self.shares))
        self.forward = SumOfPoints(1, -tau)
        self.reflected = SumOfPoints(1, 1, -1)
        self.relaxed = SumOfPoints(1 - rho, rho)
        self.relaxed_dual = SumOfPoints(1 - rho, rho, -rho)

    def state(self, x: Array, ys: Sequence[Array]) -> list[Array]:
        s = x - self.tau * self.problem.gradient(x) if self.problem.smooth else x.copy()
        return [s, *(y * (self.tau / share) for y, share in zip(ys, self.shares, strict=True))]

    def __call__(self, state: list[Array], *, with_multipliers: bool) -> _Stepped:
        """The next state takes the place of this one, a part at a time, to spare memory."""
        problem, tau = self.problem, self.tau
        u = self.argument([state[0], *map(Term.adjoint, self.terms, state[1:])])
        x, multipliers = problem.primal_step(u, tau, with_multiplier=with_multipliers)
        del u
        ahead = self.forward([x, problem.gradient(x)]) if problem.smooth else x
        reflected = self.reflected([x, ahead, state[0]])
        squared = self._relax(self.relaxed, state, 0, ahead)
        for j, (i, term, share) in enumerate(
            zip(problem.dual, self.terms, self.shares, strict=True), 1
        ):
            assert term.prox is not None
            v = term.image(reflected) + state[j]
            p = term.prox(v.copy(), tau / share)
            squared += share * self._relax(self.relaxed_dual, state, j, v, p)
            if with_multipliers:
                v -= p
                multipliers[i] = np.multiply(v, share / tau, out=v)
        return _Stepped(x, math.sqrt(squared), multipliers)

    @staticmethod
    def _relax(weights: SumOfPoints, state: list[Array], j: int, *points: Array) -> float:
        """It returns the squared length of the move."""
        before, state[j] = state[j], np.empty_like(state[j])
        return weights.away_from(before, [before, *points], state[j])


def by_primal_dual(problem: SumOfTerms, start: Candidate, is_due: IsDue) -> Iterates:
    """It never ends."""
    x, ys = start.x, [y for i, y in enumerate(problem.multipliers_of(start)) if i in problem.dual]
    balancing, k = Balancing(problem.step), 0
    del start
    while True:
        step = _PrimalDualStep(problem, balancing.step)
        end, k = yield from _until_restart(step, step.state(x, ys), k, is_due)
        found = [end.multipliers[i] for i in problem.dual]
        changes = [T.norm * norm(a - b) for T, a, b in zip(step.terms, found, ys, strict=True)]
        dual = math.sqrt(len(ys)) * math.hypot(*changes)
        balancing.step = step.tau
        balancing.note(norm(end.x - x), dual, norm(x) + problem.offset)
        x, ys = end.x, found
        del end


def _until_restart(
    step: _PrimalDualStep, state: list[Array], k: int, is_due: IsDue
) -> Generator[Iterate, None, tuple[_Stepped, int]]:
    """The step to restart from, and the count of all iterations so far."""
    totals, count = [np.zeros_like(part) for part in state], 0
    look, first, last = float(_FEWEST), math.inf, math.inf
    while True:
        k, count = k + 1, count + 1
        now = step(state, with_multipliers=count >= look or is_due())
        yield Iterate(now.x, now.residual, now.multipliers)
        first = now.residual if count == 1 else first
        for total, part in zip(totals, state, strict=True):
            total += part
        if count < look:
            continue
        mean = step([total / count for total in totals], with_multipliers=True)
        better = min(now, mean, key=lambda each: each.residual)
        has_gained = better.residual <= _SUFFICIENT * first
        if has_gained or last < better.residual <= _NECESSARY * first or count >= _ARTIFICIAL * k:
            return better, k
        look, last = count + max(_FEWEST, _LOOK * k), better.residual
        del now, mean, better
