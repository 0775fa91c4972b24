"""Evidence that there is no solution, for methods that never come to rest.

Plain projections between sets that do not meet settle into a cycle, where the distance bound
explodes. Douglas–Rachford drifts away instead, and accelerated or random steps wander. So when
such a run makes no headway, plain projections are run beside it, a few at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from .reading import Reading, Stream
from .stopping import Judge


class Witness:
    """Consulted whenever the iteration count has doubled and the least move has not halved."""

    def __init__(self, stream: Stream, judge: Judge) -> None:
        self.stream, self.judge = stream, judge
        self.readings: Iterator[Reading] | None = None
        self.checkpoint = 16
        self.least = self.least_before = math.inf
        self.bound = 0.0

    def __call__(self, k: int, reading: Reading) -> Reading | None:
        """A reading that proves inconsistency, if one is found now."""
        if reading.move < self.least:
            self.least = reading.move
        if k != self.checkpoint:
            return None
        stagnant = self.least > self.least_before / 2
        self.checkpoint, self.least_before = 2 * k, self.least
        return self._search(reading, max(4, k // 32), 4 * k) if stagnant else None

    def _search(self, start: Reading, chunk: int, budget: int) -> Reading | None:
        """Go on for as long as the bound keeps growing."""
        if self.readings is None:
            self.readings = self.stream(start.x)
        for spent, reading in enumerate(self.readings, 1):
            start.projections += reading.projections
            met = not reading.residual > self.judge.tolerance(reading)
            if not met and self.judge.out_of_reach(reading):
                return reading
            if met:
                self.checkpoint = -1  # there is nothing more to learn
                break
            if spent % chunk == 0:
                before, self.bound = self.bound, reading.distance_bound
                if self.bound <= 1.5 * before or spent >= budget:
                    break
        return None
