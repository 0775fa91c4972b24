"""What a method tells the driver about each point."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import attrs

from ..arrays import Array


class Guard(enum.Enum):
    """What an accelerator did to keep its run sound, with the words that a user reads."""

    ROUNDING = "took a plain step, as the move was at the level of rounding"
    FORGOT = "forgot the cuts, which had become dependent or contradictory"
    WENT_BACK = "went back to the point of least residual"
    TO_ONE_CUT = f"{WENT_BACK}, and dropped to memory 1"
    TO_PLAIN = f"{WENT_BACK}, and dropped to plain steps"
    REJECTED = "rejected an Anderson step that made no progress"


RETREATS = Guard.WENT_BACK, Guard.TO_ONE_CUT, Guard.TO_PLAIN


@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class IterationState:
    """A point that nobody writes to, with the measurements taken there."""

    x: Array
    size: float  # ‖x‖
    residual: float
    move: float  # ‖Tx − x‖
    distance_bound: float
    projections: int  # spent since the last state
    step_size: float = 1.0
    guard: Guard | None = None  # what the guard did to arrive here
    displacement: Array | None = None  # Tx − x itself, from an operator that minimises
    normals: Array | None = None  # one for each set, whose sum is the start less x
    view: Callable[[], Array] | None = None  # gives the user's point, if x is in other coordinates
    passed: Stretch | None = None  # the states before it that a compiled loop has not shown

    def point(self) -> Array:
        """The point as the user knows it."""
        return self.x if self.view is None else self.view()


class Stretch(NamedTuple):
    """Some states in a row, by their numbers alone."""

    # The residual, the step size, the distance bound and the projections. One number serves all.
    columns: tuple[Array | float, ...]
    guards: Array | None  # for each state, 0 or the place of an event in ``Guard``, from 1
    steps: int
    # These take in the whole run, up to the end of the stretch.
    least: float
    least_move: float
    best_k: int
    best: IterationState | None  # the state of least residual, if the method keeps it


GUARDS = (None, *Guard)

# From a start to its states. Only a user's generator lets them end.
Stream: TypeAlias = Callable[[Array], Iterator[IterationState]]
