"""The search for evidence that convex sets do not meet.

Projections between such sets settle into a cycle. Its moves are normals that sum to 0, and the
distance bound explodes there. Douglas–Rachford drifts away instead, and accelerated or random steps
wander. So when a run makes no headway, cyclic projections are run beside it, with Anderson mixing.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

from ..arrays import Array

MIXED_CYCLES = 10  # the memory of that mixing
_LEAST_BATCH = 12  # cycles between two looks at the bound
_BATCH = 1 / 16  # or this share of the run's own steps, which is all that a search in vain costs
_BUDGET = 8  # the most cycles in one round, for each of the run's own steps
_GROWTH = 1.5  # a search goes on while each batch raises the bound by this factor
_SETTLING = 200  # cycles that are enough to settle in new coordinates
_ROUNDS = 3  # each is in coordinates about the point where the last one came to rest


class Cycle(NamedTuple):
    """One turn through the sets."""

    found: Any  # what the caller judges
    bound: float  # no common point is nearer than this
    is_closed: bool  # whether it ends where it began, to rounding
    is_nearly_closed: bool  # whether that is worth supposing, when the search gives up
    recentred: Callable[[], Iterator[Cycle] | None]  # the next cycles, with less rounding


class Separation:
    """One sequence of cycles, which each search takes further. The caller judges each."""

    def __init__(self, cycles: Callable[[Array], Iterator[Cycle]]) -> None:
        self.begin = cycles
        self.cycles: Iterator[Cycle] | None = None
        self.bound = 0.0

    def search(self, x: Array, k: int, *, patient: bool = False) -> Iterator[Cycle]:
        """From x the first time, beside a run of k steps. A ``patient`` one spends its budget."""
        if self.cycles is None:
            self.cycles = self.begin(x)
        least = _BUDGET * k * patient
        for _ in range(_ROUNDS):
            last = yield from self._round(self.cycles, k, least)
            if last is None or not last.is_closed or (closer := last.recentred()) is None:
                return
            self.cycles, self.bound, least = closer, 0.0, max(least, _SETTLING)

    def _round(
        self, cycles: Iterator[Cycle], k: int, least: int
    ) -> Generator[Cycle, None, Cycle | None]:
        batch, greatest = max(_LEAST_BATCH, int(_BATCH * k)), self.bound
        for spent, cycle in enumerate(cycles, 1):
            greatest, gives_up = max(greatest, cycle.bound), False
            if spent % batch == 0:
                before, self.bound = self.bound, greatest
                gives_up = (greatest <= _GROWTH * before and spent >= least) or spent >= _BUDGET * k
            if gives_up and cycle.is_nearly_closed:
                cycle = cycle._replace(is_closed=True)
            yield cycle
            if gives_up or cycle.is_closed:
                return cycle
        return None
