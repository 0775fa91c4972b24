"""From a solver's floating-point answer to fractions that meet the equations exactly."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from ...schemes.exact import Echelon, Vector, combined, logarithm, scalar_product
from ...schemes.identity import Form
from ..trusted.inequalities import Expression, inequalities
from ..trusted.verifier import Gram, Lyapunov, Nonnegative
from .program import BOUNDS, FALLS, Block, Program, Sort, at_rate
from .semidefinite import Offer

_GRIDS = (
    30,
    3,
    0.3,
    1e-2,
    1e-4,
)  # as shares of the margin. A coarse one gives a proof that reads well


def rounded(program: Program, offer: Offer, rate: Fraction | None) -> Iterator[Lyapunov]:
    """Proofs to try."""
    return (assembled(program, values, rate) for values in rounded_values(program, offer, rate))


def rounded_values(
    program: Program, offer: Offer, rate: Fraction | None
) -> Iterator[list[Fraction]]:
    """Most unknowns are rounded, and the equations then give the others."""
    equations = _equations(program, offer, rate)
    pairs = zip(program.columns, offer.values, strict=True)
    largest = max(abs(value) * c.unit for c, value in pairs if c.sort is Sort.COEFFICIENT) or 1
    offer = Offer(offer.values / largest, offer.margin / largest)  # V's largest coefficient is 1
    for grid in _GRIDS:
        free = {
            k: _decimal(value * column.unit, grid * offer.margin * column.unit, column.sort)
            for k, (column, value) in enumerate(zip(program.columns, offer.values, strict=True))
            if k not in equations.rows
        }
        given = {k: value for k, value in free.items() if value}
        found = free | {
            k: -Fraction(scalar_product(row, given)) for k, row in equations.rows.items()
        }
        values = [found[k] for k in range(len(found))]
        if _is_promising(program, values):
            yield values


def _equations(program: Program, offer: Offer, rate: Fraction | None) -> Echelon:
    columns = program.columns

    def pivot(row: dict[int, Fraction]) -> int:
        """A multiplier can make up for rounding only if it is large."""
        sort = max(columns[k].sort for k in row)
        room = {
            k: math.log2(
                columns[k].unit * (1 if sort > Sort.MARGIN else abs(offer.values[k]) or 1e-99)
            )
            for k in row
            if columns[k].sort is sort
        }
        return max(room, key=lambda k: logarithm(row[k]) + room[k])

    rows: dict[object, Vector] = {}
    for k, column in enumerate(columns):
        for key, c in at_rate(column, rate).items():
            rows.setdefault(key, {})[k] = c
    return Echelon(sorted(rows.values(), key=len), pivot)


def _decimal(value: float, grid: float, sort: Sort) -> Fraction:
    step = Fraction(10) ** math.floor(math.log10(grid))
    count = round(Fraction(value) / step)
    return step * (max(count, 0) if sort is Sort.MULTIPLIER else count)


def _is_promising(program: Program, values: Sequence[Fraction]) -> bool:
    """A quick look in floating point, which spares the verifier most failures."""
    pairs = list(zip(program.columns, values, strict=True))
    if any(value < 0 for column, value in pairs if column.sort <= Sort.MARGIN):
        return False
    for block in program.blocks:
        M = np.zeros((len(block.basis),) * 2)
        for k in block.columns:
            M[pairs[k][0].label] = values[k] / Fraction(pairs[k][0].unit)
        if np.linalg.eigvalsh(M, "U")[0] < 0:
            return False
    return True


def assembled(program: Program, values: Sequence[Fraction], rate: Fraction | None) -> Lyapunov:
    """The proof in which the program's unknowns have these values."""
    of_sort = {
        sort: [(c.label, v) for c, v in zip(program.columns, values, strict=True) if c.sort is sort]
        for sort in Sort
    }
    terms = [(term, c) for term, c in of_sort[Sort.COEFFICIENT] if c]
    products = [(c, a, b) for term, c in terms for _, a, b in term.products]
    V = Expression(products, combined(*((c, term.gaps) for term, c in terms)))
    multipliers, count = dict(of_sort[Sort.MULTIPLIER]), len(list(inequalities(program.run)))
    falls, bounds = (
        Nonnegative(
            [multipliers.get((side, k), Fraction(0)) for k in range(count)],
            [_gram(program, block, values) for block in program.blocks if block.side == side],
        )
        for side in (FALLS, BOUNDS)
    )
    falls_by, bounds_by = (
        [value for (own, _), value in of_sort[Sort.MARGIN] if own == side]
        for side in (FALLS, BOUNDS)
    )
    return Lyapunov(program.steps, V, rate, falls, bounds, falls_by, bounds_by)


def _gram(program: Program, block: Block, values: Sequence[Fraction]) -> Gram:
    matrix: Form = {i: {} for i in range(len(block.basis))}
    for k in block.columns:
        i, j = program.columns[k].label
        matrix[i][j] = matrix[j][i] = values[k]
    return Gram(block.basis, matrix, block.letter)
