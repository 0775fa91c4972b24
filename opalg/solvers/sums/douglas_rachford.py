"""The method that factorises: Douglas–Rachford between the terms and the subspace zᵢ = Kᵢ x.

    zᵢ = prox of gᵢ / ρᵢ at wᵢ        yᵢ = ρᵢ (wᵢ − zᵢ)
    x  = argmin Σ ρᵢ ‖Kᵢ x − zᵢ + yᵢ / ρᵢ‖²
    wᵢ ← wᵢ + Kᵢ x − zᵢ

A smooth term has zᵢ = wᵢ, yᵢ = ∇gᵢ(wᵢ) and ρᵢ = L. No step depends on the units of the columns.
Anderson mixing goes on top, and the penalties are balanced after each of some growing rounds.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...kernels.linalg.mixing import Trial, mixed
from ...kernels.linalg.normal_equations import factoriser
from ...kernels.linalg.sparse_solver import Solve
from ...optimality.evidence import Candidate
from .balancing import Balancing
from .matrices import Matrices
from .problem import IsDue, Iterate, Iterates, SumOfTerms

_MEMORY = 20
_WORTH_IT = 2  # a penalty that changes by less is not worth a new factorisation
_UNSTABLE, _INEXACT = 10, 1e-6  # a rise by this factor, and this share of the state, is no rounding
_FIRST_ROUND, _LONGER = 10, 1.3  # the iterations of a round, and how they grow


class _Found(NamedTuple):
    x: Array
    contacts: list[Array]  # z
    multipliers: list[Array]


class _FactorisedStep:
    """The state is √ρᵢ wᵢ, end to end. Each x is found as a change from the round's first."""

    def __init__(self, problem: SumOfTerms, penalties: list[float], solve: Solve, x: Array) -> None:
        self.terms, self.penalties, self.solve, self.x = problem.terms, penalties, solve, x
        self.roots = [math.sqrt(rho) for rho in penalties]
        self.images = [term.image(x) for term in self.terms]
        ends = itertools.accumulate((z.size for z in self.images), initial=0)
        self.places = [slice(*pair) for pair in itertools.pairwise(ends)]

    def state(self, found: _Found) -> Array:
        parts = zip(self.terms, self.roots, found.contacts, found.multipliers, strict=True)
        ws = [root * z + (y / root if term.prox else 0) for term, root, z, y in parts]
        return np.concatenate([w.ravel() for w in ws]).astype(self.x.dtype, copy=False)

    def __call__(self, state: Array) -> Trial:
        zs, ys, right = [], [], np.zeros_like(self.x)
        for term, rho, root, place, image in zip(
            self.terms, self.penalties, self.roots, self.places, self.images, strict=True
        ):
            w = state[place].reshape(term.shape) / root
            z = w if term.prox is None else term.prox(w.copy(), 1 / rho)
            y = rho * (w - z) if term.gradient is None else term.gradient(w)
            right += term.adjoint(rho * (z - image) - y)
            zs.append(z)
            ys.append(y)
        x = self.x + self.solve(right.ravel()).reshape(self.x.shape)
        parts = zip(self.terms, self.roots, zs, strict=True)
        move = np.concatenate([(root * (term.image(x) - z)).ravel() for term, root, z in parts])
        return Trial(_Found(x, zs, ys), state + move, move, norm(move), norm(state))


def by_douglas_rachford(
    problem: SumOfTerms, matrices: Matrices, start: Candidate, is_due: IsDue
) -> Iterates:
    """With an exact solve the residual never rises in a round. If it does, the method ends."""
    factorise = yield from factoriser(matrices.all, problem.x0.size)
    images = [term.image(start.x) for term in problem.terms]
    found = _Found(start.x, images, list(problem.multipliers_of(start)))
    penalties, count = problem.penalties, float(_FIRST_ROUND)
    balancings = [Balancing(1 / rho) for rho in penalties]
    solve = factorise(penalties)
    while True:
        step, before = _FactorisedStep(problem, penalties, solve, found.x), found
        least = math.inf
        for trial in itertools.islice(mixed(step, step.state(found), _MEMORY), round(count)):
            least = min(least, trial.length)
            if trial.length > _UNSTABLE * least + _INEXACT * trial.size:
                return
            found = trial.found
            shown = found.x if problem.primal is None else found.contacts[problem.primal]
            multipliers = dict(enumerate(found.multipliers))
            yield Iterate(shown, trial.length * math.sqrt(problem.step), multipliers)
        wanted, count = _balanced(problem, balancings, before, found), _LONGER * count
        if any(max(a / b, b / a) > _WORTH_IT for a, b in zip(wanted, penalties, strict=True)):
            penalties, solve = wanted, factorise(wanted)


def _balanced(
    problem: SumOfTerms, balancings: Sequence[Balancing], before: _Found, now: _Found
) -> list[float]:
    for i, term in enumerate(problem.terms):
        if term.prox is not None:
            size = norm(now.contacts[i]) + term.norm * problem.offset
            primal = norm(now.contacts[i] - before.contacts[i])
            balancings[i].note(primal, norm(now.multipliers[i] - before.multipliers[i]), size)
    return [1 / balancing.step for balancing in balancings]
