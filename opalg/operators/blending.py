"""Weighted sums of the results of operators, with their decrease."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from ..arrays import EPSILON, Array, squared_norm

# Points and their decreases. The points are used up: they are overwritten.
Results: TypeAlias = Iterable[tuple[Array, float]]


def relax(x: Array, weight: float, point: Array, decrease: float | None) -> tuple[Array, float]:
    """(1 − w) x + w Tx, with the decrease w g + w (1 − w) ‖x − Tx‖².

    ``decrease=None`` stands for g = ‖x − Tx‖². Then a reflector's decrease is exactly 0.
    """
    point -= x
    squared = squared_norm(point)
    point *= weight
    point += x
    if decrease is None or abs(decrease - squared) <= 16 * EPSILON[x.dtype.char] * squared:
        return point, weight * (2 - weight) * squared
    return point, weight * (decrease + (1 - weight) * squared)


def blend(x: Array, weights: Iterable[float], results: Results) -> tuple[Array, float]:
    """x + Σ wᵢ (Tᵢx − x), where the identity has the weight that is left.

    With d the whole move, Σ wᵢ (gᵢ + ‖Tᵢx − Tx‖²) = Σ wᵢ (gᵢ + ‖Tᵢx − x‖²) − ‖d‖², so no
    result has to be kept.
    """
    d, total = None, 0.0
    for weight, (point, decrease) in zip(weights, results, strict=True):
        point -= x
        total += weight * (decrease + squared_norm(point))
        point *= weight
        if d is None or d.dtype != point.dtype:
            d = point if d is None else d + point
        else:
            d += point
    if d is None:
        return x.copy(), 0.0
    total -= squared_norm(d)
    d += x
    return d, total
