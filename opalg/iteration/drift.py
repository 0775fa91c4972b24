"""Whether the small steps of a minimisation are seen to shrink.

What is left to go is about ``d / (1 − q)``, where q is the ratio of successive steps. An unknown
in small units takes tiny steps with q = 1 to many digits, so each entry is looked at by itself.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ..stand_ins import opposite, surely

_SPACING = 1 / 32  # earlier steps are kept this share of the run apart, for a slow q to show
_UNCHANGED = 0.01  # a step that has changed by less than this share has not been seen to shrink
_BY_CHANCE = 1e-3  # so large a share of oscillating entries may repeat their steps by chance
_AHEAD = 1e-3  # how far a drift is followed, beside the largest entry


class Drift:
    """Keeps the two latest of some well spaced steps."""

    def __init__(self) -> None:
        self.earlier: deque[Array] = deque(maxlen=2)
        self.due = 0.0

    def note(self, k: int, step: Array) -> None:
        """Call it after ``drifts``, when one is due and the steps are nearly small enough."""
        self.earlier.append(step)
        self.due = next_due(k)


def next_due(k: int) -> float:
    """When a step is to be kept, after that of iteration k."""
    return k + _SPACING * k


def drifts(
    x: Array, step: Array, earlier: Iterable[Array], answer: Callable[[Array], Array] | None
) -> Any:
    """Whether some entries keep on moving, by more than their rounding, and that matters.

    An earlier step of NaN counts as none. With no ``answer``, any such entries matter.
    """
    epsilon, length = EPSILON[x.dtype.char], np.abs(step)
    rounding = epsilon * np.abs(x)
    drifting = length > MANY_ROUNDINGS * rounding
    for old in earlier:
        drifting &= ~(np.abs(step - old) > _UNCHANGED * length + 2 * rounding)
    are_many = np.count_nonzero(drifting) > _BY_CHANCE * x.size
    is_long = length.max() > MANY_ROUNDINGS * rounding.max()
    if answer is None or surely(opposite(are_many) | is_long):
        return are_many
    # A multiplier may be fed by the rounding of other entries. See where that would lead.
    drift = np.where(drifting, step, 0)
    ahead = x + drift / np.where(are_many, np.abs(drift).max(), 1) * (_AHEAD * np.abs(x).max())
    here = answer(x)
    matters = norm(answer(ahead) - here) > math.sqrt(epsilon) * _AHEAD * norm(here)
    return are_many & (is_long | matters)
