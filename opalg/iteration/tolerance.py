"""What counts as small, and as far, at a point of a plain run."""

import math
from typing import NamedTuple

from ..arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, norm
from .iteration import Iteration
from .options import Limits
from .state import IterationState

_ZERO = 16  # a point of so many roundings of the start is 0
_TRAVELS = 100  # by default ‖x‖ counts as at most so many times the distance that the run has come
_ROW_DIGITS = 0.7  # the share of rtol's digits to which each row holds, beside its own terms
_FAR = 1e3  # the origin is far if it is so many times further away than the start

# No solution exists if none lies within ε to these powers of the problem's size. At rest the
# distance bound cannot grow any more, so less of it has to do.
_OUT_OF_REACH = -2 / 3
_OUT_OF_REACH_AT_REST = -1 / 4


class Inherited(NamedTuple):
    """The residuals that a recentred run accepts, on account of the coordinates that it left."""

    relative: float = 0.0  # if each row holds too
    rounding: float = 0.0  # always
    noise: float = 0.0  # once the point rests, or the guard has stepped in


class ResidualTolerance:
    """``atol + rtol * ‖x‖``.

    That is too loose far from the origin, and beside one large coordinate. So unless the caller
    chose ``rtol``, a residual that passes it is also held to ``tightened``.
    """

    def __init__(
        self, iteration: Iteration, limits: Limits, first: IterationState, inherited: Inherited
    ) -> None:
        self.geometry = iteration.geometry
        self.limits = limits
        self.first = first
        self.inherited = inherited
        self.epsilon = EPSILON[first.x.dtype.char]
        self.rtol = limits.relative(max(self.epsilon, iteration.epsilon))
        self.atol = limits.atol + inherited.rounding
        self.scale = max(first.size, first.residual)
        # A run that flies off must not loosen its own test, and one that tends to 0 must end.
        self.ceiling = math.sqrt(self.rtol) * self.scale
        self.zero = min(self.rtol, _ZERO * self.epsilon) * first.size
        self.floor = max(self.zero, inherited.relative)
        self.tight = math.inf  # what ``tightened`` last found

    def accept_noise(self) -> None:
        """Settle for the noise of the coordinates that were left."""
        self.atol = self.limits.atol + self.inherited.rounding + self.inherited.noise

    def leave_start(self, second: IterationState) -> None:
        """The first step may have left a far start behind, and its rounding with it."""
        self.zero = min(self.zero, _ZERO * self.epsilon * second.size)

    def usual(self, state: IterationState) -> float:
        """The tolerance by the size of the point."""
        return self.atol + max(min(self.rtol * state.size, self.ceiling), self.floor)

    def value(self, state: IterationState) -> float:
        """The residual that counts as converged, as far as is known."""
        return min(self.usual(state), self.atol + self.tight)

    def is_met(self, state: IterationState) -> bool:
        """Whether the residual is small enough."""
        residual = state.residual
        if residual > self.usual(state):
            return False
        if self.limits.rtol is not None:
            return True
        if residual <= self.atol + FEW_ROUNDINGS * self.epsilon * state.size:
            return True
        if residual <= self.zero and state.size <= _ZERO * self.zero:
            return True
        if residual <= self.tight:
            self.tight = self.tightened(state)
        return residual <= self.atol + self.tight

    def relative(self, state: IterationState) -> float:
        """The tolerance by the size of the point, and by the distance that it has come."""
        travelled = self.first.residual
        if state.residual > _TRAVELS * self.rtol * travelled:
            travelled = max(travelled, norm(state.x - self.first.x))
        return max(self.rtol * min(state.size, _TRAVELS * travelled), self.inherited.relative)

    def tightened(self, state: IterationState) -> float:
        """That tolerance, lowered until each row holds to the size of its own terms."""
        allowed = self.relative(state)
        if state.residual <= allowed:
            excess = self.geometry.backward_error(state.x) / self.rtol**_ROW_DIGITS
            if excess <= 1:
                return allowed
            allowed = state.residual / (2 * excess)
        return max(allowed, FEW_ROUNDINGS * self.rounding(state))

    def is_far(self, state: IterationState) -> bool:
        """Whether the origin is much further away than the start."""
        return state.size > _FAR * max(self.first.residual, norm(state.x - self.first.x))

    def rounding(self, state: IterationState) -> float:
        """One rounding of the point, or of the data that it is measured against."""
        return self.epsilon * max(state.size, min(self.geometry.extent(), self.scale))

    def noise(self, state: IterationState) -> float:
        """The residual that rounding alone can explain."""
        return MANY_ROUNDINGS * self.geometry.noise() * self.rounding(state)

    def at_rest(self, state: IterationState, *, long: bool = False) -> bool:
        """Whether the operator moves the point by no more than rounding.

        After a ``long`` wait that of the start counts too: a user's data may be as large.
        """
        rounding = self.rounding(state) + self.epsilon * state.residual
        if long:
            rounding = max(rounding, self.epsilon * self.scale)
        return state.move <= MANY_ROUNDINGS * rounding

    def out_of_reach(self, state: IterationState) -> bool:
        """Whether the distance bound is so vast that there can be no solution."""
        size = max(self.scale, state.size)
        if state.distance_bound <= size:
            return False
        vast = self.epsilon ** (_OUT_OF_REACH_AT_REST if self.at_rest(state) else _OUT_OF_REACH)
        if state.distance_bound <= vast * size:
            return False
        if state.residual <= max(self.noise(state), self.inherited.noise):
            return False
        # The data's own rounding can hide a move, and an unknown in small units can be far larger.
        extent = self.geometry.extent()
        hidden = self.epsilon * extent
        bound = min(state.distance_bound, state.residual**2 / hidden if hidden else math.inf)
        in_small_units = self.epsilon**_OUT_OF_REACH_AT_REST * self.geometry.column_ratio()
        return bool(bound > max(size, extent) * max(vast, in_small_units))
