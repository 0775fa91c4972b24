"""Weighted sums of points, with as few passes over them as can be."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array, real_vector, squared_norm
from . import linalg_loops

COMPILED = 4096  # shorter points are not worth loading the compiled loops for
_AT_ONCE = 4  # the terms that one compiled pass takes


class WeightedSum:
    """Σ weights[j] v[j], for points of one shape and type."""

    def __init__(self, weights: Mapping[int, Any], *, fused: bool = True) -> None:
        """Unless it is ``fused``, a sum is left to NumPy however long its points are."""
        self.compiles_from = COMPILED if fused else math.inf
        # Like weights stand together, so that they cancel. Those of size 1 need no product.
        terms = [(j, float(w)) for j, w in sorted(weights.items(), reverse=True)] or [(0, 0.0)]
        terms.sort(key=lambda term: (abs(term[1]) == 1, abs(term[1])))
        self.places, factors = zip(*terms, strict=True)
        self.first, unit = terms[0]
        self.is_alone = len(terms) == 1 and unit == 1
        self.steps: list[tuple[float, Any, int]] = []
        if len(terms) > 1 and terms[1][1] == -unit > 0:  # b − a is quicker than −a + b
            terms[:2] = terms[1::-1]
            self.first, unit = terms[0]
        for j, weight in terms[1:]:
            scale = 1.0 if abs(weight) == abs(unit) else unit / abs(weight)
            unit /= scale
            self.steps.append((scale, np.add if weight * unit > 0 else np.subtract, j))
            unit = abs(weight) if unit > 0 else -abs(weight)
        self.unit = unit
        with np.errstate(over="ignore"):  # a weight for doubles may be too large for a single
            self.weights = {code: np.array(factors, code.lower()) for code in "fdFD"}

    def __call__(self, v: Sequence[Array], out: Array | None = None) -> Array:
        """A new array, or ``out``, which may be none of the terms but the first."""
        total = v[self.first]
        if (
            total.size >= self.compiles_from
            and self.steps
            and (loops := linalg_loops()) is not None
        ):
            out = np.empty(total.shape, total.dtype) if out is None else out
            loops.weighted_sum(flat := _flat(out), *self._last_pass(v, flat))
            return out
        for scale, combine, j in self.steps:
            if scale != 1:
                total = out = np.multiply(total, scale, out)
            total = out = combine(total, v[j], out)
        return total if self.unit == 1 and self.steps else np.multiply(total, self.unit, out)

    def away_from(self, origin: Array, v: Sequence[Array], out: Array) -> float:
        """Put the sum in ``out``, and return its squared distance from ``origin``."""
        if out.size < COMPILED or (loops := linalg_loops()) is None:
            return squared_norm(self(v, out) - origin)
        flat = _flat(out)
        return float(loops.weighted_sum_distance(flat, _flat(origin), *self._last_pass(v, flat)))

    def anew(self, *points: Array) -> Array:
        """The sum of points that may be of unlike types, as a new array."""
        return self(of_one_type(points))

    def in_place(self, *points: Array) -> Array:
        """The same, in the place of the ``first`` point if that can hold it."""
        v = of_one_type(points)
        return self(v, v[self.first] if v[self.first].flags.carray else None)

    def squared(self, *points: Array) -> float:
        """The squared length of the sum."""
        if self.is_alone:
            return squared_norm(points[0])
        v, is_short = of_one_type(points), points[0].size < self.compiles_from
        if is_short or len(self.places) > _AT_ONCE or (loops := linalg_loops()) is None:
            return squared_norm(self(v))
        return float(loops.weighted_sum_distance(None, None, *self._last_pass(v, None)))

    def _last_pass(self, v: Sequence[Array], room: Array | None) -> list[Any]:
        """The weights and four terms, of which the first may be a sum that is kept in ``room``."""
        first, points = v[self.first], [v[j] for j in self.places]
        weights = self.weights[first.dtype.char]
        if first.ndim > 1 or first.dtype.kind == "c":
            points = list(map(real_vector, points))
        while len(points) > _AT_ONCE and room is not None:
            linalg_loops().weighted_sum(room, weights, *points[:_AT_ONCE])
            points[:_AT_ONCE], weights = [room], weights[_AT_ONCE - 1 :].copy()
            weights[0] = 1
        return [weights, *points, None, None, None][: 1 + _AT_ONCE]


def of_one_type(points: Sequence[Array]) -> Sequence[Array]:
    """The points as they are, or if one has turned complex, all of them complex."""
    kind = points[0].dtype
    for point in points:
        if point.dtype != kind:
            kind = np.result_type(*{point.dtype for point in points})
            return [point.astype(kind, copy=False) for point in points]
    return points


def _flat(x: Array) -> Array:
    """A view if x is in C order, as every ``out`` has to be."""
    return x if x.ndim == 1 and x.dtype.kind == "f" else real_vector(x)
