"""Each kind of run, as a function from one value to the next.

An ordinary run keeps what it carries in a generator, which a compiled loop cannot take over.
These put the same formulae together with nothing hidden, and work on arrays and on stand-ins.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..acceleration.accelerate import Accelerate, gearhart_koshy, no_shorter, starts_warm
from ..acceleration.guard import blow_up_limit, is_long, is_rounding, usable
from ..acceleration.momentum import (
    Halpern,
    Inertial,
    Momentum,
    at_image,
    nesterov,
    towards_anchor,
    weight_at,
)
from ..arrays import TINY, Array, distance_squared, inner, norm, squared_norm
from ..errors import NotFiniteError
from ..iteration.iteration import Iteration
from ..iteration.monitor import allowed_rise
from ..iteration.state import GUARDS, Guard, IterationState
from ..operators.schedule import joined
from ..operators.scheduled_run import ScheduledRun
from ..stand_ins import StandIn, choose, larger, opposite, root, surely
from ..tree.building import tree_of
from ..tree.meter import Meter, rules_in
from ..tree.running import limit_of, remeasured

_ROUNDING, _TO_PLAIN = (float(GUARDS.index(each)) for each in (Guard.ROUNDING, Guard.TO_PLAIN))


class Advance(NamedTuple):
    """One application of the operator."""

    state: IterationState
    following: Any  # what is carried to the next pass
    counts: Any = True  # whether the state is one of the run's
    event: Any = None  # the state's place in ``GUARDS``, if the run has a guard
    otherwise: Any = None  # what is carried on if the state does not count


class Recurrence(ABC):
    """What it carries is a nest of tuples, of points and numbers."""

    repeats_first = False  # whether states 0 and 1 come from the same application
    answer_varies = False  # whether what an iterate stands for depends on k

    @abstractmethod
    def begin(self, x: Array) -> Any:
        """What is carried into the first pass."""

    @abstractmethod
    def advance(self, carried: Any, k: Any) -> Advance:
        """The pass that gives state k."""

    def best(self, carried: Any) -> Array | None:
        """The point of least residual so far, if it is kept."""
        return None

    def recall(self, k: int) -> None:  # noqa: B027
        """Let the iteration's answer be that at state k."""


def recurrence_of(iteration: Iteration) -> Recurrence:
    """For a method that ``check_kinds`` has passed."""
    if isinstance(op := iteration.source, ScheduledRun):
        return _Scheduled(op)
    kinds = (Accelerate, _Accelerated), (Inertial, _WithInertia), (Halpern, _Anchored)
    own = next((kind for cls, kind in kinds if isinstance(op, cls)), Plain)(op)
    return _ByLimit(own, op) if rules_in(tree_of(op)) else own


class Plain(Recurrence):
    """x, Tx, T²x, …"""

    def __init__(self, op: Any) -> None:
        self.meter = Meter(tree_of(op))

    def begin(self, x: Array) -> Any:
        return x

    def advance(self, carried: Any, k: Any) -> Advance:
        return Advance(*self.meter(carried)[:2])


class _Anchored(Recurrence):
    def __init__(self, op: Any) -> None:
        self.meter = Meter(tree_of(op.op))

    def begin(self, x: Array) -> Any:
        return x, x

    def advance(self, carried: Any, k: Any) -> Advance:
        x, anchor = carried
        state, image, _ = self.meter(x)
        return Advance(state, (towards_anchor(image, anchor, k), anchor))


class _WithInertia(Recurrence):
    """It carries the point, the step that led to it, and Nesterov's weight and sequence."""

    repeats_first = True

    def __init__(self, op: Any) -> None:
        self.op, self.meter = op, Meter(tree_of(op.op))

    def begin(self, x: Array) -> Any:
        return x, 0 * x, 0.0, Momentum()

    def advance(self, carried: Any, k: Any) -> Advance:
        x, step, weight, momentum = carried
        if self.op.weight is not None and not surely(k <= 1):  # until then the step is 0
            weight = weight_at(self.op, larger(k - 1, 1))
        state, image, d = self.meter(x + weight * step)
        if surely(k == 0):
            return Advance(state, carried)
        step = image - x
        if self.op.weight is None:
            weight, momentum = nesterov(momentum, state.move, inner(d, step))
        shown = at_image(
            state, choose(k == 0, x, image), 0 if surely(k == 1) else state.projections
        )
        return Advance(shown, either(k == 0, carried, (image, step, weight, momentum)))


class _Guarded(NamedTuple):
    """A point, and what ``Safeguard`` keeps in a run with one cut."""

    x: Array
    best: Array
    least: float = math.inf
    limit: float = math.inf
    longest: float = 1.0
    is_plain: bool = False  # after the guard has gone back
    event: float = 0.0  # for the next state


