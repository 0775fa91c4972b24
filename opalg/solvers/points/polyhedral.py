"""The routes on rows and bounds: Hildreth's sweeps, the QP solver, and Newton's method."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...arrays import Array, Move, norm
from ...errors import EmptySetError, UnfinishedError
from ...iteration.monitor import Monitor
from ...kernels.linalg.matrices import size_product
from ...kernels.runtime.worker import BRIEF, abandonable
from ...methods.dykstra import dykstra_trials
from ...optimality.evidence import Candidate
from ...polyhedra import hildreth, newton, qp
from ...polyhedra.constraints import Constraints, Estimate
from ...polyhedra.projection import nearest
from ...sets.base import BuiltInSet, ConvexSet, Set, projection_step, traits_of
from ...values import immutable
from ..search import Events, Route, jump
from .dykstra import MEMORY, steps
from .problem import Intersection
from .proposing import MARGIN, GivesWay, proposing
from .split import SortedSets

_BY_SWEEPS = "The route was Hildreth's sweeps."
_BY_QP = "That is from the QP solver PIQP."
_BY_NEWTON = "That is from Newton's method on the active rows."
_BY_PROJECTIONS = "Sweeps were not getting there, so the polyhedron was projected onto exactly."

_AT_ONCE = 3e7  # operations of a factorisation, below which the solver beats a trial of sweeps
_MOST_COST = 100  # a solver may take as long as so many times max_iter sweeps
_NEWTON_COST = 10  # from a cold start it takes so many times as long as the QP solver
_LEAST_TRIAL = 1e-3  # of the solver's cost, which sweeps get before their rate is believed
_SHARE_OF_LIMIT = 0.8  # of max_iter, after which the rest is kept for other routes
_MARGIN_OF_EQUATIONS = 100  # they can contradict each other by less than the tolerance
_EXACT = 100  # an estimate whose natural residual is within so many tolerances is not polished


def to_nearest_on_rows(problem: Intersection, split: SortedSets) -> Iterator[Route]:
    """Sweeps come first unless a factorisation is cheap."""
    sweeps = partial(by_hildreth, problem, split)
    if not problem.limits.has_tolerance:
        yield partial(sweeps, None)
    elif split.others:
        brief = qp.solver() is not None and qp.FACTORISATIONS * split.work <= BRIEF
        yield partial(sweeps, patience(problem, split) if brief else None)
        if brief:
            yield partial(_by_exact_projections, problem, split)
            yield partial(sweeps, None)
    elif split.systems and qp.solver() is not None and split.work <= _AT_ONCE:
        yield partial(_from_the_start, problem, split)
        yield from by_factorising(problem, split)
    else:
        yield partial(sweeps, patience(problem, split))
        yield from by_factorising(problem, split)


def by_factorising(problem: Intersection, split: SortedSets) -> Iterator[Route]:
    """Those that solve the optimality conditions, if that is affordable."""
    if _cost(problem, split) == math.inf:
        return
    if qp.solver() is not None:
        yield partial(_by_solver, problem, split, qp.estimates)
        yield partial(_by_newton, problem, split, newton.WARM)
        yield partial(_by_solver, problem, split, qp.estimates_in_even_columns)
    yield partial(_by_newton, problem, split, newton.COLD)


def _cost(problem: Intersection, split: SortedSets) -> float:
    """That of the factorising routes, in sweeps; infinity if ``max_iter`` does not allow it."""
    work = qp.FACTORISATIONS * split.work * (_NEWTON_COST if qp.solver() is None else 1)
    cost = hildreth.sweeps_for(split.C, work)
    return cost if work <= BRIEF or cost <= _MOST_COST * problem.limits.max_iter else math.inf


def patience(problem: Intersection, split: SortedSets, step_cost: float = 1.0) -> GivesWay | None:
    """Steps give way when, at their rate so far, they will cost more than factorising.

    ``step_cost`` is that of one step, in plain sweeps.
    """
    if (cost := _cost(problem, split) / step_cost) == math.inf:
        return None

    def gives_way(monitor: Monitor, goal: float) -> bool:
        k, least = monitor.k, monitor.least
        if k >= max(_SHARE_OF_LIMIT * problem.limits.max_iter, 2):
            return True
        if not (monitor.is_reviewed and monitor.kept and k > 2):
            return False
        gained = -math.log(monitor.kept)  # in the later half of the sweeps
        to_go = math.log(max(least / (goal or least), 1))
        return k > 2 * cost or (to_go * k / 2 > gained * cost and k >= _LEAST_TRIAL * cost)

    return gives_way


def margin(C: Constraints) -> float:
    """How far below the tolerance sweeps aim."""
    return _MARGIN_OF_EQUATIONS if (C.lower[: C.m] == C.upper[: C.m]).any() else MARGIN


def by_hildreth(
    problem: Intersection, split: SortedSets, gives_way: GivesWay | None, best: Candidate
) -> Events:
    """Dykstra's method, with one multiplier for each row."""
    C, others, shape = split.C, list(split.others.values()), split.shape

    sweeps = partial(hildreth.trials, C, [_flattened(M, shape) for M in others])

    def candidate(x: Array, move: Array, state: Array) -> Candidate:
        normals = -state[C.m + C.n :].reshape(-1, C.n)
        multipliers = split.handed_back(state[: C.m + C.n], list(normals))
        return Candidate(x.clip(split.low, split.high), multipliers, origin=_BY_SWEEPS)

    cost = len(C.rows.nonempty()) + 1 + sum(traits_of(M).cost for M in others)
    return proposing(problem, steps(sweeps, cost, problem.x0, candidate), margin(C), gives_way)


