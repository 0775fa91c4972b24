"""Dykstra's method, with work that does not grow with the distance of the start.

A correction has to grow to that distance, and gains about the sets' diameter in a sweep. But
p ← nearest(p + t (x0 − p)) has the same answer for every t > 0, and its inner starts can be near.
On curved sets it contracts quickly. On flat ones it does not, so t is raised; there the
corrections are proportional to t, and are carried along.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import attrs

from ...acceleration.anderson import state_of_trial
from ...arrays import Array, norm, rounding
from ...iteration.monitor import Monitor
from ...iteration.state import IterationState
from ...kernels.linalg.mixing import Trial

Sweeps: TypeAlias = Callable[[Array, Array | None], Iterator[Trial]]  # from a start and corrections

_FAR = 1e3  # a start so many times larger than the point leaves rounding that matters
_NEARLY = 16  # roundings of the start, within which sweeps from there have done what they can
_FEWEST = 8  # sweeps from the start, before their headway is judged
_SLOW = 0.7  # a residual that keeps this share while the count doubles is not falling
_WORTH_IT = 40  # residuals from the start, beyond which the corrections are slow to grow
_FIRST_REACH = 4  # residuals from p to the first inner start
_INEXACT = 0.03  # an inner run ends when its residual is this share of the move of p
_CONTRACTS = 0.3  # if the moves of p keep more than this share, the reach is raised
_GROWTH = 10  # of the reach
_TRUST = 100  # the move of p, over t, overstates its error by about so much on curved sets


class DykstraSweep(NamedTuple):
    """After one sweep. The corrections over ``share`` are those for the start itself."""

    state: IterationState
    corrections: Array
    share: float = 1.0


def from_any_distance(sweeps: Sweeps, cost: int, x0: Array) -> Iterator[DykstraSweep]:
    """Sweep from the start while that makes headway, and then from nearby."""
    monitor, extent = Monitor(), norm(x0)
    for swept in _swept(sweeps(x0, None), cost):
        state = swept.state
        noise = rounding(x0, extent) * (swept.corrections.size > 0 and extent > _FAR * state.size)
        if state.residual < _NEARLY * noise:
            yield swept._replace(state=_with_residual(state, max(state.residual, noise)))
            reach = max(state.size, _NEARLY * noise)
            break
        yield swept
        monitor.note(state)
        is_slow = monitor.is_reviewed and monitor.k >= _FEWEST and monitor.kept > _SLOW
        if is_slow and _WORTH_IT * state.residual < norm(x0 - state.x):
            reach = _FIRST_REACH * state.residual
            break
    yield from _from_nearby(sweeps, cost, x0, swept, reach)


def _swept(trials: Iterator[Trial], cost: int) -> Iterator[DykstraSweep]:
    last = None
    for trial in trials:
        yield DykstraSweep(state_of_trial(trial, last, cost), trial.image)
        last = trial


def _with_residual(state: IterationState, residual: float) -> IterationState:
    return attrs.evolve(state, residual=residual, move=residual)


def _from_nearby(
    sweeps: Sweeps, cost: int, x0: Array, last: DykstraSweep, reach: float
) -> Iterator[DykstraSweep]:
    """The inner starts are ``reach`` away from p."""
    p, last_move = last.state.x, float("inf")
    distance = norm(x0 - p)
    while True:
        t = min(reach / distance, 1.0) if distance else 1.0
        start = x0 if t == 1 else p + t * (x0 - p)
        for swept in _swept(sweeps(start, last.corrections * (t / last.share)), cost):
            state = swept.state
            noise = 8 * rounding(p, state.size + reach)
            move = 0.0 if t == 1 else norm(state.x - p)
            # A small move proves little from too near, and from too far rounding hides the point.
            too_near = t < 1 and reach < 0.99 * min(state.size, distance)
            too_far = reach > 2 * _FAR * max(state.size, _FAR * rounding(p, distance))
            doubt = noise if too_far else noise / (_TRUST * t) * too_near
            outer = (move + state.residual - noise) / min(_TRUST * t, 1)
            residual = max(state.residual, outer, doubt)
            yield (last := DykstraSweep(_with_residual(state, residual), swept.corrections, t))
            if state.residual <= max(_INEXACT * move, noise * (t < 1 or too_far)):
                break
        p = state.x
        if move <= noise and too_far:
            reach = max(state.size, _FAR * noise)
        elif move > max(_CONTRACTS * last_move, noise) or (move <= noise and too_near):
            reach, move = min(_GROWTH * reach, distance), float("inf")
        last_move = move