class _Accelerated(Recurrence):
    """A point that the guard rejects does not count as a state."""

    def __init__(self, op: Any) -> None:
        self.meter, self.is_warm = Meter(tree_of(op.op)), starts_warm(op)

    def begin(self, x: Array) -> Any:
        x = self.meter.apply(x)[0] if self.is_warm else x
        return _Guarded(x, x)

    def best(self, carried: Any) -> Array | None:
        point: Array = carried.best
        return point

    def advance(self, carried: Any, k: Any) -> Advance:
        now, meter = carried, self.meter
        back = now._replace(x=now.best, limit=math.inf, is_plain=True, event=_TO_PLAIN)
        try:
            state, d, decrease = meter.displace(now.x, surely(is_long(now.longest, now.x)))
        except NotFiniteError:
            if now.limit == math.inf:
                raise
            return Advance(
                IterationState(now.x, 0.0, math.inf, math.inf, 0.0, 0), None, False, None, back
            )
        if meter.minimises:
            decrease = no_shorter(decrease, state)
        is_usable, is_guarded = usable(state, decrease, meter.guarantee), opposite(now.is_plain)
        cuts = is_usable & is_guarded
        # In units of the move, which spares the next point the wait for a square root.
        t = gearhart_koshy(decrease / (squared_norm(d) + TINY), 1.0)
        t = state.step_size = choose(cuts, t, 1.0)
        is_best = state.residual < now.least
        has_event = is_guarded & opposite(is_usable) & is_rounding(state.move, decrease)
        following = _Guarded(
            now.x + t * d,
            choose(is_best, now.x, now.best),
            choose(is_best, state.residual, now.least),
            choose(
                is_best & is_guarded, blow_up_limit(state, allowed_rise(now.longest)), now.limit
            ),
            larger(now.longest, t),
            now.is_plain,
            choose(has_event, _ROUNDING, 0.0),
        )
        if self.is_warm and surely(k == 0):
            state.projections += meter.cost
        return Advance(state, following, opposite(state.residual > now.limit), now.event, back)


class _Scheduled(Recurrence):
    """State k is the result of step k − 1. State 0 is measured by step 0 too."""

    def __init__(self, run: ScheduledRun) -> None:
        self.run, self.answer_varies = run, run.answer_varies

    def begin(self, x: Array) -> Any:
        return x

    def recall(self, k: int) -> None:
        self.run.latest = max(k - 1, 0)

    def advance(self, carried: Any, k: Any) -> Advance:
        run, copies = self.run, self.run.split(carried)
        images = run.step(copies, larger(k - 1, 0))
        image, move = joined(images, run.layout), root(sum(map(distance_squared, images, copies)))
        x = choose(k == 0, carried, image)
        state = IterationState(x, norm(x), move, move, 0.0, run.cost, displacement=image - carried)
        if not isinstance(k, StandIn):
            self.recall(k)
            state.residual = move if k else run.confirmed(state) or move
        return Advance(state, x)


class _ByLimit(Recurrence):
    """For splittings that take k, inside another operator. It also carries their counts."""

    answer_varies = True

    def __init__(self, own: Recurrence, op: Any) -> None:
        self.own, self.meter = own, Meter(limit_of(op))
        self.clocks = [rule.control for rule in rules_in(tree_of(op))]

    def begin(self, x: Array) -> Any:
        self.set_clocks([0] * len(self.clocks))
        return self.own.begin(x), self.counts()

    def best(self, carried: Any) -> Array | None:
        return self.own.best(carried[0])

    def recall(self, k: int) -> None:
        self.set_clocks([max(k + 1 - self.own.repeats_first, 1)] * len(self.clocks))

    def set_clocks(self, counts: Sequence[Any]) -> None:
        for clock, count in zip(self.clocks, counts, strict=True):
            clock.state = count if isinstance(count, StandIn) else int(count)

    def counts(self) -> tuple[Any, ...]:
        return tuple(1.0 * clock.state for clock in self.clocks)

    def advance(self, carried: Any, k: Any) -> Advance:
        inside, counts = carried
        self.set_clocks(counts)
        done = self.own.advance(inside, k)
        counts = either(self.own.repeats_first and k == 0, counts, self.counts())
        return done._replace(
            state=remeasured(self.meter, done.state),
            following=(done.following, counts),
            otherwise=(done.otherwise, counts),
        )


def either(condition: Any, one: Any, other: Any) -> Any:
    """``choose``, for two nests of tuples."""
    if one is other or surely(condition):
        return one
    if not isinstance(one, tuple):
        return choose(condition, one, other)
    chosen = [either(condition, a, b) for a, b in zip(one, other, strict=True)]
    return tuple(chosen) if type(one) is tuple else type(one)(*chosen)
