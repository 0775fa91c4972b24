"""Evidence that the sets do not meet, for methods that never come to rest.

Plain projections between such sets settle into a cycle, where the distance bound explodes.
Douglas–Rachford drifts away instead, and accelerated or random steps wander. So when such a run
makes no headway, plain projections are run beside it.
"""

from collections.abc import Iterator
from itertools import islice

import attrs

from .iteration import Iteration
from .state import IterationState
from .tolerance import Inherited, ResidualTolerance

_LEAST_BATCH = 6  # steps between two looks at the bound
_BATCH = 1 / 16  # or this share of the run's own, which is then all that a search in vain costs
_BUDGET = 4  # the most steps in one search, for each of the run's own
_GROWTH = 1.5  # a search goes on while each batch raises the bound by this factor
_RECENTRED_STEPS = 200  # enough for mixed projections to settle in new coordinates


class Separation:
    """One sequence of plain projections, which each search takes further."""

    def __init__(self, tolerance: ResidualTolerance) -> None:
        self.tolerance = tolerance
        self.plain: Iteration | None = None
        self.states: Iterator[IterationState] | None = None
        self.bound = 0.0
        self.has_recentred = False
        self.sets_meet = False

    def search(self, start: IterationState, k: int) -> IterationState | None:
        """A state that shows the sets to be apart. ``start`` is charged for the projections."""
        tolerance, greatest = self.tolerance, self.bound
        if self.states is None:
            self.plain = tolerance.geometry.projections(start.x)
            self.states = iter(()) if self.plain is None else self.plain.stream(self.plain.start)
        batch = max(_LEAST_BATCH, int(_BATCH * k))
        for spent, state in enumerate(self.states, 1):
            start.projections += state.projections
            noise = tolerance.atol + tolerance.noise(state)
            if state.residual <= noise or tolerance.is_met(state):
                self.sets_meet = True
                return None
            if tolerance.out_of_reach(state):
                return state
            greatest = max(greatest, state.distance_bound)
            if spent % batch == 0:
                before, self.bound = self.bound, greatest
                if greatest <= _GROWTH * before or spent >= _BUDGET * k:
                    return self._from_close_by(state, start, _BUDGET * k)
        return None

    def _from_close_by(
        self, rest: IterationState, start: IterationState, budget: int
    ) -> IterationState | None:
        """Projections may rest without a proof because their rounding hides one."""
        if self.has_recentred or self.plain is None or not self.tolerance.at_rest(rest):
            return None
        self.has_recentred = True
        if (near := self.plain.geometry.recentred(rest.x)) is None:
            return None
        noise = max(self.tolerance.noise(rest), self.tolerance.inherited.noise)
        local = None
        for state in islice(near.stream(near.start), max(budget, _RECENTRED_STEPS)):
            start.projections += state.projections
            local = local or ResidualTolerance(
                near, self.tolerance.limits, state, Inherited(noise=noise)
            )
            if state.residual <= noise:
                break
            if local.out_of_reach(state):
                return attrs.evolve(rest, distance_bound=state.distance_bound)
        return None
