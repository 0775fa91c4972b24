"""The steps of a run to which no stopping rule applies. A compiled loop takes them unseen."""

from typing import Any, NamedTuple

from ..arrays import FEW_ROUNDINGS
from ..stand_ins import choose, larger, opposite, smaller
from .iteration import Iteration
from .monitor import Monitor
from .state import IterationState
from .tolerance import FEELS_ROUNDING, NEARLY, ResidualTolerance


class Lull(NamedTuple):
    """What the stopping rules know when one begins."""

    steps: int  # the most that may be taken
    tolerance: ResidualTolerance
    monitor: Monitor
    active: bool  # whether the run has a tolerance
    guarded: bool  # whether the guard has stepped in before
    may_recentre: bool
    drift_due: float  # the step from which on the watch for drift wants to see a move


def is_sound(tolerance: ResidualTolerance, active: bool, state: IterationState) -> Any:
    """Whether the run has not overflowed. The first residual may be that of an idle step."""
    has_grown = (state.residual * tolerance.epsilon > tolerance.scale) & active
    has_grown = has_grown & (tolerance.first.residual > 0)
    return (state.residual + state.size < tolerance.largest) & opposite(has_grown)


def may_end(
    iteration: Iteration, tolerance: ResidualTolerance, near: Any, age: Any, state: IterationState
) -> Any:
    """Whether a rule could end the run here. It only chooses when the rules are asked.

    With ``near``, they are also asked where rounding could hide their verdict.
    """
    level = tolerance.usual(state)
    if iteration.confirmed is None:
        rounding = choose(near, FEELS_ROUNDING, FEW_ROUNDINGS) * tolerance.epsilon * state.size
        level = smaller(
            level, tolerance.atol + larger(larger(rounding, tolerance.zero), tolerance.tight)
        )
    rests = not iteration.hold_for and tolerance.rests(state, age)
    return (state.residual <= level) | rests | tolerance.has_vast_bound(state)


def wants_move(tolerance: ResidualTolerance, is_due: Any, state: IterationState) -> Any:
    """Whether the watch for drift takes note of this state's move."""
    if state.displacement is None:
        return False
    return is_due & (state.residual <= NEARLY * tolerance.usual(state))
