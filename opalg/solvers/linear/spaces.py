"""The null spaces of A and of its adjoint, by runs of their own."""

from collections.abc import Generator
from functools import partial

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, Array, double, norm
from ...iteration.state import IterationState
from ...kernels.linalg.factorisation import staircase
from ..goals import Goal, SweepsEnd
from ..search import unwatched
from .problem import LinearProblem
from .sweeps import swept
from .system import System

_MOST_DIRECTIONS = 16  # each costs a run
_ACCURACY = 1e-12  # of these runs, which others build on
VANISHED = 1e-5  # a random start of entries near 1 that shrinks so far has no part in a null space
NEARLY_ROUNDING = EPSILON["d"] ** 0.85  # what sweeps can reach, beside the start


def outside_range(
    problem: LinearProblem, system: System, b: Array
) -> Generator[None, object, SweepsEnd]:
    """The projection of b onto Aᴴ z = 0. That may be 0, so the goal also looks at b."""
    zeros = np.zeros(system.shape[1], np.result_type(system.products.dtype, b))
    goal = problem.goal(0.0, NEARLY_ROUNDING * norm(b), patient=True)
    start = double(b).astype(np.result_type(zeros, float))
    return (yield from unwatched(swept(system.adjoint, zeros, start, goal)))


def probed_condition(problem: LinearProblem, system: System) -> Generator[None, object, float]:
    """As a run on A y = 0 from a random start shows it, with the rows as they are weighted.

    A small singular value is squared in the gradient of a fit, whose own run may so miss it.
    """
    if system.probed_condition is None:
        (m, n), rounding = system.shape, FEW_ROUNDINGS * EPSILON[problem.system.products.dtype.char]
        start = np.random.default_rng(0).standard_normal(n)
        start = start.astype(np.result_type(system.products.dtype, float))
        floor = max(_ACCURACY, rounding) * norm(start)
        goal = Goal(0.0, floor, problem.limits.max_iter, patient=True)
        end = yield from unwatched(swept(system, np.zeros(m), start, goal, by_rows=False))
        # The start has a part near 1 along each singular vector, so a residual that stays is one σ.
        system.probed_condition = max(end.condition, 1 if end.reached else 1 / end.state.residual)
    return system.probed_condition


def null_space(problem: LinearProblem) -> Generator[None, object, Array | None]:
    """Rows that span the null space, without the empty columns; None if it is not small.

    A run on A y = 0 from a random start ends at that start's part in the null space. It also
    shows the condition number.
    """
    system = problem.system
    assert system.scales is not None
    even, (m, n) = system.even, system.shape
    rng, condition = np.random.default_rng(0), 1.0
    basis = np.zeros((0, n), np.result_type(even.products.dtype, float))
    goal = problem.goal(_ACCURACY, _ACCURACY * VANISHED * n**0.5, patient=True)
    by_rows = problem.condition == 1  # a sweep would not see how short the rows of a damping are
    while len(basis) <= _MOST_DIRECTIONS:
        start = rng.standard_normal(n) * (system.norms > 0)
        start = start - (basis.conj() @ start) @ basis
        ratios = [1.0]
        run = swept(even, np.zeros(m), start, goal, by_rows=by_rows)
        end = yield from unwatched(run, partial(_note_ratio, ratios))
        y, condition = (
            end.state.x - (basis.conj() @ end.state.x) @ basis,
            max(condition, end.condition),
        )
        if norm(y) < VANISHED:
            system.even.condition = max(condition, *ratios)
            noise = min(100 * _ACCURACY * condition, VANISHED)
            return staircase(basis, system.scales, noise).rows if len(basis) else basis
        if not end.reached:
            break
        basis = np.vstack([basis, y / norm(y)])
    return None


def _note_ratio(ratios: list[float], state: IterationState) -> None:
    """On the way to 0, ‖y‖ / ‖A y‖ is a bound on the condition number from below."""
    if state.size > VANISHED and state.residual:
        ratios.append(state.size / state.residual)


def row_multipliers(problem: LinearProblem, move: Array) -> Generator[None, object, Array]:
    """y with Aᴴ y = move, which shows that a point has come back to the span of the rows."""
    system = problem.system
    scales = 1.0 if system.scales is None else system.scales
    zeros, goal = np.zeros(system.shape[0], move.dtype), problem.goal(_ACCURACY, 0.0)
    return (yield from unwatched(swept(system.even.adjoint, move * scales, zeros, goal))).state.x
