"""The method of multipliers, with BFGS on the augmented Lagrangian.

For multipliers y and penalties ρ, the augmented Lagrangian is smooth in x. Its gradient is
Σ Kᵢᴴ y⁺ᵢ, where y⁺ᵢ is the subgradient that the prox with the step 1 / ρᵢ gives at Kᵢ x + yᵢ / ρᵢ.
A round minimises it roughly, and takes y⁺ for y. BFGS learns the units of the unknowns, also inside
a gradient or a prox, and its line search needs no Lipschitz constant.
"""

import itertools
import math
from collections.abc import Generator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, Array, inner, norm, real_vector
from ...kernels.linalg.normal_equations import inverse_root, reduced
from ...kernels.linalg.products import as_reals
from ...kernels.linalg.quasi_newton import FullBFGS, LimitedBFGS, line_search
from ...optimality.evidence import Candidate
from ...optimality.terms import TRIAL_ERRORS, Term
from .matrices import Matrices
from .problem import IsDue, Iterate, Iterates, SumOfTerms

MOST_UNKNOWNS = 1000  # for a full matrix, whose update then takes some milliseconds
_MEMORY = 5  # moves that are kept beyond that
_ROUGHLY = 0.01  # a round ends when the dual residual is this share of the primal one
_PATIENCE = 100  # steps, after which it also ends the other way round. The penalties then fall
_LEAP = 10  # or when a step has multiplied the size of every Kᵢ x by this
_SLOW, _GROWTH = (
    1 / 4,
    10,
)  # a term that keeps this share of its miss gets so many times the penalty
_MINOR = 0.1  # unless that miss is less than this share of another term's
_NOISE = 1e-10  # a penalty magnifies rounding, which should end below this share of the multiplier
_SETTLED = 1e3  # but only once the miss is down to so many roundings
_WIDEST = 1e30  # a penalty stays within this factor of the first, even if there is no solution
_IDLE = 8  # rounds without a smaller residual, after which rounding has been reached


class _Evaluation(NamedTuple):
    """What the terms give at some x: Kᵢ x, the points of the proxes, and y⁺."""

    images: list[Array]
    contacts: Sequence[Array]
    multipliers: Sequence[Array]


class _RoundEnd(NamedTuple):
    x: Array
    point: _Evaluation
    residual: float
    is_stiff: bool  # whether the penalties have been too large for BFGS to get on


def _contact(term: Term, z: Array, y: Array, step: float) -> tuple[Array, Array]:
    """The point of the prox, and y⁺."""
    if term.gradient is not None:
        return z, term.gradient(z)
    assert term.prox is not None
    v = step * y + z
    p = term.prox(v.copy(), step)
    return p, (v - p) / step


class _Lagrangian:
    """The augmented Lagrangian of one round."""

    def __init__(self, problem: SumOfTerms, ys: Sequence[Array], penalties: list[float]) -> None:
        self.terms, self.ys, self.penalties = problem.terms, ys, penalties
        self.steps = [1 / rho for rho in penalties]

    def at(self, images: list[Array]) -> _Evaluation:
        parts = zip(self.terms, images, self.ys, self.steps, strict=True)
        return _Evaluation(images, *zip(*itertools.starmap(_contact, parts), strict=True))

    def gradient(self, point: _Evaluation) -> Array:
        first, *rest = (T.adjoint(y) for T, y in zip(self.terms, point.multipliers, strict=True))
        return sum(rest, first)

    def misses(self, point: _Evaluation) -> list[float]:
        """‖Kᵢ x − pᵢ‖."""
        pairs = zip(point.images, point.contacts, strict=True)
        return [0.0 if z is p else norm(z - p) for z, p in pairs]

    def trial(
        self, start: _Evaluation, moves: list[Array], step: float
    ) -> tuple[float, _Evaluation]:
        """The slope on a ray, whose direction has these images."""
        try:
            point = self.at([step * d + z for z, d in zip(start.images, moves, strict=True)])
        except TRIAL_ERRORS:
            return math.inf, start
        return sum(map(inner, point.multipliers, moves)), point


def by_multipliers(
    problem: SumOfTerms, matrices: Matrices, start: Candidate, is_due: IsDue
) -> Iterates:
    """It ends when rounding leaves it no step."""
    x, ys = start.x, problem.multipliers_of(start)
    penalties = problem.penalties
    hessian = yield from _first_hessian(problem, matrices, penalties)
    before, least, idle = [math.inf] * len(ys), math.inf, 0
    while idle < _IDLE:
        lagrangian = _Lagrangian(problem, ys, penalties)
        x, point, residual, is_stiff = yield from _round(problem, lagrangian, hessian, x)
        misses, ys = lagrangian.misses(point), point.multipliers
        if is_stiff:
            pairs = zip(problem.terms, penalties, strict=True)
            penalties = [_ROUGHLY * rho if term.prox else rho for term, rho in pairs]
        else:
            penalties = _next_penalties(problem, point, penalties, misses, before)
        if penalties != lagrangian.penalties:  # residuals are then in other norms
            least = math.inf
        before, least, idle = misses, min(least, residual), 0 if residual < least else idle + 1


