"""Applying an expression in a run, and taking the state at each point."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import DOUBLE, Array, Move, norm
from ...iteration.state import IterationState
from ..guarantee import Guarantee, as_guarantee, measure
from ..node import Node, facts
from .contents import nodes
from .costs import cost
from .displacement import about, from_kernel
from .kinds import seeks_fixed_point
from .planning import plan
from .state import state_of, varies


class Meter:
    """For an expression whose state belongs to this run."""

    def __init__(self, op: Any) -> None:
        self.op, self.cost, self.guarantee = op, cost(op), as_guarantee(op.guarantee)
        self.minimises, self.kernel = seeks_fixed_point(op), from_kernel(op)
        self.exact = self.guarantee is Guarantee.EXACT
        self.shifts = True  # until ``about`` has been tried in vain
        self.clocks: list[Any] = [state_of(node) for node in varying(op)]

    @cached_property
    def apply(self) -> Move:
        return plan(self.op)

    def __call__(self, x: Array) -> tuple[IterationState, Array, Array]:
        """The state at x, Tx and Tx − x."""
        image, decrease = self.apply(x)
        d = image - x
        return self._read(x, norm(x), d, decrease), image, d

    def displace(self, x: Array, exactly: bool) -> tuple[IterationState, Array, float]:
        """The state at x, Tx − x and the decrease. ``exactly`` asks for no rounding by x."""
        if self.kernel is not None and x.dtype == DOUBLE and x.flags.c_contiguous:
            d = np.empty(len(x))
            decrease, move, size = self.kernel(exactly and self.exact, x, d)
            if 1e-290 < move < 1e290 and 1e-290 < size < 1e290:
                size, move = math.sqrt(size), math.sqrt(move)
                return measure(x, size, move, decrease, self.guarantee, self.cost), d, decrease
        elif exactly and self.shifts and (shifted := about(self.op, x, {})):
            d, decrease = shifted(np.zeros_like(x))
        else:
            self.shifts = self.shifts and not exactly
            d, decrease = self.apply(x)
            d -= x
        return self._read(x, norm(x), d, decrease), d, decrease

    def _read(self, x: Array, size: float, d: Array, decrease: float) -> IterationState:
        state = measure(x, size, norm(d), decrease, self.guarantee, self.cost)
        for clock in self.clocks:
            state.projections, clock.spent = state.projections + clock.spent, 0
            self.minimises |= clock.minimises
        if self.minimises and decrease == decrease:  # the parts may well move at the answer
            state.residual, state.displacement = state.move, d
        return state


def varying(op: Node) -> list[Node]:
    """The nodes that follow a user's rule."""
    return [node for node in nodes(op) if facts(node).follows_rule] if varies(op) else []


def plain_steps(op: Node, x: Array) -> Iterator[IterationState]:
    """The states at x, Tx, T²x, …"""
    meter = Meter(op)
    while True:
        state, x = meter(x)[:2]
        yield state
