"""The exact check that a scheme is averaged. It knows no tolerance, and imports no search.

A run takes its decrease from this proof, which is why it stands below the rest of proving.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

from .exact import Number, Vector
from .scheme import Scheme

Form: TypeAlias = dict[int, dict[int, Fraction]]  # symmetric, by rows


def is_averaged(
    scheme: Scheme,
    weights: Sequence[Fraction],
    multipliers: Sequence[Fraction],
    rho: Fraction,
    affine: Sequence[bool],
) -> bool:
    """Whether ‖Δz‖² − ‖ΔTz‖² ≥ ρ ‖Δd‖² for firmly nonexpansive calls, in a weighted norm.

    Each call has q = 2⟨Δx, Δu − Δx⟩ ≥ 0, and an affine projector has q = 0.
    """
    signs = all(m >= 0 or is_zero for m, is_zero in zip(multipliers, affine, strict=True))
    remainder = left_over(scheme, weights, multipliers, rho)
    return signs and min(weights) > 0 and squares(remainder) is not None


def left_over(
    scheme: Scheme, weights: Sequence[Fraction], multipliers: Sequence[Fraction], rho: Fraction
) -> Form:
    """‖z‖² − ‖Tz‖² − ρ ‖d‖² − Σ λ q, where the first two terms are −2⟨z, d⟩ − ‖d‖²."""
    terms: list[tuple[Number, Vector, Vector]] = []
    for j, (w, d) in enumerate(zip(weights, scheme.moves, strict=True)):
        terms += [(-2 * w, {j: Fraction(1)}, d), (-(1 + rho) * w, d, d)]
    for m, x, offset in zip(multipliers, scheme.results, scheme.offsets, strict=True):
        terms.append((-2 * m, x, offset))
    matrix: Form = defaultdict(lambda: defaultdict(Fraction))
    for weight, a, b in terms:
        for i, entry in a.items():
            half = weight * entry / 2
            for j, other in b.items():
                matrix[j][i] += (term := half * other)
                matrix[i][j] += term
    return matrix


def squares(matrix: Form) -> list[tuple[Fraction, Vector]] | None:
    """The form as Σ c (row · v)² with c > 0, by completing squares. None if it can be negative."""
    rows, found = {i: dict(row) for i, row in matrix.items()}, []
    for i in sorted(rows):
        row = {j: entry for j, entry in rows[i].items() if j >= i and entry}
        if not row:
            continue
        if (pivot := row.get(i, 0)) <= 0:
            return None
        unit = {j: entry / pivot for j, entry in row.items()}
        found.append((Fraction(pivot), unit))
        for j in row.keys() - {i}:
            for k, entry in unit.items():
                if k >= j:
                    rows[j][k] = rows[j].get(k, 0) - row[j] * entry
    return found
