"""Applying a tree in a run, and measuring each point."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import DOUBLE, Array, norm
from ..iteration.state import IterationState
from ..stand_ins import surely
from .building import tree_of
from .displacement import displaced, displacement_kernel
from .guarantee import Guarantee, measured
from .lowering import cost, lower
from .nodes import Node, follows_rule, nodes
from .properties import guarantee_of, seeks_fixed_point, varies

_SQUARES = 1e-290, 1e290  # a kernel's sum of squares outside this range may have lost digits


class Meter:
    """For a tree whose generators and clocks belong to this run."""

    def __init__(self, node: Node) -> None:
        self.node, self.apply, self.cost = node, lower(node), cost(node)
        self.guarantee, self.minimises = guarantee_of(node), seeks_fixed_point(node)
        self.kernel, self.exact = displacement_kernel(node), self.guarantee is Guarantee.EXACT
        self.may_displace = True  # until ``displaced`` has been tried in vain
        self.clocks = [rule.control for rule in rules_in(node)]

    def __call__(self, x: Array) -> tuple[IterationState, Array, Array]:
        """The state at x, Tx and Tx − x."""
        image, decrease = self.apply(x)
        d = image - x
        return self._state(x, d, decrease), image, d

    def displace(self, x: Array, exactly: bool) -> tuple[IterationState, Array, float]:
        """The state at x, Tx − x and the decrease. ``exactly`` asks for no rounding by x."""
        if (
            self.kernel is not None
            and type(x) is np.ndarray
            and x.dtype == DOUBLE
            and x.flags.c_contiguous
        ):
            d, (low, high) = np.empty(len(x)), _SQUARES
            decrease, move, size = self.kernel(exactly and self.exact, x, d)
            if low < move < high and low < size < high:
                size, move = math.sqrt(size), math.sqrt(move)
                return measured(x, size, move, decrease, self.guarantee, self.cost), d, decrease
        elif exactly and self.may_displace and (step := displaced(self.node, x)):
            d, decrease = step(np.zeros_like(x))
        else:
            self.may_displace = self.may_displace and not exactly
            d, decrease = self.apply(x)
            d -= x
        return self._state(x, d, decrease), d, decrease

    def _state(self, x: Array, d: Array, decrease: float) -> IterationState:
        state = measured(x, norm(x), norm(d), decrease, self.guarantee, self.cost)
        for clock in self.clocks:
            state.projections, clock.spent = state.projections + clock.spent, 0
            self.minimises |= clock.minimises
        if self.minimises and not surely(decrease != decrease):  # its parts move at the answer
            state.residual, state.displacement = state.move, d
        return state


def rules_in(node: Node) -> list[Node]:
    """The nodes that follow a user's rule."""
    return list(filter(follows_rule, nodes(node))) if varies(node) else []


def plain_steps(op: Any, x: Array) -> Iterator[IterationState]:
    """The states at x, Tx, T²x, …"""
    meter = Meter(tree_of(op))
    while True:
        state, x = meter(x)[:2]
        yield state
