"""Accelerated sweeps towards a goal: how many cuts they keep, and when they end."""

import math
from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

from ..arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, norm
from ..iteration.coordinates import Coordinates
from ..iteration.monitor import Monitor
from ..iteration.state import RETREATS, IterationState
from ..kernels.linalg.ring import BYTE_LIMIT

WORTH_STARTING = 64  # fewer iterations with long memory would rarely finish the job
_IN_CACHE = 2**20  # so many remembered numbers are cheap beside any sweep
_PER_ENTRY = 4  # and so are so many for each number that a sweep reads
_SETTLE = 100  # once the guard has stepped in, so many times the goal will do


def affordable_cuts(work: int, size: int) -> int:
    """For a sweep that reads ``work`` numbers, and cuts of ``size`` numbers each."""
    return min(max(_PER_ENTRY * work, _IN_CACHE), BYTE_LIMIT // 8) // size


class Goal(NamedTuple):
    """A run ends at a residual of ``relative * ‖x‖ + absolute``, or after ``budget`` steps.

    With an infinite budget it has no goal, and only its caller ends it.
    """

    relative: float
    absolute: float
    budget: float
    patient: bool = False  # whether it goes on after the guard has gone back
    start: Array | None = None  # if given, ‖x‖ counts as no more than the distance from here
    hands_over: Callable[[int, float], bool] | None = None  # given the steps done, and those to go


class SweepsEnd(NamedTuple):
    """Where a run ended."""

    state: IterationState
    reached: bool  # its goal
    condition: float  # as far as it has shown


def run_to(
    goal: Goal, states: Iterable[IterationState], coordinates: Coordinates
) -> Generator[IterationState, object, SweepsEnd]:
    """Until the goal is met, the point rests, or the steps go astray."""
    relative, absolute, budget, patient, start, hands_over = goal
    monitor, condition = Monitor(), 1.0
    for state in states:
        yield coordinates.shown(state)
        if 0 < monitor.least < math.inf:  # a long way between two small residuals shows it too
            way = state.size - monitor.best.size
            condition = max(condition, way / (monitor.least + state.residual))
        monitor.note(state)
        condition = max(condition, monitor.condition)
        residual, rounding = state.residual, FEW_ROUNDINGS * EPSILON[state.x.dtype.char]
        length = state.size
        if start is not None and residual <= relative * length + absolute:
            length = min(length, norm(state.x - start))
        wanted = max(relative * length, rounding * state.size) + absolute
        if budget == math.inf:
            continue
        if residual <= wanted or (state.guard and residual <= _SETTLE * wanted):
            return SweepsEnd(state, True, condition)
        rests = state.move <= rounding * (state.size + residual)
        astray = state.guard in RETREATS or monitor.has_blown_up
        if rests or monitor.k >= budget or (astray and not patient):
            break
        if hands_over is not None and hands_over(monitor.k, monitor.forecast(wanted)):
            break
    best = monitor.best
    floor = MANY_ROUNDINGS * EPSILON[best.x.dtype.char] * best.size
    return SweepsEnd(best, best.residual <= max(_SETTLE * wanted, floor), condition)
