"""Minimisers of Σ gᵢ(Kᵢ x): there are yᵢ ∈ ∂gᵢ(Kᵢ x) with Σ Kᵢᴴ yᵢ = 0.

For any y and t, the point p = prox(K x + t y) has the subgradient y + (K x − p) / t. So the check
makes exact pairs of its own. The primal residual is K x − p, and the dual one is the sum above.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array, norm
from .evidence import Candidate, Condition, Verdict, judged, small_error
from .terms import Term, column_lengths, distances_to_minimum, relative_units, row_units, slack
from .tolerance import ROUNDINGS, Tolerance

_LONGER = 1e8  # the data's rounding may swallow a short step, so one this much longer is tried too
_ANY_SIZE = [10.0**k for k in range(-64, 65, 8)]  # and for x = 0, which has no size, all of these
_APART = 10  # ‖x‖ counts as at most so many times the problem's own length
# A term at its own minimum has no multiplier to compare with, so this share of rtol is asked.
_AT_REST = 1e-3


class _Subgradient(NamedTuple):
    term: Term
    offset: Array  # K x − p
    y: Array
    in_x: Array


def check_minimum(terms: Sequence[Term], candidate: Candidate, tolerance: Tolerance) -> Verdict:
    """Both residuals are small, and still are with each row and column in its own units."""
    x, given = candidate.x, candidate.multipliers
    if given is None:
        given = [np.zeros(term.shape, x.dtype) for term in terms]
    pairs = zip(terms, given, strict=True)
    ys = [y if T.gradient is None else T.gradient(T.image(x)) for T, y in pairs]
    error = small_error(candidate.error, x, tolerance.rtol, tolerance.atol)
    if (rest := _each_rests(terms, x, ys, tolerance)) is not None:
        return judged(rest, error=error)
    largest = max(term.norm * norm(y) for term, y in zip(terms, ys, strict=True))
    verdicts = []
    for size in _sizes(terms, x, ys, tolerance):
        exact = list(_pairs(terms, x, ys, size / largest if largest else _ANY_SIZE[-1]))
        rtol = tolerance.rtol + ROUNDINGS * tolerance.epsilon + tolerance.atol / size
        verdicts.append(judged(*_conditions(exact, x, size, rtol, tolerance.epsilon), error=error))
        if verdicts[-1].status is None:
            return verdicts[-1]
    return verdicts[0]


def _sizes(
    terms: Sequence[Term], x: Array, ys: Sequence[Array], tolerance: Tolerance
) -> Iterator[float]:
    """The lengths that the primal residual is measured against. It has to pass for each."""
    if not (size := norm(x)):
        yield from _ANY_SIZE
        return
    yield from (size, _LONGER * size)
    apart = _own_length(terms, x, ys)  # as far from the origin ‖x‖ excuses too much
    rounding = tolerance.rounding_of_prox(size)
    if _APART * apart < size and rounding < tolerance.rtol * size:
        yield max(_APART * apart, rounding / tolerance.rtol)


def _own_length(terms: Sequence[Term], x: Array, ys: Sequence[Array]) -> float:
    """To the furthest minimum of a term. If one has none, the sets' slack counts too."""
    distances = [
        norm(distances_to_minimum(term, x, y).long) for term, y in zip(terms, ys, strict=True)
    ]
    if math.inf in distances:
        distances += [slack(term, x) for term in terms if term.is_set]
    return max(filter(math.isfinite, distances), default=math.inf)


def _pairs(
    terms: Sequence[Term], x: Array, ys: Sequence[Array], step: float
) -> Iterator[_Subgradient]:
    for term, y in zip(terms, ys, strict=True):
        offset = np.zeros(())
        if term.prox is not None:
            t, image = step * term.norm**2, term.image(x)
            offset = image - term.prox(image + t * y, t)
            y = y + offset / t
        yield _Subgradient(term, offset, y, term.adjoint(y))


