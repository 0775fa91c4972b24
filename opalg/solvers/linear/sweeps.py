"""One accelerated run towards ``A δ = r``."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from ...acceleration.accelerate import accelerated
from ...arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, Array, real_vector
from ...iteration.state import RETREATS, IterationState
from ...operators.algebra import Operator
from ...operators.symmetrise import Symmetrise
from ..memory import WORTH_STARTING, affordable_cuts
from .system import System

_THROWN_OFF = 100  # the last point is the nearest, unless its residual is so many times the least
_SETTLE = 100  # once the guard has stepped in, so many times the goal will do


class Goal(NamedTuple):
    """A run ends at a residual of ``relative * ‖δ‖ + absolute``, or after ``budget`` steps."""

    relative: float
    absolute: float
    budget: float
    patient: bool = False  # whether it goes on after the guard has gone back


class SweepsEnd(NamedTuple):
    """Where a run ended."""

    x: Array
    iterations: int
    reached: bool  # its goal
    condition: float  # as far as it has shown: the longest step is about its square


def swept(
    system: System,
    b: Array,
    x: Array,
    goal: Goal,
    view: Callable[[Array], Array] | None = None,
    *,
    by_rows: bool = True,
) -> Generator[IterationState, object, SweepsEnd]:
    """Sweep from x. ``view`` takes a point to the user's."""
    relative, absolute, budget, patient = goal
    epsilon, longest, best = EPSILON[x.dtype.char], 1.0, None
    exact = not (relative or absolute)  # then the count alone ends it
    relative = max(relative, FEW_ROUNDINGS * epsilon)
    for k, state in enumerate(_states(system, system.operator(b, by_rows=by_rows), x)):
        if view is not None:
            state.view = partial(view, state.x)
        yield state
        residual, wanted = state.residual, relative * state.size + absolute
        if state.step_size > longest:
            longest = state.step_size
        if best is None or residual < best.residual:
            best = state
        if exact and k < budget:
            continue
        if residual <= wanted or (state.guard and residual <= _SETTLE * wanted):
            return SweepsEnd(state.x, k, True, math.sqrt(longest))
        rests = state.move <= FEW_ROUNDINGS * epsilon * (state.size + residual)
        if rests or k >= budget or (state.guard in RETREATS and not patient):
            break
    assert best is not None
    reached = best.residual <= max(_SETTLE * wanted, MANY_ROUNDINGS * epsilon * best.size)
    return SweepsEnd(best.x, k, reached, math.sqrt(longest))


def _states(system: System, sweep: Operator, x: Array) -> Iterator[IterationState]:
    """Long memory while that is cheap beside a sweep, then the symmetric sweep with memory 2."""
    size = real_vector(x).size
    cuts = affordable_cuts(int(system.work * system.share), size)
    if cuts >= system.least * size // x.size:
        return accelerated(sweep, None, x, warm=False)
    return _in_two_phases(sweep, x, cuts)


def _in_two_phases(sweep: Operator, x: Array, cuts: int) -> Iterator[IterationState]:
    if cuts >= WORTH_STARTING:
        best = None
        for state in islice(accelerated(sweep, None, x, warm=False), cuts):
            yield state
            best = state if best is None or state.residual < best.residual else best
        assert best is not None
        x = state.x if state.residual < _THROWN_OFF * best.residual else best.x
    yield from accelerated(sweep if sweep.is_symmetric else Symmetrise(sweep), 2, x, warm=False)
