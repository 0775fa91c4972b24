"""Minimisers of Σ gᵢ(Kᵢ x): there are yᵢ ∈ ∂gᵢ(Kᵢ x) with Σ Kᵢᴴ yᵢ = 0.

The check trusts no multiplier. From each it makes a true subgradient yᵢ, at a point pᵢ. Then

- the primal residuals Kᵢ x − pᵢ must be small beside the problem's own length,
- the gap Σ ⟨|yᵢ|, |Kᵢ x − pᵢ|⟩ must be small beside the height of the sum, and
- each entry of the dual residual Σ Kᵢᴴ yᵢ must be small beside the terms in that entry.

So an offset, a change of units or a large cost loosens nothing but the allowance for rounding.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inner, norm
from .evidence import Candidate, Condition, Verdict, judged, small_error
from .terms import Term
from .tolerance import ROUNDINGS, Tolerance, coupled_rounding, worst_row

_SHORT = 1e-6  # a share of a point that is small beside it, and large beside its rounding
_LONG = 100  # times the problem's length: how far a multiplier moves a point in its test
_RESOLVED = 1e-8  # but at least this share of the point, so that half its digits survive rounding
_DUAL_SLACK = (
    30  # on images, x has its digits while the dual residual is still so many times larger
)
_NEAR_MINIMA = 1e-3  # of a point: a term whose minimum is further away is not worth a closer look
_DUAL_FAULT = "the subgradients miss a sum of 0"


class _Claim(NamedTuple):
    """That y is a subgradient of a term at K x."""

    term: Term
    y: Array
    size: float  # of K x
    step: float  # with which y is as large as K x, so that rounding loses neither


def check_minimum(
    terms: Sequence[Term], candidate: Candidate, tolerance: Tolerance, scale: float
) -> Verdict:
    """An x of 0 has no size. Then trial points have the size ``scale``, which is the data's."""
    x, error = candidate.x, small_error(candidate.error, candidate.x, *tolerance[:2])
    given = candidate.multipliers or [np.zeros(term.shape, x.dtype) for term in terms]
    pairs = zip(terms, given, strict=True)
    ys = [y if T.gradient is None else T.gradient(T.image(x)) for T, y in pairs]
    largest = max(term.norm * norm(y) for term, y in zip(terms, ys, strict=True))
    claims = []
    for term, y in zip(terms, ys, strict=True):
        size = term.size(x) or term.norm * scale
        claims.append(
            _Claim(term, y, size, size / (max(norm(y), _SHORT * largest / term.norm) or 1))
        )
    verdicts = []
    if not largest or all(_may_be_least(claim, x) for claim in claims):
        verdicts.append(judged(*_each_is_least(claims, x, tolerance), error=error))
    if largest and not any(verdict.status for verdict in verdicts):
        verdicts.append(judged(*_conditions(claims, x, largest, tolerance), error=error))
    return min(verdicts, key=lambda verdict: (verdict.status is None, verdict.shortfall))


def _own_lengths(claims: Sequence[_Claim], x: Array) -> list[float]:
    """For each term, how far K x has to move for the subgradient to change by its own size.

    For a loss that is about the misfit. If the functions are linear, the sets' widths serve.
    """
    lengths = [0.0 if claim.term.is_set else _way_across(claim, x, 0) for claim in claims]
    return lengths if any(lengths) else [_way_across(claim, x, -1) for claim in claims]


def _way_across(claim: _Claim, x: Array, multiple: float) -> float:
    """⟨Δy, Δz⟩ / ‖y‖, on the way to where the subgradient is this multiple of y. 0 if it stays."""
    term, y, size, step = claim
    if not (slope := norm(y)):
        return 0.0
    if term.gradient is None:
        other = term.subgradient_near(x, y, step, multiple)
        change = other - y
        product = step * (multiple * inner(change, y) - inner(change, other))
        return max(product, 0) / slope if norm(change) > _SHORT * slope else 0.0
    z = term.image(x)
    curvature = norm(term.gradient(z + _SHORT * step * y) - y) / (_SHORT * step * slope)
    return min(slope / curvature, size) if curvature * step > _SHORT else 0.0