def _first_hessian(
    problem: SumOfTerms, matrices: Matrices, penalties: list[float]
) -> Generator[None, None, FullBFGS | LimitedBFGS]:
    """Σ ρᵢ Kᵢᴴ Kᵢ, which bounds the true one; or else a multiple of I that does."""
    n, count = problem.x0.size, real_vector(problem.x0).size
    step = 1 / sum(rho * T.norm**2 for rho, T in zip(penalties, problem.terms, strict=True))
    if count > MOST_UNKNOWNS:
        return LimitedBFGS(step, _MEMORY)
    if not matrices.are_available:
        return FullBFGS(math.sqrt(step) * np.eye(count))
    triangles = yield from reduced(matrices.all)
    for i, units in enumerate(problem.column_units):
        if triangles[i] is None and isinstance(units, np.ndarray):
            triangles[i] = np.diag(units.ravel())
    M = inverse_root(triangles, penalties, n)
    return FullBFGS(M if count == n else as_reals(np.hstack([M, 1j * M]), is_real=False))


def _round(
    problem: SumOfTerms, lagrangian: _Lagrangian, hessian: FullBFGS | LimitedBFGS, x: Array
) -> Generator[Iterate, None, _RoundEnd]:
    """Residuals are compared in the norms of the penalties, in which their squares are energies."""
    roots = [math.sqrt(rho) for rho in lagrangian.penalties]
    sizes = (term.size(x) + term.norm * problem.offset for term in problem.terms)
    rounding = EPSILON["d"] * math.hypot(*map(float.__mul__, roots, sizes))
    point = lagrangian.at([term.image(x) for term in problem.terms])
    g = real_vector(lagrangian.gradient(point))
    d, is_over, count = hessian.direction(g), False, 0
    while not is_over:
        direction = d.view(x.dtype).reshape(x.shape)
        moves = [term.image(direction) for term in problem.terms]
        longest = _longest_step(problem, point.images, moves)
        found = line_search(partial(lagrangian.trial, point, moves), inner(g, d), longest)
        if found is None or np.array_equal(following := found[0] * direction + x, x):
            hessian.forget()
            is_over = True
        else:
            x, (step, point), is_over = following, found, found[0] == longest
            g, last = real_vector(lagrangian.gradient(point)), g
            hessian.update(step * d, g - last)
        d, count = hessian.direction(g), count + 1
        dual = math.sqrt(max(-inner(g, d), 0))
        primal = math.hypot(*map(float.__mul__, lagrangian.misses(point), roots))
        is_stiff = count > _PATIENCE and 0 < primal < _ROUGHLY * dual
        is_over = is_over or is_stiff or dual <= _ROUGHLY * primal + rounding
        shown = x if problem.primal is None else point.contacts[problem.primal]
        residual = math.hypot(primal, dual) * math.sqrt(problem.step)
        yield Iterate(shown, residual, dict(enumerate(point.multipliers)), is_ripe=is_over)
    return _RoundEnd(x, point, residual, is_stiff)


def _longest_step(problem: SumOfTerms, images: list[Array], moves: list[Array]) -> float:
    """With poor multipliers a round's minimum can be far off, so x is kept from leaping there."""
    reaches = (
        max(norm(z), T.norm * problem.length) for T, z in zip(problem.terms, images, strict=True)
    )
    steps = (reach / size for reach, size in zip(reaches, map(norm, moves), strict=True) if size)
    return _LEAP * max(steps, default=1.0)


def _next_penalties(
    problem: SumOfTerms,
    point: _Evaluation,
    penalties: list[float],
    misses: list[float],
    before: list[float],
) -> list[float]:
    """A penalty grows while its term lags. It falls again if it only magnifies rounding."""
    weighted = [miss * math.sqrt(rho) for miss, rho in zip(misses, penalties, strict=True)]
    following = []
    for i, (term, rho) in enumerate(zip(problem.terms, penalties, strict=True)):
        rounding = EPSILON["d"] * (norm(point.images[i]) + term.norm * problem.offset)
        is_noisy = rho * rounding > _NOISE * norm(point.multipliers[i])
        if is_noisy and misses[i] <= _SETTLED * rounding:
            rho = max(rho / _GROWTH, min(rho, problem.penalties[i]))
        elif misses[i] > _SLOW * before[i] and weighted[i] > _MINOR * max(weighted):
            rho = min(rho * _GROWTH, _WIDEST * problem.penalties[i])
        following.append(rho)
    return following
