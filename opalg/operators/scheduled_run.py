"""The run of a splitting that takes k. Its residual is the move that has led to each point.

A short step moves little, however far the answer is. So a small move is confirmed by earlier steps:
the one half as far into the run, and those of the first few that have no other fixed points.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Move, Shape, distance_squared, norm, real_if_it_is, squared_norm
from ..iteration.iteration import Geometry, Iteration
from ..iteration.state import IterationState
from ..kernels.linalg import linalg_loops
from ..kernels.linalg.sums import COMPILED
from ..schemes.exact import Echelon
from ..schemes.fixed_points import at_fixed_point, consequences
from ..schemes.layout import Layout
from ..schemes.model import Kind, Model, Role
from ..schemes.spaces import modelled
from ..stand_ins import root
from ..tree.building import declared_tree, tree_of
from ..tree.lowering import cost
from ..tree.modelling import formal_inclusion, source_of
from ..tree.nodes import Lowering, Node, SchemeNode, SequenceNode, WrapperNode, role_in
from ..tree.running import HOLD_FOR, described
from ..tree.shapes import in_real_spaces
from ..values import position
from .schedule import Schedule, joined, read_only_copies

_STALE = 1e-2  # ‖z‖ is worked out again once the moves may have changed it by this share


class _StateOfCopies(IterationState):
    """The iterate and its move are put together only if a rule or the user asks for them."""

    __slots__ = "before", "copies", "layout", "stack"

    def __init__(
        self,
        run: "ScheduledRun",
        copies: list[Array],
        before: list[Array],
        size: float,
        move: float,
    ) -> None:
        self.layout, self.copies, self.before = run.layout, copies, before
        self.size, self.residual, self.move, self.projections = size, move, move, run.cost
        self.stack: Array | None = None

    distance_bound, step_size, guard, view, normals, passed = 0.0, 1.0, None, None, None, None

    @property
    def x(self) -> Array:  # type: ignore[override]
        if self.stack is None:
            self.stack = joined(self.copies, self.layout)
        return self.stack

    @property
    def displacement(self) -> Array:  # type: ignore[override]
        return self.x - joined(self.before, self.layout)


@attrs.define(eq=False, slots=False)
class ScheduledRun:
    """``model_at(k)`` is the recording of a step, and ``first`` are steps known to exist."""

    step: Callable[[Sequence[Array], int], list[Array]]
    split: Callable[[Array], list[Array]]
    layout: Layout
    cost: int
    model_at: Callable[[int], Model]
    first: Sequence[int]
    answer_varies: bool  # whether what an iterate stands for may depend on the step
    latest: int = 0  # the number of the furthest step that has been taken

    def __attrs_post_init__(self) -> None:
        self.equations, self.references = cache(self._equations), cache(self._references)

    def states(self, z: Array) -> Iterator[IterationState]:
        """Step k is taken only when point k + 1 is asked for, as a table may end there."""
        copies, size, travelled, step = self.split(z), norm(z), 0.0, self.step
        distance = _distance_for(z)
        for k in itertools.count():
            image = step(copies, k)
            move = math.sqrt(sum(map(distance, image, copies)))
            if k > self.latest:
                self.latest = k
            if not k:
                first = _StateOfCopies(self, copies, image, size, move)
                first.residual = self.confirmed(first) or move
                yield first
            if (travelled := travelled + move) > _STALE * size:
                size, travelled = math.sqrt(sum(map(squared_norm, image))), 0.0
            yield _StateOfCopies(self, image, copies, size, move)
            copies = image

    def confirmed(self, state: IterationState) -> float | None:
        """The longest move that a step of reference makes. None if all of them are idle."""
        steps = self.references(self.latest and 1 << (self.latest.bit_length() - 1))
        if steps is None:
            return None
        copies = state.copies if isinstance(state, _StateOfCopies) else self.split(state.x)
        moves = [self.move_at(copies, j) for j in {*steps, self.latest // 2}]
        return float(np.max([state.move, *moves]))

    def move_at(self, copies: Sequence[Array], k: int) -> Any:
        """How far step k would move an iterate."""
        return root(sum(map(distance_squared, self.step(copies, k), copies)))

    def _references(self, k: int) -> list[int] | None:
        """They are chosen anew whenever the count has doubled."""
        moves, now = self.equations(k)
        earlier = sorted({*self.first, *(1 << i for i in range(k.bit_length()))})
        for group in (self.first, earlier):
            if found := [j for j in group if self._is_as_strict(j, now)]:
                return found[: len(self.first)]
        return [] if moves else None

    def _is_as_strict(self, j: int, other: Echelon) -> bool:
        moves, own = self.equations(j)
        return moves and not any(map(own.reduced, other.rows.values()))

    def _equations(self, k: int) -> tuple[bool, Echelon]:
        """Whether step k moves anything, and the equations of its fixed points."""
        calls, moves = at_fixed_point(model := self.model_at(k))
        return any(moves), consequences(calls + moves, model.ends)


def scheduled_iteration(
    schedule: Schedule, sample: Any, step_at: Callable[[int], Any], x0: Array
) -> Iteration:
    """``sample`` is the splitting of one of the first steps, and ``step_at`` gives any other."""
    plain, layout = described(sample, x0), (node := _recording(sample)).layout
    real, sources = in_real_spaces(node.scheme, node.parts), list[Any]()

    def split(z: Array) -> list[Array]:
        copies = read_only_copies(z, layout)
        return [real_if_it_is(copy) if j in real else copy for j, copy in enumerate(copies)]

    def model_at(k: int) -> Model:
        """A part of no known class counts as a resolvent: only its argument and result matter."""
        calls = (step := _recording(step_at(k))).parts
        sources.extend(map(source_of, calls))
        numbers = [1 + (position(source_of(call), sources) or 0) for call in calls]
        return modelled(step.scheme, [role_in(T) or Role(Kind.RESOLVENT) for T in calls], numbers)

    step, latest_step = schedule.on_copies(layout), lru_cache(1)(step_at)
    run = ScheduledRun(step, split, layout, cost(node), model_at, schedule.first, _may_vary(sample))
    return attrs.evolve(
        plain,
        stream=run.states,
        measure=None,
        geometry=Geometry(noise=plain.geometry.noise, extent=plain.geometry.extent),
        hold_for=HOLD_FOR * schedule.takes_turns,
        confirmed=run.confirmed,
        answer=lambda z: _shadow(sample, latest_step, run.latest, z),
        common=False,
        doubts=None,
        quicker="longer steps",
        source=run,
    )


def _recording(step: Any) -> SchemeNode:
    node = declared_tree(step)
    assert isinstance(node, SchemeNode)
    return node


def _distance_for(z: Array) -> Callable[[Array, Array], float]:
    """‖a − b‖², for the copies of this iterate. Long ones take one compiled pass, if they can."""
    if z.size < COMPILED or (loops := linalg_loops()) is None:
        return distance_squared
    kernel, one = loops.weighted_sum_distance, np.ones(1, z.real.dtype)
    return lambda a, b: float(kernel(b.ravel(), None, one, a.ravel(), None, None, None))


def _may_vary(sample: Any) -> bool:
    found = formal_inclusion(tree_of(sample))
    return not (found and found.is_copy)


def _shadow(sample: Any, step_at: Callable[[int], Any], k: int, z: Array) -> Array:
    """By the latest step, if what an iterate stands for may depend on its length."""
    if _may_vary(sample) and _recording(step := step_at(k)).labels == _recording(sample).labels:
        sample = step
    point: Array = sample.shadow(z)
    return point


@attrs.define(eq=False)
class _Counter:
    """The clock of a splitting that is applied step by step, as a factor or in a trace."""

    sample: Node
    state: int = 0  # k, under the name by which a generator's state travels
    spent: int = 0
    minimises: bool = True

    @property
    def bit_generator(self) -> "_Counter":
        return self

    def first_step(self, shape: Shape) -> Node:
        """The sample has said how an ordinary point becomes an iterate, so this says nothing."""
        return SequenceNode(op=None)


def scheduled_node(op: Any, schedule: Schedule, sample: Any, step_at: Callable[[int], Any]) -> Node:
    """As a factor it follows a rule, whose limit is the sample."""
    clock, layout = _Counter(tree_of(sample)), _recording(sample).layout

    def step(lower: Lowering) -> Move:
        on_copies = schedule.on_copies(layout, lower)

        def move(z: Array) -> tuple[Array, float]:
            image = joined(on_copies(read_only_copies(z, layout), clock.state), layout)
            clock.state, clock.spent = clock.state + 1, clock.spent + cost(clock.sample)
            return image, distance_squared(image, z)

        return move

    return WrapperNode(
        op=op,
        parts=(clock.sample,),
        step=step,
        is_rule=True,
        control=clock,
        shadow=lambda z: _shadow(sample, step_at, max(clock.state - 1, 0), z),
        latex=lambda: "T_k",
    )
