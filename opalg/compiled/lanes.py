"""The compiled code of many runs. Each has a lane, and all the lanes take their steps together.

A lane waits at a state to which a stopping rule may apply. After a burst of steps the rules are
put to every lane: the tests of ``StoppingRules``, in its order, but for its two searches.
"""

import enum
import math
from functools import partial
from typing import Any, NamedTuple

import attrs
import jax
import numpy as np

from ..arrays import Array
from ..boundary import UsersErrors
from ..iteration.drift import drifts, next_due
from ..iteration.frozen import still_entries
from ..iteration.lull import is_sound, may_end, wants_move
from ..iteration.options import Limits
from ..iteration.plain import goes_back
from ..iteration.state import IterationState
from ..iteration.stopping import has_held
from ..iteration.tolerance import Inherited, ResidualTolerance
from ..operators.scheduled_run import ScheduledRun
from ..stand_ins import choose, demands, larger, opposite
from ..tree.building import tree_of
from ..tree.properties import seeks_fixed_point
from ..tree.shapes import layout_of
from . import loops
from .compilations import Compilation
from .programs import as_in_numpy
from .recurrences import Pass, either
from .traced import on_jax, to_jax

_DOUBLINGS = 54  # of k, which is a double
_NO_STEP, _ALL_IDLE = -1, -2  # in the table of the steps that confirm a small move


class Ending(enum.IntEnum):
    """What a lane says of its run."""

    NONE = 0
    CONVERGED = 1
    FAILED = 2
    DIVERGED = 3
    UNDECIDED = 4  # only the ordinary loop can tell


class Report(NamedTuple):
    """Each is an array with an entry for each lane, but for ``passes``."""

    ending: Any
    k: Any
    iterate: Any
    answer: Any  # None if it depends on k
    measures: Any  # the residual, the step size and the distance bound
    passes: Any = None


class _Lane(NamedTuple):
    """A run, with what its ``StoppingRules`` would keep."""

    carried: Any
    start: Array
    earlier: tuple[Array, ...]  # the moves that the watch for drift has kept, or NaN
    k: Any = 0.0  # counts are doubles, like the numbers beside them
    first_size: float = 0.0
    first_residual: float = 0.0
    second_size: float = math.inf
    least: float = math.inf
    best_k: Any = 0.0
    tight: float = math.inf
    unmet: Any = -1.0
    due: float = 0.0
    guarded: bool = False


def _begun(compilation: Compilation, x: Any) -> _Lane:
    node, x = tree_of(compilation.op), x.astype(compilation.dtype)
    if x.shape != compilation.iteration.start.shape and (layout := layout_of(node)) is not None:
        x = layout.lifted(x)
    may_drift = (
        seeks_fixed_point(node) or node.control is not None or compilation.recurrence.answer_varies
    )
    return _Lane(compilation.recurrence.begin(x), x, (x * math.nan,) * 2 * may_drift)


def _in_lanes(function: Any, in_axes: Any = -1, out_axes: Any = -1) -> Any:
    """Lanes lie along the last axis, so that each instruction serves several."""
    return jax.vmap(on_jax(function), in_axes, out_axes)


def empty_pool(compilation: Compilation, starts: Array) -> Any:
    """Memory for a lane for each of these."""
    with as_in_numpy():
        kinds = jax.eval_shape(_in_lanes(partial(_begun, compilation), 0), starts)
    return jax.tree.map(lambda kind: np.zeros(kind.shape, kind.dtype), kinds)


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