def _conditions(
    pairs: Sequence[_Subgradient], x: Array, size: float, rtol: float, epsilon: float
) -> tuple[Condition, Condition]:
    """Columns are measured only when the plain conditions leave a verdict possible."""
    total = sum((pair.in_x for pair in pairs[1:]), pairs[0].in_x)
    largest = max(pair.term.norm * norm(pair.y) for pair in pairs)
    primal = _primal(pairs, [1.0] * len(pairs), size, rtol)
    dual = Condition(norm(total), rtol * largest, largest, "the subgradients miss a sum of 0")
    noise = ROUNDINGS * epsilon * norm(x)  # in x, and so in a gradient
    smooth = sum(pair.term.lipschitz * pair.term.norm**2 for pair in pairs)
    if primal.shortfall > 1 or dual.miss > dual.allowed + smooth * noise:
        return primal, dual
    lengths = [column_lengths(pair.term, x) for pair in pairs]
    own_units = list(map(relative_units, lengths))
    reaches = [row_units(p.term, x) * c.min() for p, c in zip(pairs, own_units, strict=True)]
    primal = _primal(pairs, reaches, size, rtol)
    units = np.minimum.reduce(own_units)
    curvature = sum(c for c, pair in zip(lengths, pairs, strict=True) if pair.term.gradient)
    left = np.maximum(np.abs(total) - curvature * units * noise / math.sqrt(x.size), 0)
    in_units = _in_units(pairs, lengths, units, left, rtol)
    return primal, _worst(dual._replace(miss=norm(left)), in_units)


def _worst(*conditions: Condition) -> Condition:
    return max(conditions, key=lambda condition: condition.shortfall)


def _primal(
    pairs: Sequence[_Subgradient], reaches: Sequence[Array | float], size: float, rtol: float
) -> Condition:
    """Each row's miss must be one that a small change in x could make up for, by any column."""
    conditions = []
    for i, (pair, reach) in enumerate(zip(pairs, reaches, strict=True)):
        miss = norm(np.atleast_1d(pair.offset / reach)) / pair.term.norm
        conditions.append(Condition(miss, rtol * size, size, f"term {i} is missed"))
    return _worst(*conditions)


def _in_units(
    pairs: Sequence[_Subgradient], lengths: Sequence[Array], units: Array, left: Array, rtol: float
) -> Condition:
    largest = 0.0
    for (term, _, y, in_x), length in zip(pairs, lengths, strict=True):
        largest = max(largest, norm(in_x / units))
        if term.forward is not None and term.gradient is None:  # Kᴴ y may cancel by itself
            largest = max(largest, norm(length / units) * norm(y) / math.sqrt(y.size))
    fault = "in their columns' own units, the subgradients miss a sum of 0"
    return Condition(norm(left / units), rtol * largest, largest, fault)


def _each_rests(
    terms: Sequence[Term], x: Array, ys: Sequence[Array], tolerance: Tolerance
) -> Condition | None:
    """Whether x minimises each term by itself. The multipliers then tend to 0, and have no size.

    That leaves only ‖x‖, which may be all offset. So more digits are asked of the shorter step,
    which does not magnify the rounding of a prox.
    """
    size, worst = norm(x), 0.0
    noise = tolerance.atol + ROUNDINGS * EPSILON["d"] * size
    allowed = _AT_REST * tolerance.rtol * size + noise
    strictly = _AT_REST**2 * tolerance.rtol * size + noise
    for term, y in zip(terms, ys, strict=True):
        short, long = distances_to_minimum(term, x, y, allowed)
        if not (norm(short) <= strictly and norm(long) <= allowed):
            return None
        # For a smooth term this is Newton's step, with a lower bound on the Hessian's diagonal.
        units = relative_units(column_lengths(term, x))
        reach = units**2 if term.prox is None else units.min() * np.min(row_units(term, x))
        if not (length := norm(long / reach)) <= allowed:
            return None
        worst = max(worst, length)
    return Condition(worst, allowed, size, "")
