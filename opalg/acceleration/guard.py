"""The accelerated run, and the guard that keeps it finite.

Cuts are exact only for consistent data in exact arithmetic. Past convergence, and with any
noise, remembered cuts contradict each other and the steps run off to infinity.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..arrays import Array, real_vector, rounding
from ..errors import NotFiniteError
from ..iteration.reading import Reading
from ..kernels.rows import Sweep
from ..operators.guarantee import Guarantee, measure
from .cuts import HalfSpaces, Hyperplanes

# In sound runs on ill-conditioned systems the residual rises by factors of thousands.
BLOW_UP = 1e5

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

    def __init__(self, apply: Sweep, guarantee: Guarantee, cost: int, memory: int | None) -> None:
        self.apply, self.guarantee, self.cost, self.memory = apply, guarantee, cost, memory
        self.cuts: Hyperplanes | HalfSpaces | None = None
        self.dimension = 0
        self.refuge = float("inf")  # the residual of the point last gone back to

    def readings(self, x: Array, spent: int = 0) -> Iterator[Reading]:
        """``spent`` is the number of projections that led to ``x``."""
        best, note, returned = None, None, False
        while True:
            judged = best is not None and self.memory != 0 and not returned
            try:
                d, decrease = self.apply(x)
                d -= x
                reading = measure(x, d, decrease, self.guarantee, spent + self.cost)
                failed = best is not None and judged and _blown_up(reading, best)
            except NotFiniteError:
                if not judged:
                    raise
                failed = True
            if failed:
                assert best is not None
                x, note, returned, spent = best.x, self._retreat(best), True, spent + self.cost
                continue
            if best is None or reading.residual < best.residual:
                best = reading
            reading.guard = note
            x, note = self._advance(reading, d, decrease)
            returned, spent = False, 0
            yield reading

    def _retreat(self, best: Reading) -> str:
        # Without memory, going back would only repeat the same steps.
        helped = self.memory != 1 and best.residual < self.refuge / 2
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


def _blown_up(reading: Reading, best: Reading) -> bool:
    residual = reading.residual
    return not (
        residual <= BLOW_UP * best.residual or residual <= BLOW_UP * rounding(best.x, best.size)
    )
