"""The route on affine sets: Gearhart–Koshy steps with memory, which carry the normals along.

Each move of a sweep is normal to its set. So every step is a sum of normals, and the same
combinations that make the step make those.
"""

import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from functools import partial

import numpy as np

from ...acceleration.guard import BLOW_UP
from ...arrays import EPSILON, FEW_ROUNDINGS, Array, Move, norm, real_vector, squared_norm
from ...iteration.state import IterationState
from ...kernels.linalg.residuals import is_far
from ...kernels.linalg.ring import Ring
from ...kernels.linalg.steps import CANCELLED
from ...optimality.evidence import Candidate
from ...sets.base import Set, projection, projection_step, traits_of
from ..memory import WORTH_STARTING, affordable_cuts
from ..search import Events, unwatched
from .problem import LUCK, Intersection, as_multipliers
from .separation import Separation

_PASSES = 6  # each gains several digits, or is the last
_MARGIN = 100  # sweeps aim so far below the tolerance, as the error is larger
_SLOW = 1e6  # a step so many times its move shows a condition number of 1,000
_SEPARATION_STEPS = 64  # the least that a search for a proof is charged to


def by_affine_sweeps(problem: Intersection, weakest: float, best: Candidate) -> Events:
    """``weakest`` is the least weight by which the coordinates were scaled, or 1."""
    x0, shortfall = problem.x0, math.inf
    x, normals, longest = x0, np.zeros((len(problem.sets), *x0.shape)), 1.0
    for count in itertools.count():
        x, more, step = yield from _pass(problem, x, weakest, refines=count > 0)
        normals, longest = normals + more, max(longest, step)
        if not problem.limits.has_tolerance:
            continue
        error = None
        if weakest * _SLOW < 1 or longest > _SLOW:
            error = LUCK * (yield from unwatched(_solved_again(problem, x, weakest)))
        multipliers = [as_multipliers(M, x, n) for M, n in zip(problem.sets, normals, strict=True)]
        # The rounding of a long way stays in a small answer, until a second pass takes it out.
        came_far = not count and 0 < _MARGIN * norm(x) < norm(x0 - x)
        verdict = yield Candidate(x, multipliers, error=error, provisional=came_far)
        assert verdict is not None
        if verdict.shortfall > shortfall / 2 or count == _PASSES:
            break
        # Long steps have multiplied the rounding that is along the sets. It is taken out.
        normals = _normal_parts(problem.about(x).sets, normals)
        x, shortfall = x0 - normals.sum(axis=0), verdict.shortfall
    yield from Separation(problem).search(x, _SEPARATION_STEPS, patient=True)


def _solved_again(
    problem: Intersection, x: Array, weakest: float
) -> Generator[IterationState, object, Array]:
    """How far the answer moves, from a start that differs by random normals of the same size."""
    noise = np.random.default_rng(0).standard_normal((len(problem.sets), *x.shape))
    offset = _normal_parts(problem.about(x).sets, noise).sum(axis=0)
    start = x + offset * (min(norm(problem.x0 - x), norm(x)) / (norm(offset) or 1))
    return (yield from _pass(problem._replace(x0=start), start, weakest, refines=False))[0] - x


def _normal_parts(sets: Sequence[Set], vectors: Array) -> Array:
    parts = []
    for project, v in zip(map(projection, sets), vectors, strict=True):
        parts.append(v - (project(v) - project(np.zeros_like(v))))
    return np.array(parts)


