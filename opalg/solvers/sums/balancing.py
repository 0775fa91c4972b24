"""Balancing a primal step against a dual one, by how far each variable has come."""

import math

from ...arrays import EPSILON, MANY_ROUNDINGS

_MOST = 30  # the factor by which a step may change at once
_UNSEEN = 30  # if one variable has not moved, its step counts as so many times too short
_WIDEST = 1e30  # the step stays within this factor of the first, even if there is no solution


class Balancing:
    """The step is a length of the primal variable over one of the dual."""

    def __init__(self, step: float) -> None:
        self.step = self.first = step

    def note(self, primal: float, dual: float, size: float) -> None:
        """Go half way, in logarithm, to the step with which both would have come equally far."""
        if dual and max(primal, self.step * dual) <= MANY_ROUNDINGS * EPSILON["d"] * size:
            wanted = float(_UNSEEN)  # a longer step passes less of the rounding on to the dual
        elif primal and dual:
            wanted = primal / dual / self.step
        else:
            wanted = _UNSEEN if primal else 1 / _UNSEEN if dual else 1
        step = self.step * min(max(math.sqrt(wanted), 1 / _MOST), _MOST)
        self.step = min(max(step, self.first / _WIDEST), self.first * _WIDEST)
