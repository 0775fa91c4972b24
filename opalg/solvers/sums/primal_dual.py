"""The method for any sum: PD3O, which without a smooth term is Chambolle and Pock's method.

It is over-relaxed, and restarts as PDLP does: from the mean of its points, if that is the better.
At a restart the primal and dual steps are balanced by how far each variable has come.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...kernels.linalg.norms import ROUGH
from ...kernels.linalg.sums import SumOfPoints
from ...optimality.evidence import Candidate
from .balancing import Balancing
from .problem import IsDue, Iterate, Iterates, SumOfTerms

_RELAXATION = 1.9  # nearly the limit of 2. Without means that is the quickest on images

# A restart comes when the residual has fallen to the first share of what it was at the last one,
# or to the second and rises, or after the third share of all iterations. The first two are PDLP's.
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.8, 0.2
# The mean costs a step, so it is tried this share of the run apart, and at least so many steps.
_LOOK, _FEWEST = 0.1, 6
_MOST_FOR_MEANS = 2**16  # unknowns. More are mostly images, on which means only take memory
# With sound steps the residual never rises between restarts. If it grows by the first factor, a
# rough ‖K‖ was too small. The dual steps are then cut by the second, but not below the third.
_UNSTABLE, _CUT, _SAFEST = 1.5, 0.9, 1 / ROUGH**2


class _Stepped(NamedTuple):
    """The result of a step."""

    x: Array
    residual: float
    merit: float  # the residual in a norm that does not depend on the steps
    multipliers: dict[int, Array]  # if they were asked for


class _PrimalDualStep:
    """A state is s = x − τ ∇h(x), and for each dual term y / σ, in the units of its K x."""

    def __init__(self, problem: SumOfTerms, tau: float, safety: float) -> None:
        self.problem, self.terms = problem, [problem.terms[i] for i in problem.dual]
        longest = 1 / problem.lipschitz if problem.smooth else math.inf
        self.tau = tau = min(tau, longest)
        self.reference = min(problem.step, longest)
        self.shares = [safety / (len(self.terms) * T.norm**2) for T in self.terms]  # τ σ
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
        u = self.argument(
            [state[0], *(T.adjoint(w) for T, w in zip(self.terms, state[1:], strict=True))]
        )
        x, multipliers = problem.primal_step(u, tau, with_multiplier=with_multipliers)
        del u
        ahead = self.forward([x, problem.gradient(x)]) if problem.smooth else x
        reflected = self.reflected([x, ahead, state[0]])
        in_x, in_y = self._relax(self.relaxed, state, 0, ahead), 0.0
        for j, (i, term, share) in enumerate(
            zip(problem.dual, self.terms, self.shares, strict=True), 1
        ):
            assert term.prox is not None
            v = term.image(reflected) + state[j]
            if j == len(self.terms):
                del reflected
            p = term.prox(v.copy(), tau / share)
            in_y += share * self._relax(self.relaxed_dual, state, j, v, p)
            if with_multipliers:
                v -= p
                multipliers[i] = np.multiply(v, share / tau, out=v)
        merit = math.sqrt(in_x * (self.reference / tau) ** 2 + in_y)
        return _Stepped(x, math.sqrt(in_x + in_y), merit, multipliers)

    @staticmethod
    def _relax(weights: SumOfPoints, state: list[Array], j: int, *points: Array) -> float:
        """It returns the squared length of the move."""
        before, state[j] = state[j], np.empty_like(state[j])
        return weights.away_from(before, [before, *points], state[j])


class _Restart(NamedTuple):
    """The last step of a round, which has its multipliers."""

    end: _Stepped
    k: int  # the count of all iterations
    is_unstable: bool


def by_primal_dual(problem: SumOfTerms, start: Candidate, is_due: IsDue) -> Iterates:
    """It never ends. A round's last iterate is checked while its state takes no memory."""
    x, ys = start.x, [y for i, y in enumerate(problem.multipliers_of(start)) if i in problem.dual]
    balancing, safety, k = Balancing(problem.step), 1.0, 0
    until_restart = _with_means if x.size <= _MOST_FOR_MEANS else _without_means
    del start
    while True:
        step = _PrimalDualStep(problem, balancing.step, safety)
        end, k, is_unstable = yield from until_restart(step, step.state(x, ys), k, is_due)
        safety = max(_CUT * safety, _SAFEST) if is_unstable else safety
        found = [end.multipliers[i] for i in problem.dual]
        changes = [T.norm * norm(a - b) for T, a, b in zip(step.terms, found, ys, strict=True)]
        dual = math.sqrt(len(ys)) * math.hypot(*changes)
        balancing.step = step.tau
        balancing.note(norm(end.x - x), dual, norm(x) + problem.offset, end.merit)
        x, ys = end.x, found
        yield Iterate(x, end.residual, end.multipliers)
        del end


def _with_means(
    step: _PrimalDualStep, state: list[Array], k: int, is_due: IsDue
) -> Generator[Iterate, None, _Restart]:
    totals, count = [np.zeros_like(part) for part in state], 0
    look, first, last, least = float(_FEWEST), math.inf, math.inf, math.inf
    while True:
        k, count = k + 1, count + 1
        now = step(state, with_multipliers=count >= look or is_due())
        first, least = now.residual if count == 1 else first, min(least, now.residual)
        for total, part in zip(totals, state, strict=True):
            total += part
        if count >= look:
            mean = step([total / count for total in totals], with_multipliers=True)
            better = min(now, mean, key=lambda each: each.residual)
            is_unstable = now.residual > _UNSTABLE * least
            has_gained = better.residual <= _SUFFICIENT * first
            has_turned = last < better.residual <= _NECESSARY * first
            if is_unstable or has_gained or has_turned or count >= _ARTIFICIAL * k:
                return _Restart(better, k, is_unstable)
            look, last = count + max(_FEWEST, _LOOK * k), better.residual
        yield Iterate(now.x, now.residual, now.multipliers)


def _without_means(
    step: _PrimalDualStep, state: list[Array], k: int, is_due: IsDue
) -> Generator[Iterate, None, _Restart]:
    """Each check is a restart too, so that one copy of a point serves both."""
    least, last = math.inf, k + max(_FEWEST, _ARTIFICIAL * k)
    while (k := k + 1) < last and not is_due():
        now = step(state, with_multipliers=False)
        least = min(least, now.residual)
        yield Iterate(now.x, now.residual, {})
    now = step(state, with_multipliers=True)
    return _Restart(now, k, now.residual > _UNSTABLE * least)
