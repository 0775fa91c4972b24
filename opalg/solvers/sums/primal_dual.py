"""The route for several terms: PD3O, which without a smooth term is Chambolle and Pock's method.

It is over-relaxed, and restarts as PDLP does: from the mean of its points, if that is the better.
At a restart the primal and dual steps are balanced by how far each variable has come.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ...iteration.state import IterationState
from ...kernels.linalg.sums import SumOfPoints
from ...optimality.evidence import Candidate
from ..search import Events, jump
from .problem import Proposals, SumOfTerms
from .scales import natural_step

_RELAXATION = 1.9  # nearly the limit of 2. Without means that is the quickest on images

# A restart comes when the residual has fallen to the first share of what it was at the last one,
# or to the second and rises, or after the third share of all iterations. The first two are PDLP's.
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.8, 0.2
# The mean costs a step, so it is tried this share of the run apart, and at least so many steps.
_LOOK, _FEWEST = 0.1, 6
_UNSEEN = 30  # if one variable has not moved, its step counts as so many times too short
_WIDEST = 1e30  # the step stays within this factor of the first, even if there is no solution


class _Stepped(NamedTuple):
    """The result of a step. It has ``multipliers`` only if they were asked for."""

    x: Array
    state: list[Array]
    residual: float
    multipliers: dict[int, Array]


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
        s = x - self.tau * self.problem.gradient(x) if self.problem.smooth else x
        return [s, *(y * (self.tau / share) for y, share in zip(ys, self.shares, strict=True))]

    def __call__(self, state: Sequence[Array], *, with_multipliers: bool) -> _Stepped:
        problem, tau, (s, *duals) = self.problem, self.tau, state
        subgradients = [term.adjoint(w) for term, w in zip(self.terms, duals, strict=True)]
        u = self.argument([s, *subgradients])
        x = problem.prox(u.copy() if with_multipliers else u, tau)
        multipliers = (
            {problem.primal: (u - x) / tau}
            if with_multipliers and problem.primal is not None
            else {}
        )
        ahead = self.forward([x, problem.gradient(x)]) if problem.smooth else x
        reflected, following = self.reflected([x, ahead, s]), [np.empty_like(s)]
        squared = self.relaxed.away_from(s, [s, ahead], following[0])
        for i, term, w, share in zip(problem.dual, self.terms, duals, self.shares, strict=True):
            assert term.prox is not None
            v = term.image(reflected) + w
            p = term.prox(v.copy(), tau / share)
            if with_multipliers:
                multipliers[i] = (v - p) * (share / tau)
            following.append(np.empty_like(w))
            squared += share * self.relaxed_dual.away_from(w, [w, v, p], following[-1])
        return _Stepped(x, following, math.sqrt(squared), multipliers)


def by_primal_dual(problem: SumOfTerms, best: Candidate) -> Events:
    """From the start, with multipliers of 0."""
    x, ys = problem.x0, [np.zeros_like(problem.terms[i].image(problem.x0)) for i in problem.dual]
    first = natural_step(problem)
    step, proposals, k = _PrimalDualStep(problem, first), Proposals(problem), 0
    yield jump(x, step(step.state(x, ys), with_multipliers=False).residual, 0)
    while True:
        end, k = yield from _until_restart(step, step.state(x, ys), proposals, k)
        found = [end.multipliers[i] for i in problem.dual]
        changes = [T.norm * norm(a - b) for T, a, b in zip(step.terms, found, ys, strict=True)]
        primal, dual = norm(end.x - x), math.sqrt(len(ys)) * math.hypot(*changes)
        tau = _balanced(
            step.tau, primal, dual, MANY_ROUNDINGS * EPSILON["d"] * (norm(x) + problem.offset)
        )
        x, ys = end.x, found
        step = _PrimalDualStep(problem, min(max(tau, first / _WIDEST), first * _WIDEST))


def _balanced(tau: float, primal: float, dual: float, rounding: float) -> float:
    """Half way, in logarithm, to the step with which both variables would have come equally far."""
    if dual and max(primal, tau * dual) <= rounding:  # a longer step passes less of it on to y
        return tau * math.sqrt(_UNSEEN)
    if primal and dual:
        return math.sqrt(tau) * math.sqrt(primal / dual)
    return tau * math.sqrt(_UNSEEN if primal else 1 / _UNSEEN if dual else 1)


def _until_restart(
    step: _PrimalDualStep, state: list[Array], proposals: Proposals, k: int
) -> Generator[IterationState | Candidate, object, tuple[_Stepped, int]]:
    """The step to restart from, and the count of all iterations so far."""
    totals, count = [np.zeros_like(part) for part in state], 0
    look, first, last = float(_FEWEST), math.inf, math.inf
    while True:
        k, count = k + 1, count + 1
        due = proposals.is_due(k)
        now = step(state, with_multipliers=due or count >= look)
        yield IterationState(
            now.x, norm(now.x), now.residual, now.residual, 0.0, len(step.problem.terms)
        )
        if due:
            yield from proposals.candidates(now.x, now.multipliers)
        state, first = now.state, now.residual if count == 1 else first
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
