"""The nearest point of several ``Centred`` sets, whose multipliers are an effect for each group."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, double
from ...kernels.runtime.threads import each
from ...optimality.evidence import Candidate, Condition, Verdict, judged, small_error
from ...optimality.tolerance import Tolerance, worst_row
from ...sets.affine import Centred, grouping
from . import panel_loops


def check_effects(
    sets: Sequence[Centred],
    x0: Array,
    weights: Array | None,
    candidate: Candidate,
    tolerance: Tolerance,
) -> Verdict:
    """In each column the groups' totals are 0, and x0 − x is the sum of the effects.

    The sets share one row of weights, or have none.
    """
    x, x0 = (double(v).reshape(len(v), -1) for v in (candidate.x, x0))
    labels, normals = [grouping(M)[0] for M in sets], grouping(sets[0])[1]
    normal = None if normals is None else normals[0]
    size, distance, left, misses = panel_lengths(
        labels, normal, weights, candidate.multipliers, x0, x
    )
    # Every step is a sum of effects, and so x carries the rounding of the start.
    rounding = tolerance.atol + MANY_ROUNDINGS * EPSILON["d"] * (size + distance)
    allowed = tolerance.rtol * np.minimum(size, distance) + rounding
    allowed += (tolerance.epsilon - EPSILON["d"]) * size
    conditions = [
        _in_each_column(miss, allowed, size, f"set {i} is missed") for i, miss in enumerate(misses)
    ]
    feasibility = max(conditions, key=lambda condition: condition.shortfall)
    if candidate.multipliers is None:
        return judged(feasibility, error=Condition(math.inf, 0.0, 1.0, ""))
    allowed = (tolerance.rtol + tolerance.epsilon) * distance + rounding
    sum_of_effects = _in_each_column(left, allowed, distance, "the effects miss x0 − x")
    error = None
    if candidate.error is not None:
        scales = np.abs(x).max(axis=0) + math.sqrt(tolerance.epsilon) * np.abs(x0).max(axis=0)
        scales[scales == 0] = 1
        relative = np.broadcast_to(candidate.error, candidate.x.shape).reshape(x.shape) / scales
        error = small_error(relative, np.ones(1), tolerance.rtol, 0.0)
    return judged(feasibility, sum_of_effects, error=error)


def _in_each_column(misses: Array, allowed: Array, sizes: Array, fault: str) -> Condition:
    j = worst_row(misses, allowed)
    place = f"in column {j}, " * (len(misses) > 1)
    return Condition(misses[j], allowed[j], sizes[j], place + fault)


class PanelLengths(NamedTuple):
    """Each array has a number for each column."""

    size: Array  # ‖x‖
    distance: Array  # ‖x0 − x‖
    left: Array  # ‖x0 − x − normal / weights · Σ effects‖
    misses: list[Array]  # for each grouping, from x to the points that are centred in it


def panel_lengths(
    groupings: Sequence[Array],
    normal: Array | None,
    weights: Array | None,
    effects: Sequence[Array] | None,
    x0: Array,
    x: Array,
) -> PanelLengths:
    """In one pass over real matrices, for effects by group and column, or for none."""
    ends = np.cumsum([0, *(int(labels.max()) + 1 for labels in groupings)]).tolist()
    beta = np.zeros((ends[-1], x.shape[1]))
    for (first, stop), given in zip(pairwise(ends), effects or (), strict=False):
        beta[first:stop] = given

    def sums_over(rows: slice) -> list[Array]:
        pairs = zip(groupings, ends, strict=False)
        together = tuple(np.add(labels[rows], first, dtype=np.uint32) for labels, first in pairs)
        by_row = (None if v is None else v[rows] for v in (normal, weights, x0, x))
        sums = [np.zeros(beta.shape), np.zeros(len(beta)), np.zeros((3, x.shape[1]))]
        panel_loops().panel_sums(together, beta, *by_row, *sums)
        return sums

    # Always in two halves, so that the bits do not depend on the number of threads.
    halves = [partial(sums_over, rows) for rows in (slice(len(x) // 2), slice(len(x) // 2, None))]
    totals, squares, sums = map(np.add, *each(halves))
    moves = totals**2 / np.where(squares > 0, squares, 1)[:, None]
    size, distance, left = np.sqrt(sums)
    return PanelLengths(size, distance, left, list(np.sqrt(np.add.reduceat(moves, ends[:-1]))))
