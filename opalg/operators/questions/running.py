"""An expression as the driver sees it."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Array, double, norm
from ...iteration.iteration import Geometry, Iteration
from ...iteration.method import iteration_of
from ...iteration.state import IterationState, Stream
from ...sets import base as sets
from ...values import remembered
from ..guarantee import Guarantee
from ..node import Node, facts, parts, question, rebuilt
from . import audit
from .contents import nodes, precision
from .costs import cost
from .kinds import is_sequence, refuse_as_step, seeks_fixed_point, wrapped
from .meter import Meter, plain_steps, varying
from .problem import unequal_steps
from .recentring import recentred
from .shadows import caster
from .shapes import accept, copies_of, fitted
from .state import afresh, varies
from .steady import steady

_HOLD_FOR = 500  # steps for which a rule with no limit has to meet the tolerance
_WORTH_RECENTRING = 100  # by so much the data has to shrink, in coordinates about a point
_NOT_OF_EACH_PART = (
    "x is a fixed point of the expression, though not of each part. If the maps are steps of a "
    "minimisation, write them as Prox and GradientStep."
)

Rerun: TypeAlias = Callable[[Any, Array], Iteration]  # from an operator and a start


def iteration(
    op: Node, x0: Array, stream: Callable[[Any, Array], Iterator[IterationState]] = plain_steps
) -> Iteration:
    """That of a ``stream``, which gets the expression with a state of the run's own."""
    if seeks_fixed_point(op):
        refuse_as_step(op)
        op = fitted(op, x0.shape)
    start, mine = accept(op, x0, "x0"), afresh(op)
    geometry = Geometry(
        partial(projections, op),
        lambda: _data(op)[0] * math.sqrt(max(1, cost(op) / start.size)),
        lambda: _data(op)[1],
        partial(audit.spread, op),
        partial(audit.backward_error, op),
        partial(_about, op),
    )
    states: Stream = partial(stream, mine)
    limits = [bool(parts(node)) for node in varying(op)]
    if limits and all(limits):
        states = partial(_measured_by, afresh(_in_the_limit(op)), states)
    return Iteration(
        start,
        states,
        geometry,
        epsilon=precision(op),
        hold_for=0 if all(limits) else _HOLD_FOR,
        answer=mine.shadow,
        last_set=_last_set(mine),
        distances=partial(audit.distances, mine),
        common=_bounds_each_move(op),
        remedy=_NOT_OF_EACH_PART if holds_a_map(op) else "",
        warning=unequal_steps(op),
    )


def projections(op: Node, x: Array, run: Rerun = iteration_of) -> Iteration | None:
    """A run of the steady form of ``op``, from what the iterate x stands for there."""
    other = steady(op)
    if other is None or (other is op and run is iteration_of) or other.guarantee is Guarantee.NONE:
        return None
    copies = copies_of(op)
    return run(other, x[0] if copies is not None and copies.apart else x)


def _in_the_limit(op: Node) -> Any:
    own = facts(op)
    if (own.follows_rule and parts(op)) or (wrapped(op) is not None and own.state is None):
        return _in_the_limit(parts(op)[0])
    return rebuilt(op, _in_the_limit) if varies(op) else op


def _measured_by(limit: Node, stream: Stream, x: Array) -> Iterator[IterationState]:
    meter = Meter(limit)
    for own in stream(x):
        state = meter(own.x)[0]
        state.step_size, state.guard = own.step_size, own.guard
        state.projections += own.projections
        yield state


@remembered
def _data(op: Node) -> tuple[float, float]:
    """The greatest noise and extent of the sets."""
    stated = [sets.facts(M) for node in nodes(op) if (M := facts(node).set) is not None]
    return max((own.noise for own in stated), default=1), max(
        (own.extent for own in stated), default=0
    )


def _about(op: Node, x: Array) -> Iteration | None:
    near = recentred(op, x)
    if near is None or _WORTH_RECENTRING * _data(near)[1] > norm(x):
        return None
    return iteration_of(near, np.zeros_like(double(x)))


def _last_set(op: Node) -> Any:
    """The projector that a wrapper's long steps may have left."""
    last = op
    while is_sequence(last) and parts(last):
        last = parts(last)[-1]
    jumps = wrapped(op) is not None and caster(op) is None
    return last if jumps and facts(last).set is not None else None


@remembered
def _bounds_each_move(op: Node) -> bool:
    if not parts(op):
        return caster(op) is None
    return is_sequence(op) and not seeks_fixed_point(op) and all(map(_bounds_each_move, parts(op)))


@question(remember=True)
def holds_a_map(op: Node) -> bool:
    """Whether a user's ``Map`` is among the parts."""
    return any(map(holds_a_map, parts(op)))
