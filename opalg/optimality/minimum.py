"""Minimisers of Σ gᵢ(Kᵢ x): there are yᵢ ∈ ∂gᵢ(Kᵢ x) with Σ Kᵢᴴ yᵢ = 0.

The check trusts no multiplier. From each it makes a true subgradient yᵢ, at a point pᵢ. Then

- each primal residual Kᵢ x − pᵢ must be small beside the problem's own length,
- the gap Σ ⟨|yᵢ|, |Kᵢ x − pᵢ|⟩ must be small beside the sum's height over its terms' minima, and
- each entry of the dual residual Σ Kᵢᴴ yᵢ must be small beside the terms in that entry.

So an offset, a change of units or a large cost loosens nothing but the allowance for rounding.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array, inner, norm
from ..kernels.linalg.norms import probed_lengths
from .evidence import Candidate, Condition, Verdict, judged, small_error, worst
from .terms import TRIAL_ERRORS, Term
from .tolerance import ROUNDINGS, Tolerance, coupled_rounding

_SHORT = 1e-6  # a share of a point that is small beside it, and large beside its rounding
_FEW_DIGITS = 1e-3  # and one that is only just small
_LONG = 100  # times the problem's length: a longer step would magnify the rounding of y
_RESOLVED = 1e-8  # but a step moves a point by this share, so that half of y survives rounding
_APART = 10  # a point is missed beside its size, which counts as at most so many of those lengths
_SLACK = 100  # on images, x has its digits while the dual residual is still so many times larger
_DUAL, _GAP = "the subgradients miss a sum of 0", "the duality gap is open"


class _Claim(NamedTuple):
    """That y is a subgradient of a term at K x."""

    term: Term
    y: Array
    size: float  # of K x
    step: float  # with which y moves K x by its size, or to the term's minimum


def check_minimum(
    terms: Sequence[Term], candidate: Candidate, tolerance: Tolerance, scale: float
) -> Verdict:
    """An x of 0 has no size. Then trial points have the size ``scale``, which is the data's."""
    x, error = candidate.x, small_error(candidate.error, candidate.x, *tolerance[:2])
    pairs = zip(terms, candidate.multipliers or [np.zeros(T.shape) for T in terms], strict=True)
    ys = [y if term.prox else term.subgradient(x, y, 1.0) for term, y in pairs]
    claims, largest = [], max(term.norm * norm(y) for term, y in zip(terms, ys, strict=True))
    for term, y in zip(terms, ys, strict=True):
        step = (size := term.size(x) or term.norm * scale) / (norm(y) or _slope(term, y, largest))
        claims.append(_Claim(term, y, size, min(step, term.minimum[0])))
    own = [_own_length(claim, x) for claim in claims]
    verdicts = []
    if all(way <= _FEW_DIGITS * claim.size for claim, way in zip(claims, own, strict=True)):
        verdicts.append(judged(*_each_is_least(claims, x, tolerance), error=error))
    if largest and not any(verdict.status for verdict in verdicts):
        if not any(own) and any(T.minimum[1] == math.inf or T.gradient for T in terms):
            own = [_slack(claim, x) for claim in claims]  # a linear program has no other lengths
        verdicts.append(judged(*_conditions(claims, own, x, largest, tolerance), error=error))
    return min(verdicts, key=lambda verdict: (verdict.status is None, verdict.shortfall))


def _slope(term: Term, y: Array, largest: float) -> float:
    return max(norm(y), _SHORT * largest / term.norm) or 1.0


def _own_length(claim: _Claim, x: Array) -> float:
    """How far K x goes while y falls to 0: a loss's misfit. 0 for a set, or if y stays as it is."""
    (term, y, size, step), slope = claim, norm(claim.y)
    if term.is_set or not slope:
        return 0.0
    if term.gradient is not None:
        turn = norm(term.gradient(term.image(x) + _SHORT * step * y) - y) / _SHORT
        return min(step * slope * (slope / turn), size) if turn > _SHORT * slope else 0.0
    change = y - (other := term.subgradient(x, np.zeros(()), step))
    return max(step * inner(change, other), 0) / slope if norm(change) > _SHORT * slope else 0.0


def _slack(claim: _Claim, x: Array) -> float:
    """How far K x can go in a set, over the entries that meet a bound within its size."""
    push, step = np.random.default_rng(0).choice([-1.0, 1.0], claim.y.shape), claim.size
    normals = ((v, claim.term.subgradient(x, v, step)) for v in (push, -push) if claim.term.is_set)
    return step * math.hypot(*(norm(np.where(y == 0, 0, v - y)) for v, y in normals))


