"""When a run ends, and why."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..arrays import EPSILON
from ..inputs import as_count, as_float
from .reading import Reading
from .result import Status

MAX_ITER = 10_000

_AT_REST = 64  # a move of so many roundings, or fewer, is no move
_PATIENCE = 20  # steps at rest without a smaller residual
_SMALLEST = 1e-140  # the decrease is a square, and underflows for smaller points


class Limits(NamedTuple):
    """The caller's stopping arguments. ``rtol=None`` depends on the precision."""

    rtol: float | None
    atol: float
    max_iter: int
    slack: float = 0.0  # added to atol once the guard has stepped in

    @classmethod
    def of(cls, rtol: float | None, atol: float, max_iter: int) -> Limits:
        return cls(
            None if rtol is None else as_float(rtol, "rtol", minimum=0),
            as_float(atol, "atol", minimum=0),
            as_count(max_iter, "max_iter"),
        )

    @property
    def has_tolerance(self) -> bool:
        return self.rtol != 0 or self.atol != 0


def is_single(epsilon: float) -> bool:
    """Whether this is the precision of float32."""
    return epsilon > EPSILON["d"]


class Judge:
    """Reads a run's readings in turn, and keeps the one of least residual."""

    def __init__(self, first: Reading, limits: Limits, data_epsilon: float, margin: float) -> None:
        self.epsilon = EPSILON[first.x.dtype.char]
        default = 1e-5 if is_single(max(self.epsilon, data_epsilon)) else 1e-10
        self.rtol = default if limits.rtol is None else limits.rtol
        self.margin = margin if limits.rtol is None else 1.0
        self.limits = limits
        self.atol, self.active = limits.atol, limits.has_tolerance
        self.scale = max(first.size, first.residual)
        # A run that flies off must not loosen its own test, and one that tends to 0 must end.
        self.ceiling = math.sqrt(self.rtol) * self.scale
        self.floor = min(self.rtol, 16 * self.epsilon) * first.size
        self.largest = 1e34 if is_single(self.epsilon) else 1e150
        self.best, self.best_k = first, 0

    def tolerance(self, reading: Reading) -> float:
        """The residual that counts as converged at this point."""
        return self.atol + max(
            min(self.rtol * reading.size, self.ceiling) / self.margin, self.floor
        )

    def at_rest(self, reading: Reading) -> bool:
        """Whether the operator moves the point by no more than rounding."""
        return reading.move <= _AT_REST * self.epsilon * max(self.scale, reading.size)

    def out_of_reach(self, reading: Reading) -> bool:
        """Whether the distance bound is so vast that there can be no solution."""
        size = max(self.scale, reading.size)
        if reading.distance_bound <= 10 * size:
            return False
        # At rest the bound cannot grow any more, so less of it has to do.
        power = 1 / 4 if self.at_rest(reading) else 2 / 3
        return bool(reading.distance_bound > size / self.epsilon**power)

    def __call__(self, k: int, reading: Reading) -> Status | None:
        residual = reading.residual
        if not residual + reading.size < self.largest:
            return Status.DIVERGED
        if residual < self.best.residual:
            self.best, self.best_k = reading, k
        if not self.active:
            return None
        if self.underflows:
            return Status.STALLED
        if reading.guard or k == self.limits.max_iter:
            self.margin, self.atol = 1.0, self.limits.atol + self.limits.slack
        # Far enough out, rounding hides the gap between any two sets.
        if residual <= self.tolerance(reading) and reading.size * self.epsilon <= self.scale / 64:
            return Status.CONVERGED
        if reading.refuted or self.out_of_reach(reading):
            return Status.INCONSISTENT
        if residual * self.epsilon > self.scale:
            return Status.DIVERGED
        if k >= self.best_k + _PATIENCE and self.at_rest(reading):
            return Status.STALLED
        return None

    @property
    def underflows(self) -> bool:
        """Whether the points are too small for their residuals to be trusted."""
        return 0 < self.scale < _SMALLEST

    def explain(self, status: Status, k: int, last: Reading) -> str:
        """The cause of the end, and a remedy."""
        when = f"after {k} iteration{'s' * (k != 1)}"
        residual = f"the residual is {last.residual:.2e}"
        missed = f"{residual}, above the tolerance of {self.tolerance(last):.2e}"
        if status is Status.CONVERGED:
            return f"Converged {when}: {residual}."
        if status is Status.STOPPED:
            return f"Stopped by the callback {when}: {residual}."
        if status is Status.INCONSISTENT:
            return (
                f"Inconsistent {when}: the sets do not meet. No solution is within "
                f"{last.distance_bound:.1e} of a point of size {last.size:.1e}, and {residual}. "
                "Check the data, widen the sets, or for noisy equations use least_squares."
            )
        if status is Status.DIVERGED:
            return (
                f"Diverged {when}: the points grew without bound, overflowed or became NaN. "
                "Check the weights, test the operator with check_operator, or rescale the data."
            )
        if self.active and self.underflows:
            return f"Stalled: points of size {self.scale:.0e} underflow when squared. Rescale them."
        if status is Status.STALLED:
            return (
                f"Stalled {when}: the point no longer moves, yet {missed}. The data may be noisy "
                "or the tolerance below rounding: raise rtol. With nonconvex sets, start elsewhere."
            )
        if not self.active:
            return f"Ended {when}, as asked: {residual}."
        return (
            f"Reached max_iter {when}: {missed}. "
            "Raise max_iter or rtol, or use Accelerate with more memory."
        )
