"""One of many runs, in its lane, and the stopping rules for it.

A lane waits at a state to which a rule may apply. After a burst of steps the rules are put to
every lane: the tests of ``StoppingRules``, in its order, without its recentring and its search.
"""

import enum
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..arrays import Array
from ..boundary import UsersErrors
from ..iteration.drift import drifts, next_due
from ..iteration.frozen import still_entries
from ..iteration.lull import is_sound, may_end, wants_move
from ..iteration.monitor import PATIENCE
from ..iteration.options import Limits
from ..iteration.plain import goes_back
from ..iteration.state import IterationState
from ..iteration.stopping import has_held
from ..iteration.tolerance import Inherited, ResidualTolerance
from ..operators.scheduled_run import ScheduledRun
from ..stand_ins import choose, demands, larger, opposite
from .compilations import Compilation
from .recurrences import Advance, either

_DOUBLINGS = 54  # of k, which is a double
_NO_STEP, _ALL_IDLE = -1, -2  # in the table of the steps that confirm a small move


class Ending(enum.IntEnum):
    """What a lane says of its run."""

    NONE = 0
    CONVERGED = 1
    FAILED = 2
    DIVERGED = 3
    UNDECIDED = 4  # only the ordinary loop can tell


class LaneReport(NamedTuple):
    """Each is an array with an entry for each lane, but for ``passes``."""

    ending: Any
    k: Any
    iterate: Any
    answer: Any  # None if it depends on k
    measures: Any  # the residual, the step size and the distance bound
    passes: Any = None


class Lane(NamedTuple):
    """A run, with what its ``StoppingRules`` would keep."""

    carried: Any
    start: Array
    earlier: tuple[Array, ...]  # the moves that the watch for drift has kept, or NaN
    first_size: float
    first_residual: float
    second_size: float
    k: Any = 0.0  # counts are doubles, like the numbers beside them
    least: float = math.inf
    best_k: Any = 0.0
    tight: float = math.inf
    # Each of these is None in a run that has no use for it, as all that is carried takes time.
    unmet: Any = None
    due: Any = None
    guarded: Any = None


def begun(compilation: Compilation, x: Any) -> Lane:
    """It looks ahead at two states, by which the tolerance is set."""
    recurrence, x = compilation.recurrence, x.astype(compilation.dtype)
    if x.shape != compilation.iteration.start.shape and (layout := compilation.layout) is not None:
        x = layout.lifted(x)
    with demands():  # they are checked when the lane gets there
        first = recurrence.advance(carried := recurrence.begin(x), x.adopted(0.0))
        second = recurrence.advance(first.following, x.adopted(1.0)).state
    earlier = () if second.displacement is None else (x * math.nan,) * 2
    return Lane(
        carried,
        first.state.x,
        earlier,
        first.state.size,
        first.state.residual,
        second.size,
        unmet=-1.0 if compilation.iteration.hold_for else None,
        due=0.0 if earlier else None,
        guarded=None if first.event is None else False,
    )


def _kept(small: Any) -> Any:
    """A small whole number, as a float that XLA keeps. It would work it out again for each use."""
    number = small.astype(np.float32)
    return number / (0 * number + 1)  # it counts a division as dear


def references(source: Any, reach: int) -> Array | None:
    """For a splitting that takes k, the steps that confirm a small move, for each doubling of k."""
    if not isinstance(source, ScheduledRun):
        return None
    table = np.full((_DOUBLINGS, len(source.first)), float(_NO_STEP))
    with UsersErrors(ValueError):  # the function's own table may be shorter
        for i in range(max(reach - 1, 0).bit_length() + 1):
            steps = source.references(i and 1 << (i - 1))
            table[i, : len(steps or [0])] = [_ALL_IDLE] if steps is None else steps or [_NO_STEP]
    return table


