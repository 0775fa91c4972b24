"""Balancing a primal step against a dual one, by how far each variable has come.

With fixed steps a method converges, but each change of step can undo some of that. Unchecked, a
long step throws x far, which asks for a longer step. So a step is only balanced while the run is
about as good as it has ever been. Otherwise it goes back towards the step of the best round.
"""

import math

from ...arrays import EPSILON, MANY_ROUNDINGS

_MOST = 30  # the factor by which a step may change at once
_SETBACK = 2  # a residual of more than so many times the least is no longer about as good
_UNSEEN = 30  # if one variable has not moved, its step counts as so many times too short
_WIDEST = 1e30  # the step stays within this factor of the first, even if there is no solution


class Balancing:
    """The step is a length of the primal variable over one of the dual."""

    def __init__(self, step: float) -> None:
        self.step = self.first = self.best = step
        self.least = math.inf

    def note(self, primal: float, dual: float, size: float, residual: float = 0.0) -> None:
        """Go half way, in logarithm, to the step with which both would have come equally far.

        The ``residual`` is in a norm that does not depend on the step.
        """
        if residual <= self.least:
            self.least, self.best = residual, self.step
        if residual > _SETBACK * self.least:
            wanted = self.best / self.step
        elif dual and max(primal, self.step * dual) <= MANY_ROUNDINGS * EPSILON["d"] * size:
            wanted = _UNSEEN  # a longer step passes less of the rounding on to the dual
        elif primal and dual:
            wanted = primal / dual / self.step
        else:
            wanted = _UNSEEN if primal else 1 / _UNSEEN if dual else 1
        step = self.step * min(max(math.sqrt(wanted), 1 / _MOST), _MOST)
        self.step = min(max(step, self.first / _WIDEST), self.first * _WIDEST)
