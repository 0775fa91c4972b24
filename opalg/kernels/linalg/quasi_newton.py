"""The BFGS approximations of an inverse Hessian, and a line search that needs only slopes."""

import collections
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...arrays import Array, inner, norm

T = TypeVar("T")

_FLAT = 0.1  # a line search ends where the slope is this share of its first
_STRIDE = 100  # it goes so many times further, or back, where the slopes give no hint
_MARGIN = 0.1  # a new trial keeps this share of the bracket from either end, so that it shrinks
_TRIALS = 40


class FullBFGS:
    """H = J Jᵀ, for real vectors. In that form it stays definite, however unlike the units."""

    def __init__(self, root: Array) -> None:
        self.root, self.J = root, root.copy()

    def direction(self, g: Array) -> Array:
        """−H g."""
        self.u = g @ self.J
        return np.asarray(self.J @ -self.u)

    def update(self, move: Array, change: Array) -> None:
        """For a move along the last direction, and the change in the gradient."""
        if (curvature := inner(move, change)) > 0:
            row = self.u / (norm(self.u) * math.sqrt(curvature)) + change @ self.J / curvature
            self.J -= move[:, None] * row

    def forget(self) -> None:
        self.J = self.root.copy()


class LimitedBFGS:
    """The same from the last few moves, by Nocedal's two loops."""

    def __init__(self, step: float, memory: int) -> None:
        self.step = step
        self.secants = collections.deque[tuple[Array, Array, float]](maxlen=memory)

    def direction(self, g: Array) -> Array:
        """−H g."""
        d, shares = -g, []
        for move, change, curvature in reversed(self.secants):
            shares.append(inner(move, d) / curvature)
            d -= shares[-1] * change
        d *= self.step
        for move, change, curvature in self.secants:
            d += (shares.pop() - inner(change, d) / curvature) * move
        return d

    def update(self, move: Array, change: Array) -> None:
        """For a move, and the change in the gradient."""
        if (curvature := inner(move, change)) > 0 and (squared := inner(change, change)):
            self.secants.append((move, change, curvature))
            self.step = curvature / squared

    def forget(self) -> None:
        self.secants.clear()


@np.errstate(all="ignore")
def line_search(
    trial: Callable[[float], tuple[float, T]], first_slope: float, longest: float
) -> tuple[float, T] | None:
    """A step near the minimum of a convex function on a ray, and what its ``trial`` gave.

    A trial gives the slope, which is infinite or NaN outside the domain. If no step is flat enough,
    it is the longest that still goes down; and None if there is no such step.
    """
    if not first_slope < 0:
        return None
    low, low_slope, high, high_slope = 0.0, first_slope, math.inf, math.inf
    step, downhill = min(1.0, longest), None
    for _ in range(_TRIALS):
        slope, found = trial(step)
        if abs(slope) <= -_FLAT * first_slope:
            return step, found
        if slope < 0:
            low, low_slope, downhill = step, slope, (step, found)
        else:
            high, high_slope = step, slope
        if high == math.inf:
            if step == longest:
                break
            root = first_slope / (first_slope - slope) if slope > first_slope else _STRIDE
            step = min(step * min(max(root, 2), _STRIDE), longest)
        else:
            root = low_slope / (low_slope - high_slope) if high_slope < math.inf else 0.0
            least = _MARGIN if low else 1 / _STRIDE
            step = low + (high - low) * min(max(root, least), 1 - _MARGIN)
    return downhill
