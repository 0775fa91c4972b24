"""Values that one step works out and the next would work out again, such as K x⁺."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Move
from ..stand_ins import StandIn
from ..values import same
from .exact import substituted
from .scheme import Scheme

_GLANCE = 16  # entries that are compared before all are


def carried_calls(scheme: Scheme, values: Sequence[Any]) -> dict[int, int]:
    """For each call that repeats one of the step before, the number of that one.

    ``values`` has the operator of each call that depends on its argument alone, and else None.
    """
    n, found = scheme.copies, dict[int, int]()
    calls = [(i, row) for i, row in enumerate(scheme.arguments) if values[i] is not None]
    for i, row in calls:
        if all(j < n and list(scheme.image[j].values()) == [1] for j in row):
            following = substituted(row, scheme.image)
            for k, other in calls:
                if other == following and same(values[i], values[k]):
                    found[i] = k
    return found


class Carried:
    """The latest value of a function. It serves only the very iterate that its step gave."""

    def __init__(self, move: Move) -> None:
        self.move = move
        self.last: tuple[Callable[[], Any], Array, Array] | None = None

    def keep(self, image: Array, argument: Array, value: Array) -> None:
        """A view is copied, as it would keep a whole iterate alive."""
        if isinstance(image, StandIn):  # a compiled step has no memory but its iterate
            return
        self.last = (
            weakref.ref(image),
            argument if argument.base is None else argument.copy(),
            value,
        )

    def recall(self, z: Array, argument: Array) -> Array:
        """The value at this argument, which nobody may write to."""
        if (last := self.last) is not None and last[0]() is z:
            _, before, value = last
            if not (before.flat[:_GLANCE] != argument.flat[:_GLANCE]).any() and (
                before.size <= _GLANCE or np.array_equal(before, argument)
            ):
                return value
        return self.move(argument)[0]
