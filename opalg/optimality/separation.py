"""Proofs that convex sets do not meet: normals that sum to 0, with supports that sum below 0.

Supports are taken about the candidate's x, where their rounding is least.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, double, inner, norm
from ..iteration.result import Status
from ..sets.base import Set, projection, traits_of
from ..sets.recentring import recentred
from .evidence import Candidate, Verdict
from .farkas import CANCELS, REACH, multiplier_errors
from .inequalities import Inequalities, as_inequalities
from .tolerance import ROUNDINGS, Tolerance


def check_separation(sets: Sequence[Set], candidate: Candidate, tolerance: Tolerance) -> Verdict:
    """Any common point v would have 0 = ⟨Σ nᵢ, v − x⟩ ≤ Σ supports."""
    x, ray = double(candidate.x), candidate.ray
    assert ray is not None
    linear: list[tuple[Inequalities, Array]] = []
    total, errors = np.zeros(x.size, x.dtype), np.zeros(x.size)
    support = doubt = extent = 0.0
    for i, (M, given) in enumerate(zip(sets, ray, strict=True)):
        if (rows := as_inequalities(M, x)) is not None:
            linear.append((rows, rows.multipliers(given)))
        elif given.any():
            if candidate.contacts is None or not M.is_convex:
                return Verdict(None)
            # The check projects for itself, so the normal is one whatever the candidate says.
            near, outside = recentred(M, x), candidate.contacts[i] + given
            contact = projection(near)(outside)
            normal = outside - contact
            total += normal.ravel()
            support += inner(normal, contact)
            size = norm(outside) + norm(contact) + traits_of(near).extent
            errors += CANCELS * norm(normal) + MANY_ROUNDINGS * EPSILON["d"] * size
            doubt += (
                norm(normal)
                * traits_of(M).noise
                * tolerance.rounding(norm(x) + traits_of(M).extent)
            )
            extent = max(extent, norm(outside))
    largest = max((_largest(rows, y) for rows, y in linear), default=0.0)
    roundings = tolerance.atol + ROUNDINGS * tolerance.epsilon * np.abs(x).ravel()
    for rows, y in linear:
        total += rows.normal(y)
        support += inner(y, rows.slacks(x.ravel(), y))
        errors += rows.normal_sizes(multiplier_errors(y, rows.scales, largest))
        doubt += inner(np.abs(y), rows.sizes(roundings))
        extent = max(extent, _largest(rows, y) if candidate.contacts is not None else 0.0)
    doubt += REACH * extent * norm(total)
    proven = (np.abs(total) <= errors).all() and support + doubt < 0
    return Verdict(Status.INCONSISTENT if proven else None)


def _largest(rows: Inequalities, y: Array) -> float:
    """The largest multiplier, for unit rows."""
    return float((np.abs(y) / np.where(rows.scales > 0, rows.scales, np.inf)).max(initial=0))
