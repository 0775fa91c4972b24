"""Linear algebra in fractions. A vector is a dict of its entries that are not 0."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, TypeAlias

from .symbolic import typical

Vector: TypeAlias = dict[Any, Fraction]
Number: TypeAlias = Fraction | int

ONE = Fraction(1)


def combined(*terms: tuple[Number, Vector]) -> Vector:
    """Σ weight · vector."""
    total: Vector = {}
    for weight, vector in terms:
        add_to(total, weight, vector)
    return total


def add_to(total: Vector, weight: Number, vector: Vector) -> None:
    """Add a multiple of a vector in place."""
    if not weight:
        return
    is_unit = weight == 1
    for key, entry in vector.items():
        term = entry if is_unit else weight * entry
        if key in total:
            term += total[key]
        if term:
            total[key] = term
        else:
            del total[key]


def minus(a: Vector, b: Vector) -> Vector:
    """a − b."""
    return combined((1, a), (-1, b))


def scalar_product(a: Vector, b: Vector) -> Number:
    """Σ aᵢ bᵢ."""
    return sum(a[key] * b[key] for key in a.keys() & b.keys())


def substituted(row: Vector, values: Any) -> Vector:
    """The row, with the vector ``values[key]`` in the place of each unknown."""
    return combined(*((weight, values[key]) for key, weight in row.items()))


class Echelon:
    """The span of some vectors, in reduced echelon form. ``pivot`` chooses a key of a new one."""

    def __init__(
        self, vectors: Iterable[Vector] = (), pivot: Callable[[Vector], Any] = max
    ) -> None:
        self.pivot = pivot
        self.rows: dict[Any, Vector] = {}
        for vector in vectors:
            self.add(vector)

    def reduced(self, vector: Vector) -> Vector:
        """What is left without the pivots. It is empty for a vector in the span."""
        left = dict(vector)
        for key in [key for key in vector if key in self.rows]:
            add_to(left, -vector[key], self.rows[key])
        return left

    def add(self, vector: Vector) -> None:
        """Extend the span by a vector."""
        if not (left := self.reduced(vector)):
            return
        key = self.pivot(left)
        left = combined((1 / left[key], left))
        for row in self.rows.values():
            if key in row:
                add_to(row, -row[key], left)
        self.rows[key] = left

    def null_space(self, keys: Iterable[Any]) -> dict[Any, Vector]:
        """For each key that is no pivot, the solution in which it is 1 and the others are 0."""
        solutions = {key: {key: ONE} for key in keys if key not in self.rows}
        for pivot, row in self.rows.items():
            for key, entry in row.items():
                if key in solutions:
                    solutions[key][pivot] = -entry
        return solutions


def simplest(centre: Fraction, radius: Fraction) -> Fraction:
    """The fraction with the least numerator and denominator in an interval."""
    if abs(centre) <= radius:
        return Fraction(0)
    a, b = (abs(centre) - radius).as_integer_ratio()
    c, d = (abs(centre) + radius).as_integer_ratio()
    p, q, p_before, q_before = 1, 0, 0, 1
    while (whole := -(-a // b)) * d > c:  # the continued fraction that both ends share
        whole -= 1
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
        a, b, c, d = d, c - whole * d, b, a - whole * b
    found = Fraction(whole * p + p_before, whole * q + q_before)
    return found if centre > 0 else -found


def logarithm(value: Fraction) -> float:
    """log₂ |value|, also beyond the range of floating point."""
    value = value if type(value) is Fraction else typical(value)
    return math.log2(abs(value.numerator)) - math.log2(value.denominator)