def _flattened(M: Set, shape: tuple[int, ...]) -> Move:
    move = projection_step(M)

    def flat(x: Array) -> tuple[Array, float]:
        point, squared = move(x.reshape(shape))
        return point.ravel(), squared

    return flat


def _from_the_start(problem: Intersection, split: SortedSets, best: Candidate) -> Events:
    C, x0 = split.C, problem.x0
    zeros = np.zeros(C.m + C.n)
    residual = C.natural_residual(Estimate(x0.ravel(), zeros))
    yield jump(x0, residual, C.m)
    if residual <= problem.tolerance.rounding(problem.size(x0)):
        yield Candidate(x0, split.handed_back(zeros))


def _by_solver(
    problem: Intersection,
    split: SortedSets,
    estimates: Callable[[Constraints, Array], Iterator[Estimate]],
    best: Candidate,
) -> Events:
    work = qp.FACTORISATIONS * split.work
    for found in abandonable(work, estimates, split.C, problem.x0.ravel()):
        yield from _proposals(problem, split, found, _BY_QP)


def _by_newton(problem: Intersection, split: SortedSets, penalty: float, best: Candidate) -> Events:
    C, x0 = split.C, problem.x0.ravel()
    start = Estimate(best.x.ravel(), np.zeros(C.m + C.n))
    if penalty == newton.WARM and best.multipliers is not None:
        start = start._replace(multipliers=split.gathered(best.multipliers))
    x = start.x
    for found in abandonable(split.work, newton.rounds, C, x0, start, penalty):
        # Each round solves again, so how far it moves x is an estimate of the error.
        error = None if found is None else (found.x - x).reshape(split.shape)
        yield from _proposals(problem, split, found, _BY_NEWTON, error)
        x = x if found is None else found.x


def _proposals(
    problem: Intersection,
    split: SortedSets,
    found: Estimate | None,
    origin: str,
    error: Array | None = None,
) -> Events:
    """Those of an estimate: its point, and its ray if it has one."""
    if found is None:
        yield None
        return
    C, x = split.C, found.x.reshape(split.shape)
    residual = C.natural_residual(found)
    yield jump(x, residual, C.m)
    size = min(problem.size(x), norm(x - problem.x0))
    exact = _EXACT * problem.tolerance.rtol * size + problem.tolerance.rounding(problem.size(x))
    inexact = max(residual, 0 if error is None else norm(error)) > exact
    provisional = inexact or _misses_an_equation(C, found.x, problem)
    multipliers = split.handed_back(found.multipliers)
    if found.ray is not None:
        yield Candidate(x, ray=split.handed_back(C.completed(found.ray)), origin=origin)
    yield Candidate(x, multipliers, error=error, provisional=provisional, origin=origin)


def _misses_an_equation(C: Constraints, x: Array, problem: Intersection) -> bool:
    """By so much that the equations may contradict each other, though within the tolerance."""
    if not (equal := C.lower[: C.m] == C.upper[: C.m]).any():
        return False
    misses = (C.values(x) - C.lower)[: C.m][equal]
    terms = (size_product(C.A, abs(x)) * C.scales)[equal]
    tolerance = problem.tolerance
    allowed = tolerance.rtol / _MARGIN_OF_EQUATIONS * (norm(terms) + problem.offset)
    return norm(misses) > allowed + tolerance.atol


def _by_exact_projections(problem: Intersection, split: SortedSets, best: Candidate) -> Events:
    """Dykstra's method on the other sets and the whole polyhedron."""
    C, others = split.C, list(split.others.values())

    sweeps = partial(dykstra_trials, [*others, _RowsAndBounds(C)], MEMORY)

    def candidate(x: Array, move: Array, corrections: Array) -> Candidate:
        *normals, last = [move - corrections.sum(axis=0), *corrections]
        multipliers = nearest(C, (x + last).ravel()).multipliers
        return Candidate(x, split.handed_back(multipliers, normals), origin=_BY_PROJECTIONS)

    try:
        yield from proposing(problem, steps(sweeps, C.m, problem.x0, candidate))
    except (EmptySetError, UnfinishedError):  # the next route has to show why
        return


@immutable
class _RowsAndBounds(BuiltInSet, ConvexSet):
    """Rows and bounds as one set."""

    C: Constraints

    def _nearest(self, x: Array) -> Array:
        return nearest(self.C, x.ravel()).x.reshape(x.shape)