def burst(
    compilation: Compilation, pool: Any, starts: Any, is_new: Any, numbers: Any, *rest: Any
) -> tuple[Any, Report]:
    """On stand-ins. New lanes begin, all take their quiet steps, and then the rules are asked."""
    rtol, atol, max_iter, active, reach, steps, fewest = (number.item() for number in numbers)
    has_rtol, table = rest[0] is not None, rest[1]
    rules = _LaneRules(
        compilation, Limits(rtol if has_rtol else None, atol, max_iter), active > 0, table
    )

    def renewed(lane: _Lane, x: Any, is_new: Any) -> Any:
        return either(is_new, _begun(compilation, x), lane)

    def step(now: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        lanes, is_quiet = _in_lanes(partial(rules.quiet_step, reach))(now[0])
        return lanes, is_quiet.sum(dtype=float), now[2] + 1

    lanes = loops.like_start(
        _in_lanes(renewed, (-1, 0, 0))(*to_jax((pool, starts, is_new))), to_jax(pool)
    )
    start = lanes, math.inf, 0
    lanes, _, passes = loops.repeated(
        lambda now: (now[1] > fewest.value) & (now[2] < steps.value), step, start
    )
    following, report = _in_lanes(rules.judged_step, out_axes=(-1, 0))(lanes)
    return loops.like_start(following, lanes), report._replace(passes=passes)


@attrs.frozen(eq=False)
class _LaneRules:
    """For one lane, on stand-ins."""

    compilation: Compilation
    limits: Limits
    is_active: Any
    references: Any

    def measured(self, lane: _Lane) -> tuple[_Lane, Pass, ResidualTolerance, Any]:
        """A pass, and whether its demands hold. To take note of it twice does no harm."""
        with demands() as holds:
            done = self.compilation.recurrence.advance(lane.carried, lane.k)
        state, is_first = done.state, done.counts & (lane.first_residual == 0)  # or idle so far
        is_best = done.counts & (state.residual < lane.least)
        lane = lane._replace(
            first_size=choose(is_first, state.size, lane.first_size),
            first_residual=choose(is_first, state.residual, lane.first_residual),
            second_size=choose(lane.k == 1, state.size, lane.second_size),
            least=choose(is_best, state.residual, lane.least),
            best_k=choose(is_best, lane.k, lane.best_k),
            guarded=lane.guarded if done.event is None else lane.guarded | (done.event != 0),
        )
        first = IterationState(lane.start, lane.first_size, lane.first_residual, 0.0, 0.0, 0)
        tolerance = ResidualTolerance(self.compilation.iteration, self.limits, first, Inherited())
        tolerance.leave_start(attrs.evolve(first, size=lane.second_size))
        tolerance.tight = lane.tight
        return lane, done, tolerance, holds()

    def moved(self, lane: _Lane, done: Pass, tolerance: ResidualTolerance, goes_on: Any) -> _Lane:
        """At its next pass, if it ``goes_on``."""
        counts = goes_on & done.counts
        if lane.earlier:
            keeps = counts & wants_move(tolerance, lane.k >= lane.due, done.state)
            kept = (lane.earlier[1], done.state.displacement), next_due(lane.k)
            earlier, due = either(keeps, kept, (lane.earlier, lane.due))
            lane = lane._replace(earlier=earlier, due=due)
        return lane._replace(
            carried=either(goes_on, done.following, lane.carried),
            k=choose(counts, lane.k + 1, lane.k),
        )

    def quiet_step(self, reach: Any, lane: _Lane) -> tuple[_Lane, Any]:
        """The step is taken only if no rule can apply, and only before number ``reach``."""
        lane, done, tolerance, holds = self.measured(lane)
        iteration, state = self.compilation.iteration, done.state
        is_loud = self.is_active & may_end(iteration, tolerance, False, lane.k - lane.best_k, state)
        is_quiet = is_sound(tolerance, self.is_active, state) & holds & opposite(is_loud)
        is_quiet = (is_quiet | opposite(done.counts)) & (lane.k < reach)
        if iteration.hold_for:
            lane = lane._replace(unmet=choose(is_quiet, lane.k, lane.unmet))
        return self.moved(lane, done, tolerance, is_quiet), is_quiet

    def judged_step(self, lane: _Lane) -> tuple[_Lane, Report]:
        """The step is taken unless a rule ends the run."""
        lane, done, tolerance, holds = self.measured(lane)
        state, has_diverged = done.state, opposite(is_sound(tolerance, self.is_active, done.state))
        lane, converges, fails = self.verdict(lane, state, tolerance)
        ending = choose(fails | (lane.k >= self.limits.max_iter), Ending.FAILED, Ending.NONE)
        if state.displacement is not None:  # the test of frozen entries takes further steps
            holds &= opposite(converges & still_entries(state.x, lane.start).any())
        ending = choose(holds, choose(converges, Ending.CONVERGED, ending), Ending.UNDECIDED)
        ending = choose(done.counts, choose(has_diverged, Ending.DIVERGED, ending), Ending.NONE)
        iterate, answer = self.presented(lane, state.x, ending == Ending.FAILED)
        measures = np.stack([state.residual, state.step_size, state.distance_bound])
        report = Report(ending.astype(np.int8), lane.k, iterate, answer, measures)
        lane = self.moved(lane, done, tolerance, ending == Ending.NONE)
        return lane._replace(k=choose(ending == Ending.NONE, lane.k, self.limits.max_iter)), report

    def verdict(
        self, lane: _Lane, state: IterationState, tolerance: ResidualTolerance
    ) -> tuple[_Lane, Any, Any]:
        """Whether the run has converged, and whether it has failed."""
        iteration, is_telling, is_drifting = self.compilation.iteration, True, False
        if iteration.confirmed is not None:
            residual, is_idle = self.confirmed(lane.k, state)
            is_small = state.residual <= tolerance.usual(state)
            state.residual = choose(is_small, residual, state.residual)
            is_telling = opposite(is_small & is_idle)
        is_met = tolerance.is_met(state) & tolerance.is_visible(state) & is_telling
        if state.displacement is not None:
            answer = None if self.compilation.recurrence.answer_varies else iteration.answer
            is_drifting = is_met & drifts(state.x, state.displacement, lane.earlier, answer)
        is_met &= opposite(is_drifting)
        lane = lane._replace(tight=tolerance.tight, unmet=choose(is_met, lane.unmet, lane.k))
        underflows = (tolerance.scale > 0) & tolerance.underflows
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

    def presented(self, lane: _Lane, x: Any, has_failed: Any) -> tuple[Any, Any]:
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
