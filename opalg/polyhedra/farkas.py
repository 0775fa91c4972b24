"""The check that sets do not meet, by Farkas's lemma: normals sum to 0, and supports below 0.

Any common point v would have 0 = ⟨Σ nᵢ, v − x⟩ ≤ Σ supports. They are taken about a point x near
the sets, where their rounding is least.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inner
from .inequalities import Inequalities

# Each multiplier may be off by this share of the largest, for unit rows. A system with a larger
# condition number than its inverse cannot be told from one that has no solution.
CANCELS = 1e-12
# But by no more than this share of itself, or a column in small units would count as 0.
_CANCELS_ENTRYWISE = 1e-6
# What is left of the normals' sum must rule out points that are so many times further out.
_REACH = 1e3


class Support(NamedTuple):
    """A half-space ``⟨normal, v − x⟩ ≤ value`` that holds one of the sets."""

    normal: Array
    errors: Array | float  # by how much each entry of the normal may be off
    value: float
    doubt: float  # by how much the rounding of the data may raise the value


def is_contradiction(supports: Sequence[Support], extent: Array | float) -> bool:
    """``extent`` is how far from x, in each entry, the problem is known to reach."""
    normals, errors, values, doubts = zip(*supports, strict=True)
    left = np.abs(sum(normals))
    doubt = sum(doubts) + _REACH * float((left * extent).sum())
    return bool((left <= sum(errors)).all() and sum(values) + doubt < 0)


def supports_of_rows(
    systems: Sequence[tuple[Inequalities, Array]], x: Array, roundings: Array
) -> list[Support]:
    """Those of multiples y of some rows. Each entry of x is known to within its ``roundings``."""
    largest = max((largest_multiplier(y, rows.scales) for rows, y in systems), default=0.0)
    return [
        Support(
            rows.normal(y),
            rows.normal_sizes(multiplier_errors(y, rows.scales, largest)),
            inner(y, rows.slacks(x, y)),
            inner(np.abs(y), rows.sizes(roundings)),
        )
        for rows, y in systems
    ]


def largest_multiplier(y: Array, row_scales: Array) -> float:
    """For unit rows."""
    return float((np.abs(y) / np.where(row_scales > 0, row_scales, np.inf)).max(initial=0))


def multiplier_errors(y: Array, row_scales: Array, largest: float) -> Array:
    """e, such that column j cancels if ``|Aᵀ y|ⱼ ≤ Σᵢ |aᵢⱼ| eᵢ``."""
    return np.asarray(np.minimum(CANCELS * largest * row_scales, _CANCELS_ENTRYWISE * np.abs(y)))
