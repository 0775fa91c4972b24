"""The accelerated run, and the guard that keeps it finite.

Cuts are exact only for consistent data in exact arithmetic. Past convergence, and with any
noise, remembered cuts contradict each other and the steps run off to infinity.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..arrays import EPSILON, Array, real_vector, rounding
from ..errors import NotFiniteError
from ..iteration.reading import Reading
from ..operators.algebra import Operator
from ..operators.guarantee import Guarantee, measure
from .cuts import HalfSpaces, Hyperplanes

# In sound runs on ill-conditioned systems the residual rises by factors of thousands.
BLOW_UP = 1e5

# Going back has not helped if the run doubles in length, and this, with no smaller residual.
_GRACE = 100

_LONG = {code: epsilon**-0.25 for code, epsilon in EPSILON.items()}

ROUNDING = "took a plain step, as the move was at the level of rounding"
FORGOT = "forgot the cuts, which had become dependent or contradictory"
WENT_BACK = "went back to the point of least residual"


def one_cut(d: Array, gamma: float, move: float) -> float:
    """Turn ``d`` into the paper's step, in place, and return t = γ / ‖d‖²."""
    t = gamma / move / move
    d *= t
    return t


def usable(gamma: float, reading: Reading, guarantee: Guarantee) -> bool:
    """Whether the cut has a direction, and excludes the point."""
    if not reading.move > rounding(reading.x, reading.size + reading.residual):
        return False
    return gamma > 0 or (gamma < 0 and guarantee is Guarantee.EXACT)


class GuardedRun:
    """The state of one run. ``memory`` falls to 1, and then to 0 for plain steps."""

    def __init__(self, op: Operator, guarantee: Guarantee, memory: int | None) -> None:
        self.op, self.apply, self.cost = op, op._applier(), op._cost
        self.guarantee, self.memory = guarantee, memory
        self.cuts: Hyperplanes | HalfSpaces | None = None
        self.dimension = 0
        self.refuge = math.inf  # the residual of the point last gone back to
        self.longest = 1.0  # the largest step size, which estimates the squared condition number

    def readings(self, x: Array, spent: int = 0) -> Iterator[Reading]:
        """``spent`` is the number of projections that led to ``x``."""
        best, note, limit, deadline = None, None, math.inf, math.inf
        for k in itertools.count():
            spent += self.cost
            try:
                d, decrease = self._move(x)
                reading = measure(x, d, decrease, self.guarantee, spent)
                failed = reading.residual > limit or (k > deadline and self.memory != 0)
            except NotFiniteError:
                if limit == math.inf:
                    raise
                failed = True
            if failed:
                assert best is not None
                x, note = best.x, self._retreat(best, stuck=k > deadline)
                limit, deadline = math.inf, 2 * k + _GRACE
                continue
            if best is None or reading.residual < best.residual:
                best, allowed = reading, self._allowed(reading)
                deadline = max(deadline, 2 * k + _GRACE)
            reading.guard = note
            x, note = self._advance(reading, d, decrease)
            spent, limit = 0, math.inf if self.memory == 0 else allowed
            yield reading

    def _move(self, x: Array) -> tuple[Array, float]:
        """Tx − x, and the decrease."""
        # A step multiplies the rounding in Tx by its size. Once that matters, find Tx − x itself.
        if self.longest > _LONG[x.dtype.char] and (shifted := self.op._about(x, {})):
            return shifted(np.zeros_like(x))
        d, decrease = self.apply(x)
        d -= x
        return d, decrease

    def _allowed(self, best: Reading) -> float:
        """The residual beyond which the run has blown up."""
        noise = rounding(best.x, best.size)
        if best.residual <= BLOW_UP * noise:
            return BLOW_UP * max(best.residual, noise)
        # Short of convergence, a sound run's residual can rise by the condition number.
        return best.residual * max(BLOW_UP, 100 * math.sqrt(self.longest))

    def _retreat(self, best: Reading, *, stuck: bool) -> str:
        # Without memory, going back would only repeat the same steps.
        helped = not stuck and self.memory != 1 and best.residual < self.refuge / 2
        self.refuge, self.cuts = best.residual, None
        if helped:
            return WENT_BACK
        self.memory = int(self.memory != 1)
        return f"{WENT_BACK}, and dropped to {'memory 1' if self.memory else 'plain steps'}"

    def _advance(self, reading: Reading, d: Array, decrease: float) -> tuple[Array, str | None]:
        """The next point, in the place of ``d``, and what the guard did."""
        note, move = None, reading.move
        gamma = (decrease + move * move) / 2
        if self.memory == 0 or not reading.residual < 1e150:
            pass
        elif not usable(gamma, reading, self.guarantee):
            note, self.cuts = ROUNDING if gamma > 0 or not move else None, None
        elif self.memory == 1:
            reading.step_size = one_cut(d, gamma, move)
        else:
            d = d if d.flags.c_contiguous else d.copy()
            note = self._remembering(reading, real_vector(d), gamma)
        if reading.step_size > self.longest:
            self.longest = reading.step_size
        d += reading.x
        return d, note

    def _remembering(self, reading: Reading, d: Array, gamma: float) -> str | None:
        if self.cuts is None or self.dimension != d.size:  # a real point may turn complex
            kind = Hyperplanes if self.guarantee is Guarantee.EXACT else HalfSpaces
            self.cuts, self.dimension = kind(self.memory, d), d.size
        t = self.cuts.step(d, gamma, reading.move, rounding(d, reading.size))
        if t is not None:
            reading.step_size = t
            return None
        self.cuts.forget()
        reading.step_size = self.cuts.step(d, gamma, reading.move, 0.0) or 1.0
        return FORGOT
