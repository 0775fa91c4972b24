"""What a check is given, and what it finds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..arrays import Array
from ..iteration.result import Optimality, Status

_HOPELESS = 1e-4  # an answer with fewer digits is not called converged, unless rtol asks for few


@attrs.frozen(eq=False)
class Candidate:
    """A proposed answer. With a ``ray`` or a ``descent``, it is evidence that there is none."""

    x: Array
    multipliers: Sequence[Array] | None = None
    ray: Sequence[Array] | None = None
    contacts: Sequence[Array] | None = None  # where each set touches its part of the ray, from x
    descent: Array | None = None  # a direction from x, in which a sum falls without end
    error: Array | float | None = None  # how far each entry may be off, if there is an estimate
    provisional: bool = False  # whether to try the other routes, even if this passes
    origin: str = ""  # a sentence for the message

    @property
    def is_answer(self) -> bool:
        return self.ray is None and self.descent is None


class Condition(NamedTuple):
    """One thing that has to hold. ``fault`` says how it does not, if ``miss > allowed``."""

    miss: float
    allowed: float
    size: float  # that which the user's figure is relative to
    fault: str

    @property
    def shortfall(self) -> float:
        return ratio(self.miss, self.allowed)


@attrs.frozen(eq=False)
class Verdict:
    """A verdict or None, with the factor by which the worst condition is missed."""

    status: Status | None
    shortfall: float = math.inf
    fault: str = ""
    optimality: Optimality | None = None


def ratio(miss: float, allowed: float) -> float:
    """``miss / allowed``, where no miss always passes and NaN never does."""
    if not miss:
        return 0.0
    return miss / allowed if allowed > 0 and miss < math.inf else math.inf


def worst(*conditions: Condition) -> Condition:
    """The one that is missed by the largest factor."""
    return max(conditions, key=lambda condition: condition.shortfall)


def judged(
    feasibility: Condition | None = None,
    stationarity: Condition | None = None,
    gap: Condition | None = None,
    error: Condition | None = None,
) -> Verdict:
    """``converged`` if each of the given conditions holds."""
    conditions = feasibility, stationarity, gap, error
    figures = Optimality(*(c and ratio(c.miss, c.size) for c in conditions))
    furthest = worst(*filter(None, conditions[:3]))
    failed = next((c for c in (furthest, error) if c is not None and c.shortfall > 1), None)
    if failed is None:
        return Verdict(Status.CONVERGED, furthest.shortfall, "", figures)
    fault = f"{failed.fault} by {failed.miss:.2e}, where {failed.allowed:.2e} is allowed"
    if failed.miss == math.inf:
        fault = "x is not shown to be the answer"
    return Verdict(None, furthest.shortfall, fault, figures)


def small_error(
    error: Array | float | None, sizes: Array, rtol: float, floor: float
) -> Condition | None:
    """A small residual is not a small error, so an estimate of that can veto a verdict."""
    if error is None:
        return None
    size = float(np.abs(sizes).max())
    allowed = max(_HOPELESS, math.sqrt(rtol)) * size + floor
    return Condition(float(np.abs(error).max()), allowed, size + floor, "x may be off")