def _pass(
    problem: Intersection, start: Array, weakest: float, *, refines: bool
) -> Generator[IterationState, object, tuple[Array, Array, float]]:
    """The point where a run ends, its normals, and its longest step."""
    tolerance, origin = problem.tolerance, None
    first = next(run := _steps(problem.sets, start))
    if refines or is_far(start, first[0].residual):
        origin = start
        first = next(run := _steps(problem.about(start).sets, np.zeros_like(start)))
    relative = tolerance.rtol * math.sqrt(weakest) / (_MARGIN if problem.limits.rtol is None else 4)
    best, longest, size = first, 1.0, norm(start) * (origin is not None)
    for k, (state, normals) in enumerate(itertools.chain([first], run)):
        if origin is not None:
            state.view = partial(np.add, origin, state.x)
        yield state
        if state.residual <= best[0].residual:
            best = state, normals
        longest = max(longest, state.step_size)
        goal = FEW_ROUNDINGS * EPSILON["d"] * state.size + tolerance.atol / 4
        if refines:
            goal = max(goal, min(EPSILON["d"] * size, first[0].residual / _MARGIN))
        elif state.residual <= relative * (state.size + size):
            goal += relative * min(state.size + size, norm(state.point() - start))
        blown_up = state.residual > best[0].residual * max(BLOW_UP, 100 * math.sqrt(longest))
        if state.residual <= goal or blown_up or k >= problem.limits.max_iter:
            break
    return best[0].point(), best[1], longest


def _steps(sets: Sequence[Set], x: Array) -> Iterator[tuple[IterationState, Array]]:
    """Long memory while that is cheap, then the symmetric sweep with memory 2.

    A state stacks the point and then the normals. It ends when a cut has nothing new.
    """
    moves, count = [projection_step(M) for M in sets], len(sets)
    cuts = affordable_cuts(count * x.size, real_vector(x).size)
    cuts = min(cuts, affordable_cuts(2**62, (count + 1) * real_vector(x).size))
    forwards = list(range(count))
    stack, directions = np.concatenate([[x], np.zeros((count, *x.shape))]), None
    for k in itertools.count():
        long = k < cuts >= min(WORTH_STARTING, x.size)
        order = forwards if long else forwards + forwards[-2::-1]
        step, decrease = _sweep(moves, order, stack[0])
        stack = stack.astype(step.dtype, copy=False)
        move, size = norm(step[0]), norm(stack[0])
        cost = sum(traits_of(sets[i]).cost for i in order)
        state = IterationState(stack[0], size, max(math.sqrt(decrease), move), move, 0.0, cost)
        if directions is None or k == cuts:
            directions = Ring(
                min(cuts, real_vector(step[0]).size) if long else 1, real_vector(step)
            )
        squared = _orthogonalise(directions, real_vector(step), real_vector(step[0]).size, move)
        noise = FEW_ROUNDINGS * EPSILON["d"] * (size + state.residual)
        useful = math.sqrt(squared) > max(noise, math.sqrt(EPSILON["d"]) * move)
        if useful:
            state.step_size = (decrease + move * move) / 2 / squared
        yield state, stack[1:]
        if not useful:
            return
        place = directions.claim()
        np.multiply(real_vector(step), squared**-0.5, directions.store[place])
        step *= state.step_size
        stack = np.add(stack, step, out=step)


def _sweep(moves: Sequence[Move], order: Sequence[int], start: Array) -> tuple[Array, float]:
    """The move of a sweep stacked on its normals, and the decrease."""
    x, decrease, step = start, 0.0, np.zeros((len(moves) + 1, *start.shape), start.dtype)
    for i in order:
        point, squared = moves[i](x)
        step = step.astype(point.dtype, copy=False)
        step[i + 1] += x - point
        x, decrease = point, decrease + squared
    np.subtract(x, start, out=step[0])
    return step, decrease


def _orthogonalise(directions: Ring, step: Array, size: int, move: float) -> float:
    """Against the earlier steps, by the first ``size`` numbers. Returns their squared length."""
    squared = move * move
    for _ in range(2 if directions.count else 0):
        earlier = directions.store[: directions.count]
        step -= (earlier[:, :size] @ step[:size]) @ earlier
        squared = squared_norm(step[:size])
        if squared >= CANCELLED * move * move:
            break
    return squared
