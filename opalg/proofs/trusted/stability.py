"""Whether a linear iteration converges, in exact arithmetic. Nothing else refutes a method."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

from ...schemes.exact import ONE, Echelon, Vector, scalar_product


def converges(rows: Sequence[Vector], start: Vector) -> bool:
    """Whether Mᵏ z has a limit: the roots of z's minimal polynomial have |t| < 1, or are one 1."""
    polynomial = _minimal_polynomial(rows, start)
    if not sum(polynomial):  # divide by t − 1
        polynomial = list(accumulate(polynomial))[:-1]
    while len(polynomial) > 1:  # Schur and Cohn's test
        ratio = polynomial[-1] / polynomial[0]
        if abs(ratio) >= 1:
            return False
        polynomial = [a - ratio * b for a, b in zip(polynomial, polynomial[::-1], strict=True)][:-1]
    return True


def _minimal_polynomial(rows: Sequence[Vector], z: Vector) -> list[Fraction]:
    """Its coefficients, from the highest power. The key −1 − k keeps count of Mᵏ z."""
    span, degree = Echelon(), 0
    while max(left := span.reduced(z | {-1 - degree: ONE})) >= 0:
        span.add(left)
        z = {i: Fraction(entry) for i, row in enumerate(rows) if (entry := scalar_product(row, z))}
        degree += 1
    return [left.get(-1 - k, Fraction(0)) for k in range(degree, -1, -1)]
