"""What counts as small, and as far, at a point of a plain run."""

import math
from typing import Any, NamedTuple

from ..arrays import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, norm
from ..stand_ins import choose, larger, opposite, root, smaller, surely
from .iteration import Iteration
from .monitor import PATIENCE
from .options import Limits
from .state import IterationState

_ZERO = 16  # a point of so many roundings of the start is 0
_TRAVELS = 100  # by default ‖x‖ counts as at most so many times the distance that the run has come
_ROW_DIGITS = 0.7  # the share of rtol's digits to which each row holds, beside its own terms
_LONG_WAIT = 200  # steps with no smaller residual, after which the start's rounding counts as rest
_SMALLEST = 1e-140  # the decrease is a square, and underflows for smaller points
_LARGEST, _LARGEST_SINGLE = 1e150, 1e34  # and overflows for larger ones
NEARLY = 100  # steps are watched for drift from this multiple of the tolerance on
FEELS_ROUNDING = 1e4  # so many roundings from a residual, accelerated steps begin to feel them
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

    The states may be stand-ins, for a compiled loop asks the same questions.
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
        self.largest = _LARGEST_SINGLE if self.epsilon > EPSILON["d"] else _LARGEST
        self.scale = larger(first.size, first.residual)
        # A run that flies off must not loosen its own test, and one that tends to 0 must end.
        self.ceiling = root(self.rtol) * self.scale
        self.zero = smaller(self.rtol, _ZERO * self.epsilon) * first.size
        self.floor = larger(self.zero, inherited.relative)
        self.tight = math.inf  # what ``tightened`` last found

    def accept_noise(self) -> None:
        """Settle for the noise of the coordinates that were left."""
        self.atol = self.limits.atol + self.inherited.rounding + self.inherited.noise

    def leave_start(self, second: IterationState) -> None:
        """The first step may have left a far start behind, and its rounding with it."""
        self.zero = smaller(self.zero, _ZERO * self.epsilon * second.size)

    def usual(self, state: IterationState) -> float:
        """The tolerance by the size of the point."""
        usual: float = self.atol + larger(smaller(self.rtol * state.size, self.ceiling), self.floor)
        return usual

    def value(self, state: IterationState) -> float:
        """The residual that counts as converged, as far as is known."""
        return min(self.usual(state), self.atol + self.tight)

    @property
    def underflows(self) -> Any:
        """Whether the points are too small to square, unless they are 0."""
        return (self.scale > 0) & (self.scale < _SMALLEST)

    def is_met(self, state: IterationState) -> Any:
        """Whether the residual is small enough."""
        is_within = state.residual <= self.usual(state)
        if self.limits.rtol is not None or surely(opposite(is_within)):
            return is_within
        if surely(is_negligible := self.is_negligible(state)):
            return True
        is_due = is_within & opposite(is_negligible) & (state.residual <= self.tight)
        if not surely(opposite(is_due)):
            self.tight = choose(is_due, self.tightened(state), self.tight)
        return is_within & (is_negligible | (state.residual <= self.atol + self.tight))

    def is_negligible(self, state: IterationState) -> Any:
        """Whether the residual is within ``atol`` and rounding, or the point has come to 0."""
        residual, rounding = state.residual, FEW_ROUNDINGS * self.epsilon * state.size
        is_zero = (residual <= self.zero) & (state.size <= _ZERO * self.zero)
        return (residual <= self.atol + rounding) | is_zero

    def is_visible(self, state: IterationState) -> Any:
        """Far enough out, rounding hides the gap between any two sets."""
        return MANY_ROUNDINGS * self.epsilon * state.size <= self.scale

    def is_noise(self, state: IterationState) -> Any:
        """Whether a point at rest has as small a residual as can be hoped for."""
        noise = self.atol + larger(self.zero, self.noise(state))
        return state.residual <= smaller(noise, self.usual(state))

    def relative(self, state: IterationState) -> Any:
        """The tolerance by the size of the point, and by the distance that it has come."""
        travelled = self.first.residual
        if not surely(is_enough := state.residual <= _TRAVELS * self.rtol * travelled):
            travelled = choose(
                is_enough, travelled, larger(travelled, norm(state.x - self.first.x))
            )
        size = smaller(state.size, _TRAVELS * travelled)
        return larger(self.rtol * size, self.inherited.relative)

    def tightened(self, state: IterationState) -> Any:
        """That tolerance, lowered until each row holds to the size of its own terms."""
        allowed, least = self.relative(state), FEW_ROUNDINGS * self.rounding(state)
        if surely(is_above := state.residual > allowed):
            return larger(allowed, least)
        excess = self.geometry.backward_error(state.x) / self.rtol**_ROW_DIGITS
        lowered = larger(state.residual / (2 * larger(excess, 1.0)), least)
        return choose(is_above, larger(allowed, least), choose(excess <= 1, allowed, lowered))

    def is_far(self, state: IterationState) -> bool:
        """Whether the origin is much further away than the start."""
        return state.size > _FAR * max(self.first.residual, norm(state.x - self.first.x))

    def rounding(self, state: IterationState) -> Any:
        """One rounding of the point, or of the data that it is measured against."""
        return self.epsilon * larger(state.size, smaller(self.geometry.extent(), self.scale))

    def noise(self, state: IterationState) -> Any:
        """The residual that rounding alone can explain."""
        return MANY_ROUNDINGS * self.geometry.noise() * self.rounding(state)

    def at_rest(self, state: IterationState, *, long: Any = False) -> Any:
        """Whether the operator moves the point by no more than rounding.

        After a ``long`` wait that of the start counts too: a user's data may be as large.
        """
        rounding = self.rounding(state) + self.epsilon * state.residual
        rounding = choose(long, larger(rounding, self.epsilon * self.scale), rounding)
        return state.move <= MANY_ROUNDINGS * rounding

    def rests(self, state: IterationState, age: int) -> Any:
        """Whether the run has come to rest, ``age`` steps after its least residual."""
        if surely(age < PATIENCE):
            return False
        return (age >= PATIENCE) & self.at_rest(state, long=age >= _LONG_WAIT)

    def has_vast_bound(self, state: IterationState) -> Any:
        """Whether the distance bound is large enough to ask ``out_of_reach``."""
        bound, size = state.distance_bound, larger(self.scale, state.size)
        return False if surely(bound == 0) else bound > self._vast(state) * size

    def _vast(self, state: IterationState) -> Any:
        at_rest, moving = self.epsilon**_OUT_OF_REACH_AT_REST, self.epsilon**_OUT_OF_REACH
        return choose(self.at_rest(state), at_rest, moving)

    def out_of_reach(self, state: IterationState) -> Any:
        """Whether the distance bound is so vast that there can be no solution."""
        size = larger(self.scale, state.size)
        if surely(state.distance_bound <= size) or (is_vast := self.has_vast_bound(state)) is False:
            return False
        # The data's own rounding can hide a move, and an unknown in small units can be far larger.
        bound, extent = state.distance_bound, self.geometry.extent()
        if hidden := self.epsilon * extent:
            bound = smaller(bound, state.residual**2 / hidden)
        in_small_units = self.epsilon**_OUT_OF_REACH_AT_REST * self.geometry.column_ratio()
        is_beyond = bound > larger(size, extent) * larger(self._vast(state), in_small_units)
        is_real = state.residual > larger(self.noise(state), self.inherited.noise)
        return is_vast & is_beyond & is_real