def _conditions(
    claims: Sequence[_Claim], own: list[float], x: Array, largest: float, tolerance: Tolerance
) -> tuple[Condition, Condition, Condition]:
    """Feasibility, stationarity and the gap."""
    rtol, length = tolerance.rtol, max(w / c.term.norm for c, w in zip(claims, own, strict=True))
    primals, dual, gap, height, rounding = [], np.zeros_like(x), 0.0, 0.0, 0.0
    for i, (claim, way) in enumerate(zip(claims, own, strict=True)):
        (term, y, size, step), height = claim, height + norm(claim.y) * way
        way = max(way, length * term.gain)
        step = min(step, max(_LONG * way, _RESOLVED * size) / _slope(term, y, largest))
        miss = step * np.abs((true := term.subgradient(x, y, step)) - y)  # |K x − p|
        way = max(way, min(size, _APART * way))
        primals.append(_primal(i, term, norm(miss / term.row_units), way, x, size, tolerance))
        gap, dual = gap + inner(np.abs(true), miss), dual + term.adjoint(true)
        rounding += norm(y) * _rounding(term, x, size, tolerance)
        del miss, true
    primal, closed = worst(*primals), Condition(gap, rtol * height + rounding, height, _GAP)
    if worst(primal, closed).shortfall > 1:  # the entries are not yet worth measuring
        allowed = (rtol + ROUNDINGS * tolerance.epsilon) * largest
        return primal, Condition(norm(dual), allowed, largest, _DUAL), closed
    # Rounding that is not small beside the problem's length leaves no digits, and excuses nothing.
    change = rtol * length + min(tolerance.rounding(norm(x)), _FEW_DIGITS * length + tolerance.atol)
    balance = _dual(claims, x, dual, change, max(length, change) / largest, tolerance)
    if 1 < balance.shortfall <= _SLACK:
        move = math.sqrt(rtol) * length / norm(dual) * dual  # it changes a smooth sum by rtol
        if any(_absorbs(claim, x, dual, move, length / largest) for claim in claims if length):
            balance = balance._replace(allowed=_SLACK * balance.allowed)
    return primal, balance, closed


def _rounding(term: Term, x: Array, size: float, tolerance: Tolerance) -> float:
    """That of a prox, and that of x along the shortest column."""
    in_x = tolerance.atol + ROUNDINGS * term.epsilon * norm(x)
    return 0.0 if term.prox is None else term.rounding * size + term.gain * in_x


def _primal(
    i: int, term: Term, miss: float, length: float, x: Array, size: float, tolerance: Tolerance
) -> Condition:
    allowed = tolerance.rtol * length + _rounding(term, x, size, tolerance)
    return Condition(miss, allowed, length or size, f"terms[{i}] is missed")


def _dual(
    claims: Sequence[_Claim], x: Array, dual: Array, change: float, step: float, tol: Tolerance
) -> Condition:
    """The root mean square of the dual residual's entries, each beside the terms in it.

    Those may all tend to 0, so an entry is also allowed what this ``change`` in x makes of it.
    """

    def shortfall() -> float:
        return norm(np.where(dual == 0, 0, np.abs(dual) / allowed)) / math.sqrt(dual.size)

    rtol = tol.rtol + ROUNDINGS * tol.epsilon
    allowed = rtol * reduce(np.add, (_entry_sizes(claim.term, claim.y) for claim in claims))
    if shortfall() > 1 and change and x.any():
        entry = change / math.sqrt(x.size)
        rows = [_curvature(claim, x, dual, entry, step * claim.term.norm**2) for claim in claims]
        own = (
            tol.atol
            + EPSILON["d"] * norm(x)
            + coupled_rounding(x, reduce(np.add, rows), rtol / ROUNDINGS)
        )
        # A Hessian has Hⱼⱼ ≥ ‖Hⱼ‖² / ‖H‖, and an unknown in large units may change by less.
        allowed += sum(row * (row / (row.max() or 1)) for row in rows) * np.minimum(1, own / entry)
    return Condition(rtol * shortfall(), rtol, 1.0, f"{_DUAL}, beside their entries,")


def _entry_sizes(term: Term, y: Array) -> Array:
    """Those of the terms in each entry of Kᴴ y. With random signs they do not cancel."""
    return probed_lengths(lambda v: term.adjoint(v * y), term.shape) if term.has_map else np.abs(y)


def _curvature(claim: _Claim, x: Array, dual: Array, entry: float, step: float) -> Array:
    """The change in Kᴴ y for random moves. They go downhill, or a kink to be left would count."""

    def at(v: Array | float) -> Array:
        point = x - dual * (entry * np.abs(v) / np.where(dual == 0, 1, np.abs(dual)))
        return claim.term.adjoint(claim.term.subgradient(point, claim.y, step))

    with contextlib.suppress(*TRIAL_ERRORS):  # x may be at the edge of a gradient's domain
        here = at(0.0)
        return probed_lengths(lambda v: at(v) - here, x.shape)
    return np.zeros(x.shape)


def _absorbs(claim: _Claim, x: Array, dual: Array, move: Array, step: float) -> bool:
    """Whether a function of x itself is so strongly convex that the move turns every entry."""
    term, y = claim.term, claim.y
    if term.has_map or term.is_set:
        return False
    turned = dual + term.subgradient(x - move, y, step) - term.subgradient(x, y, step)
    return norm(dual[(dual.conj() * turned).real > 0]) <= _SHORT * norm(dual)


def _each_is_least(
    claims: Sequence[_Claim], x: Array, tolerance: Tolerance
) -> tuple[Condition, Condition | None]:
    """Whether x minimises each term by itself, as it does in an exact fit.

    The problem then has no length but ‖x‖, which may be all offset. So six more digits are asked.
    """
    length, rounding, primals = _SHORT * norm(x), tolerance.rounding(norm(x)), []
    for i, (term, *_) in enumerate(claims):
        miss = term.moved(term.image(x), term.minimum[0]) / float(np.min(term.row_units))
        primals.append(_primal(i, term, miss, length * term.gain, x, term.size(x), tolerance))
    change, smooth = tolerance.rtol * length + rounding, (c for c in claims if c.term.gradient)
    duals = [_dual([c], x, c.term.adjoint(c.y), change, 1.0, tolerance) for c in smooth]
    return worst(*primals), worst(*duals) if duals else None
