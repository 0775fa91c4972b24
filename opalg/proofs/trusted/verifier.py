"""Checking a Lyapunov function in exact arithmetic. Nothing else accepts one.

It knows no tolerance, and imports nothing that searches. A quadratic form is a dict, from an inner
product ⟨a, W b⟩ of two unknowns to its coefficient, where W is a word in the linear maps.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ...schemes.exact import Number, Vector
from ...schemes.identity import Form, squares
from ...schemes.model import Trajectory, Word, residuals, transposed
from .inequalities import Expression, advanced, inequalities


class Gram(NamedTuple):
    """Σ Mᵢⱼ ⟨bᵢ, bⱼ⟩. With the letter of a K with ‖K‖ ≤ N: N² times that, less the same of K b."""

    basis: Sequence[Vector]
    matrix: Form
    letter: int = 0


class Nonnegative(NamedTuple):
    """A sum of the parts' inequalities, and of semidefinite forms."""

    multipliers: Sequence[Fraction]
    grams: Sequence[Gram]


class Lyapunov(NamedTuple):
    """V(0) ≥ ε ‖z‖², and V(0) − V(1) ≥ ε ‖residuals‖² or, with a rate, V(1) ≤ rate² V(0).

    V is in terms of the unknowns of the first step, and all is measured from a fixed point.
    """

    steps: int  # 1 if V is a function of the copies alone, and 2 if of a step's results too
    V: Expression
    rate: Fraction | None
    falls: Nonnegative
    bounds: Nonnegative
    falls_by: Sequence[Fraction]  # the ε of each residual
    bounds_by: Sequence[Fraction]  # the ε of each copy


def is_lyapunov(run: Trajectory, proof: Lyapunov) -> bool:
    """Whether both inequalities are identities, once their nonnegative terms are put in."""
    return has_its_signs(run, proof) and is_identity(run, proof)


def has_its_signs(run: Trajectory, proof: Lyapunov) -> bool:
    """Whether the margins are positive, and the other terms nonnegative."""
    if min([*proof.falls_by, *proof.bounds_by]) <= 0 or not 0 <= (proof.rate or 0) < 1:
        return False
    return all(
        min(side.multipliers, default=0) >= 0 and all(_is_semidefinite(g, run) for g in side.grams)
        for side in (proof.falls, proof.bounds)
    )


def is_identity(run: Trajectory, proof: Lyapunov) -> bool:
    """Whether both sides of each agree, term by term. The coefficients may be symbols."""
    V, following, rate = proof.V, advanced(run, proof.V), proof.rate
    copies, rests = run.iterates[0], [] if rate is not None else residuals(run)
    if following is None or (len(proof.bounds_by), len(proof.falls_by)) != (
        len(copies),
        len(rests),
    ):
        return False
    falls = [(1 if rate is None else rate**2, V), (-1, following)]
    falls += [(-e, Expression.square(r)) for e, r in zip(proof.falls_by, rests, strict=True)]
    bounds: list[tuple[Number, Expression]] = [(1, V)]
    bounds += [(-e, Expression.square(z)) for e, z in zip(proof.bounds_by, copies, strict=True)]
    return _equals(falls, proof.falls, run) and _equals(bounds, proof.bounds, run)


def _equals(left: Iterable[tuple[Number, Expression]], right: Nonnegative, run: Trajectory) -> bool:
    known = [inequality.expression for inequality in inequalities(run)]
    if len(right.multipliers) != len(known):
        return False
    terms = *left, *zip((-m for m in right.multipliers), known, strict=True)
    return not any(remainder(terms, right.grams, run).values())


def remainder(
    terms: Iterable[tuple[Number, Expression]], grams: Iterable[Gram], run: Trajectory
) -> dict[Any, Fraction]:
    """The sum of the terms, less the forms."""
    total: dict[Any, Fraction] = defaultdict(Fraction)
    for weight, expression in terms:
        for c, a, b in expression.products if weight else ():
            add_product(total, weight * c, a if c else {}, (), b)
        for call, c in expression.gaps.items():
            total[call] += weight * c
    for basis, matrix, letter in grams:
        for i, row in matrix.items():
            mixture: Vector = defaultdict(Fraction)
            for j, entry in row.items():
                for key, c in basis[j].items():
                    mixture[key] += entry * c
            add_product(
                total, -(run.norms[abs(letter)] ** 2 if letter else 1), basis[i], (), mixture
            )
            if letter:
                add_product(total, 1, basis[i], (-letter, letter), mixture)
    return total


def _is_semidefinite(gram: Gram, run: Trajectory) -> bool:
    """Its points must also share a space, on which the letter acts."""
    basis, matrix, letter = gram
    spaces = {run.space(key) for vector in basis for key in vector}
    spaces |= {run.ends[letter][0]} if letter else set()
    symmetric = all(matrix[j].get(i) == entry for i in matrix for j, entry in matrix[i].items())
    return len(spaces) <= 1 and symmetric and squares(matrix) is not None


def add_product(total: dict[Any, Fraction], c: Number, a: Vector, middle: Word, b: Vector) -> None:
    """c ⟨a, middle b⟩. As ⟨i, W j⟩ = ⟨j, Wᵀ i⟩, the two are kept under one key."""
    for (left, i), entry in a.items():
        weight = c * entry
        for (right, j), other in b.items():
            word = transposed(left) + middle + right
            total[min((i, word, j), (j, transposed(word), i))] += weight * other
