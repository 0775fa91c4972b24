"""The guard that keeps an accelerated run finite.

Cuts are exact only for consistent data in exact arithmetic. Past convergence, and with any
noise, remembered cuts contradict each other and the steps run off to infinity.
"""

import math
from typing import Any

from ..arrays import DOUBLE, EPSILON, Array, real_vector, rounding
from ..iteration.monitor import BLOW_UP, allowed_rise
from ..iteration.state import Guard, IterationState
from ..kernels.linalg import linalg_loops
from ..stand_ins import choose, larger
from ..tree.guarantee import Guarantee
from .cuts import HalfSpaces, Hyperplanes

# Going back has not helped if the run doubles in length, and this, with no smaller residual.
_GRACE = 100

_VAST = 1e150  # the square of a larger residual overflows
_EXACT = Guarantee.EXACT
_LONG = {code: epsilon**-0.25 for code, epsilon in EPSILON.items()}


def usable(state: IterationState, decrease: float, guarantee: Guarantee) -> Any:
    """Whether the cut has a direction, and excludes the point."""
    move, residual = state.move, state.residual
    gamma = decrease + move * move
    excludes = (abs(gamma) if guarantee is _EXACT else gamma) > 0
    return (residual < _VAST) & (move > rounding(state.x, state.size + residual)) & excludes


def is_rounding(move: float, decrease: float) -> Any:
    """Whether rounding is the reason why a cut is not ``usable``."""
    return (decrease + move * move > 0) | (move == 0)


def is_long(step_size: float, x: Array) -> Any:
    """Whether a step multiplies the rounding in Tx by so much that it needs Tx − x itself."""
    return step_size > _LONG[x.dtype.char]


def blow_up_limit(best: IterationState, rise: float) -> Any:
    """The residual that a sound run stays below, after its best state so far."""
    noise = rounding(best.x, best.size)
    # Short of convergence, the residual can rise by the condition number.
    has_converged = best.residual <= BLOW_UP * noise
    return choose(has_converged, BLOW_UP * larger(best.residual, noise), best.residual * rise)


class Safeguard:
    """Holds a run's cuts and its best point. ``memory`` falls to 1, and to 0 for plain steps."""

    def __init__(self, guarantee: Guarantee, memory: int | None, compiled: bool) -> None:
        self.guarantee, self.memory, self.compiled = guarantee, memory, compiled
        self.cuts: Hyperplanes | HalfSpaces | None = None
        self.best: IterationState | None = None
        self.dimension, self.on_watch, self.steps_are_long = 0, False, False
        self.refuge = math.inf  # the residual of the point last gone back to
        self.limit, self.deadline, self.rise = math.inf, math.inf, BLOW_UP
        self.longest = 1.0  # the largest step size, which estimates the squared condition number

    def admits(self, k: int, state: IterationState) -> bool:
        """Whether the run has neither blown up nor got stuck."""
        if self.on_watch and (state.residual > self.limit or k > self.deadline):
            return False
        self.on_watch = self.memory != 0
        if self.best is None or state.residual < self.best.residual:
            self.best = state
            if self.deadline < 2 * k + _GRACE:
                self.deadline = 2 * k + _GRACE
            self.limit = blow_up_limit(state, self.rise)
        return True

    def note_long_step(self, state: IterationState) -> None:
        """The step that leads away from this state is the longest yet."""
        self.longest = state.step_size
        self.rise = allowed_rise(self.longest)
        self.steps_are_long = is_long(self.longest, state.x)

    def retreat(self, k: int) -> tuple[Array, Guard]:
        """The point to go back to."""
        best = self.best
        assert best is not None
        # Without memory, going back would only repeat the same steps.
        helped = k <= self.deadline and self.memory != 1 and best.residual < self.refuge / 2
        self.refuge, self.cuts = best.residual, None
        self.on_watch, self.deadline = False, 2 * k + _GRACE
        if helped:
            return best.x, Guard.WENT_BACK
        self.memory = int(self.memory != 1)
        return best.x, Guard.TO_ONE_CUT if self.memory else Guard.TO_PLAIN

    def step(
        self, state: IterationState, d: Array, decrease: float
    ) -> tuple[float, Array, Guard | None]:
        """The step onto the remembered cuts, as a number and a direction, and any event."""
        move = state.move
        gamma = (decrease + move * move) / 2
        if not usable(state, decrease, self.guarantee):
            self.cuts = None
            return 1.0, d, Guard.ROUNDING if is_rounding(move, decrease) else None
        vector, event = d if d.ndim == 1 and d.dtype == DOUBLE else real_vector(d), None
        if self.cuts is None or self.dimension != vector.size:  # a real point may turn complex
            self.dimension, self.noise = vector.size, rounding(vector, 1.0)
            if self.guarantee is Guarantee.EXACT:
                large = self.compiled or (vector.size >= 2**12 and linalg_loops() is not None)
                self.cuts = Hyperplanes(self.memory, vector, large)
            else:
                self.cuts = HalfSpaces(self.memory, vector)
        if (step := self.cuts.step(vector, gamma, move, self.noise * state.size)) is None:
            if self.guarantee is not Guarantee.NONE:
                state.distance_bound = max(state.distance_bound, self.cuts.reach)
            self.cuts.forget()
            step = self.cuts.step(vector, gamma, move, self.noise * state.size)
            step, event = step or (1.0, 1.0, vector), Guard.FORGOT
        state.step_size, t, p = step
        return t, p if vector is d else p.view(d.dtype).reshape(d.shape), event