@attrs.frozen(eq=False)
class LaneRules:
    """For one lane, on stand-ins."""

    compilation: Compilation
    limits: Limits
    has_rtol: Any
    is_active: Any
    references: Any

    def measured(
        self, lane: Lane, *, thorough: bool
    ) -> tuple[Lane, Advance, ResidualTolerance, Any]:
        """A pass, and whether its demands hold. To take note of it twice does no harm.

        A quiet step saves the watch for the least residual, unless its point is wanted. So a lane
        waits at each state that is at rest, whatever its age.
        """
        with demands(thorough=thorough) as holds:
            done = self.compilation.recurrence.advance(lane.carried, lane.k)
        state, is_best = done.state, done.state.residual < lane.least
        if thorough:  # if the steps so far were idle, this is the first that counts
            pair = lane.first_size, lane.first_residual
            size, residual = either(lane.first_residual == 0, (state.size, state.residual), pair)
            lane = lane._replace(first_size=size, first_residual=residual)
        if thorough or self.compilation.recurrence.best(lane.carried) is not None:
            least, best_k = either(is_best, (state.residual, lane.k), (lane.least, lane.best_k))
            lane = lane._replace(least=least, best_k=best_k)
        if done.event is not None:
            lane = lane._replace(guarded=lane.guarded | (done.event != 0))
        first = IterationState(lane.start, lane.first_size, lane.first_residual, 0.0, 0.0, 0)
        tolerance = ResidualTolerance(self.compilation.iteration, self.limits, first, Inherited())
        tolerance.leave_start(attrs.evolve(first, size=lane.second_size))
        tolerance.tight = lane.tight
        return lane, done, tolerance, holds()

    def moved(self, lane: Lane, done: Advance, tolerance: ResidualTolerance, goes_on: Any) -> Lane:
        """At its next pass, if it ``goes_on``."""
        counts = goes_on & done.counts
        following = either(done.counts, done.following, done.otherwise)
        if lane.earlier:
            keeps = counts & wants_move(tolerance, lane.k >= lane.due, done.state)
            kept = (lane.earlier[1], done.state.displacement), next_due(lane.k)
            earlier, due = either(keeps, kept, (lane.earlier, lane.due))
            lane = lane._replace(earlier=earlier, due=due)
        return lane._replace(
            carried=either(goes_on, following, lane.carried), k=choose(counts, lane.k + 1, lane.k)
        )

    def quiet_step(self, reach: Any, lane: Lane) -> tuple[Lane, Any]:
        """The step is taken only if no rule can apply, and only before number ``reach``."""
        lane, done, tolerance, holds = self.measured(lane, thorough=False)
        iteration, state = self.compilation.iteration, done.state
        is_loud = self.is_active & may_end(iteration, tolerance, False, PATIENCE, state)
        is_loud |= self.is_active & (lane.first_residual == 0)
        is_quiet = is_sound(tolerance, self.is_active, state) & holds & opposite(is_loud)
        is_quiet = (is_quiet | opposite(done.counts)) & (lane.k < reach)
        mark = _kept(is_quiet)
        is_quiet = mark > 0
        if iteration.hold_for:
            lane = lane._replace(unmet=choose(is_quiet, lane.k, lane.unmet))
        return self.moved(lane, done, tolerance, is_quiet), mark

    def judged_step(self, lane: Lane) -> tuple[Lane, LaneReport]:
        """The step is taken unless a rule ends the run."""
        lane, done, tolerance, holds = self.measured(lane, thorough=True)
        state, has_diverged = done.state, opposite(is_sound(tolerance, self.is_active, done.state))
        lane, converges, fails = self.verdict(lane, state, tolerance)
        ending = choose(fails | (lane.k >= self.limits.max_iter), Ending.FAILED, Ending.NONE)
        holds &= (tolerance.scale > 0) | opposite(lane.start.any())  # XLA squares a tiny start to 0
        if state.displacement is not None:  # the test of frozen entries takes further steps
            holds &= opposite(converges & still_entries(state.x, lane.start).any())
        ending = choose(holds, choose(converges, Ending.CONVERGED, ending), Ending.UNDECIDED)
        ending = choose(done.counts, choose(has_diverged, Ending.DIVERGED, ending), Ending.NONE)
        ending = _kept(ending)
        iterate, answer = self.presented(lane, state.x, ending == Ending.FAILED)
        measures = state.residual, state.step_size, state.distance_bound
        report = LaneReport(ending.astype(np.int8), lane.k, iterate, answer, measures)
        lane = self.moved(lane, done, tolerance, ending == Ending.NONE)
        return lane._replace(k=choose(ending == Ending.NONE, lane.k, self.limits.max_iter)), report

    def verdict(
        self, lane: Lane, state: IterationState, tolerance: ResidualTolerance
    ) -> tuple[Lane, Any, Any]:
        """Whether the run has converged, and whether it has failed."""
        iteration, is_telling, is_drifting = self.compilation.iteration, True, False
        if iteration.confirmed is not None:
            residual, is_idle = self.confirmed(lane.k, state)
            is_small = state.residual <= tolerance.usual(state)
            state.residual = choose(is_small, residual, state.residual)
            is_telling = opposite(is_small & is_idle)
        is_met = tolerance.is_met(state)
        tolerance.limits = self.limits._replace(rtol=None)  # one program serves both
        is_met = choose(self.has_rtol, is_met, tolerance.is_met(state))
        is_met &= tolerance.is_visible(state) & is_telling
        if state.displacement is not None:
            answer = None if self.compilation.recurrence.answer_varies else iteration.answer
            is_drifting = is_met & drifts(state.x, state.displacement, lane.earlier, answer)
        is_met &= opposite(is_drifting)
        lane = lane._replace(tight=choose(self.has_rtol, math.inf, tolerance.tight))
        if iteration.hold_for:
            lane = lane._replace(unmet=choose(is_met, lane.unmet, lane.k))
        underflows = tolerance.underflows
        is_inconsistent = tolerance.out_of_reach(state)
        rests = not iteration.hold_for and tolerance.rests(state, lane.k - lane.best_k) & is_telling
        is_within = rests & tolerance.is_noise(state) & opposite(is_drifting | is_inconsistent)
        converges = (is_met & has_held(iteration.hold_for, lane.k, lane.unmet)) | is_within
        converges &= self.is_active & opposite(underflows)
        return lane, converges, self.is_active & (underflows | is_inconsistent | rests)

    def confirmed(self, k: Any, state: IterationState) -> tuple[Any, Any]:
        """``ScheduledRun.confirmed``, and whether all the steps of reference are idle."""
        run, latest = self.compilation.iteration.source, larger(k - 1, 0)
        steps, copies = self.references[np.frexp(latest)[1]], run.split(state.x)

        def longest(so_far: Any, j: Any) -> Any:
            with demands():
                return choose(j >= 0, larger(so_far, run.move_at(copies, larger(j, 0))), so_far)

        return k.folded(longest, state.move, [np.append(steps, latest // 2)]), steps[0] == _ALL_IDLE

    def presented(self, lane: Lane, x: Any, has_failed: Any) -> tuple[Any, Any]:
        """The iterate that a run ends with, and its answer."""
        iteration, recurrence = self.compilation.iteration, self.compilation.recurrence
        if (best := recurrence.best(lane.carried)) is not None:
            is_older = goes_back(iteration, lane.k - lane.best_k, lane.guarded)
            x = choose(has_failed & self.is_active & is_older, best, x)
        if recurrence.answer_varies:
            return x, None
        answer = iteration.answer(x)
        if iteration.last_set is not None:
            answer = choose(has_failed & self.is_active, iteration.last_set(answer), answer)
        return x, answer
