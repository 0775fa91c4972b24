"""What a method tells the driver about each point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import attrs

from ..arrays import Array


@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Reading:
    """A point that nobody writes to, with the measurements taken there."""

    x: Array
    size: float  # ‖x‖
    residual: float
    move: float  # ‖Tx − x‖
    distance_bound: float
    projections: int  # spent since the last reading
    step_size: float = 1.0
    guard: str | None = None  # what the guard did to arrive here
    refuted: bool = False  # the method has its own proof that there is no solution


# From a start to its endless readings.
Stream: TypeAlias = Callable[[Array], Iterator[Reading]]