def _conditions(
    claims: Sequence[_Claim], x: Array, largest: float, tolerance: Tolerance
) -> tuple[Condition, Condition, Condition]:
    """Feasibility, stationarity and the gap."""
    own = _own_lengths(claims, x)
    height = sum(norm(claim.y) * way for claim, way in zip(claims, own, strict=True))
    length = max(way / claim.term.norm for claim, way in zip(claims, own, strict=True))
    lengths = [max(way, length * claim.term.gain) for claim, way in zip(claims, own, strict=True)]
    misses, dual, gap = [], np.zeros_like(x), 0.0
    for (term, y, size, step), way in zip(claims, lengths, strict=True):
        # A much longer step than the problem's length would magnify the rounding in y.
        found = term.residuals(x, y, step * min(1, max(_LONG * way / size, _RESOLVED)))
        misses.append(found.primal)
        dual, gap = dual + found.dual, gap + found.gap
        del found
    primal = _feasibility(claims, x, misses, lengths, tolerance)
    rounding = sum(norm(claim.y) * _rounding(claim, x, tolerance) for claim in claims)
    closed = Condition(gap, tolerance.rtol * height + rounding, height, "the duality gap is open")
    lax = tolerance._replace(rtol=min(_DUAL_SLACK * tolerance.rtol, math.sqrt(tolerance.rtol)))
    if max(primal.shortfall, closed.shortfall) > 1:  # the entries are not yet worth measuring
        allowed = (lax.rtol + ROUNDINGS * lax.epsilon) * largest
        return primal, Condition(norm(dual), allowed, largest, _DUAL_FAULT), closed
    return primal, _stationarity(claims, x, dual, length, largest, lax), closed


def _feasibility(
    claims: Sequence[_Claim],
    x: Array,
    misses: list[float],
    lengths: list[float],
    tolerance: Tolerance,
) -> Condition:
    conditions = []
    for i, (claim, miss, length) in enumerate(zip(claims, misses, lengths, strict=True)):
        allowed = tolerance.rtol * length + _rounding(claim, x, tolerance)
        conditions.append(Condition(miss, allowed, length or claim.size, f"terms[{i}] is missed"))
    return max(conditions, key=lambda condition: condition.shortfall)


def _rounding(claim: _Claim, x: Array, tolerance: Tolerance) -> float:
    """What is excused in K x − p: a prox's rounding, and that of x along the shortest column."""
    if claim.term.prox is None:
        return 0.0
    return claim.term.rounding * claim.size + claim.term.gain * tolerance.rounding(norm(x))


def _stationarity(
    claims: Sequence[_Claim],
    x: Array,
    dual: Array,
    length: float,
    largest: float,
    tolerance: Tolerance,
) -> Condition:
    """The root mean square of the dual residual's entries, each beside what it is allowed.

    That is ``rtol`` times its terms. Those may all tend to 0, so it is also allowed what the
    curvature makes of a change in x that is within the tolerance.
    """
    rtol = tolerance.rtol + ROUNDINGS * tolerance.epsilon
    allowed = rtol * reduce(np.add, (claim.term.entry_sizes(claim.y) for claim in claims))
    if _mean_ratio(dual, allowed) > 1 and x.any():
        change = tolerance.rtol * length + tolerance.rounding(norm(x))
        entry, step = change / math.sqrt(x.size), max(length, change) / (largest or 1)

        def downhill() -> Array:  # or a kink that x ought to leave would count as curvature
            return np.asarray(dual * (-entry / np.where(dual == 0, 1, np.abs(dual))))

        rows = [c.term.changes(x, c.y, downhill, step * c.term.norm**2) for c in claims]
        # A Hessian has Hⱼⱼ ≥ ‖Hⱼ‖² / ‖H‖. An unknown in small units gets a smaller change.
        diagonal = sum(row * (row / (row.max() or 1)) for row in rows)
        own = tolerance.atol + coupled_rounding(x, reduce(np.add, rows), rtol / ROUNDINGS)
        allowed += diagonal * np.minimum(1, own / entry)
    worst = worst_row(np.abs(dual).ravel(), allowed.ravel())
    fault = f"{_DUAL_FAULT}, most of all in entry {worst}, relatively"
    return Condition(rtol * _mean_ratio(dual, allowed), rtol, 1.0, fault)


def _mean_ratio(dual: Array, allowed: Array) -> float:
    return norm(np.where(dual == 0, 0, np.abs(dual) / allowed)) / math.sqrt(dual.size)


def _may_be_least(claim: _Claim, x: Array) -> bool:
    term = claim.term
    way = _way_across(claim, x, 0) if term.prox is None else term.moved(term.image(x), 1.0)
    return way <= _NEAR_MINIMA * claim.size


def _each_is_least(
    claims: Sequence[_Claim], x: Array, tolerance: Tolerance
) -> tuple[Condition, Condition | None]:
    """Whether x minimises each term by itself, as it does in an exact fit.

    The problem then has no length but ‖x‖, which may be all offset. So six more digits are asked.
    """
    length, terms = _SHORT * norm(x), [claim.term for claim in claims]
    misses = [
        T.distance_to_minimum(T.image(x)) / np.min(T.row_units) if T.prox else 0 for T in terms
    ]
    claims = [claim._replace(size=claim.term.size(x)) for claim in claims]
    primal = _feasibility(claims, x, misses, [length * term.gain for term in terms], tolerance)
    if not (smooth := [claim for claim in claims if claim.term.prox is None]):
        return primal, None
    dual = sum((claim.term.adjoint(claim.y) for claim in smooth), np.zeros_like(x))
    return primal, _stationarity(smooth, x, dual, length, 1.0, tolerance)
