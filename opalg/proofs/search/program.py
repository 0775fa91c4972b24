"""The linear equations on a Lyapunov function, its multipliers and its squares.

This is the search's own account of them. The verifier makes another.
"""

import copy
import enum
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...schemes.exact import ONE, Echelon, Vector, add_to, combined, logarithm, minus
from ...schemes.model import (
    Kind,
    Model,
    Monomial,
    Trajectory,
    applied,
    residuals,
    transposed,
    unknown,
)
from ...schemes.symbolic import typical
from ..trusted.inequalities import Expression, advanced, inequalities

LARGEST = 30  # points in one block of squares. With so many, a program takes about a second
FALLS, BOUNDS = "falls", "bounds"


class TooLarge(Exception):
    """A block of squares would be larger than ``LARGEST``."""


class Sort(enum.IntEnum):
    """Of the unknowns. Rounding is made up for by those that come last here."""

    MULTIPLIER = 0  # at least 0
    MARGIN = 1  # above 0
    COEFFICIENT = 2  # of V, and free
    SQUARE = 3  # an entry of a positive definite matrix


class Column(NamedTuple):
    """One unknown: its terms in the equations, and a power of two that is its likely size."""

    sort: Sort
    label: Any
    entries: Vector
    unit: float
    discounted: Vector  # the terms that are multiplied by rate²


class Block(NamedTuple):
    """The columns of a symmetric matrix, by its upper triangle, column by column."""

    side: str
    basis: Sequence[Vector]
    letter: int
    columns: range


class Program:
    """V − V⁺, or rate² V − V⁺, and V itself, are each sums of terms that are not negative."""

    def __init__(self, model: Model, steps: int, *, for_rate: bool) -> None:
        if model.scheme.size > 3 * LARGEST:
            raise TooLarge
        self.run = run = Trajectory(model, steps)
        self.steps = steps
        self.logs = _log_sizes(run)
        self.size_of: Callable[[Any], float] = self.log_size  # by the key of an equation
        self.columns: list[Column] = []
        self.blocks: list[Block] = []
        state = list(run.made[0].values()) if steps > 1 else []
        in_state = [*run.iterates[0], *(unknown(run.copies + n) for n in set(state))]
        everything = list(map(unknown, range(run.copies + len(run.calls))))
        reach = int(bool(run.ends))  # V may hold images under one linear map
        degrees = [_degree(v) for call in run.calls for v in (call.point, call.value)]
        degree = max([*degrees, *(reach + _degree(z) for z in run.iterates[1])])
        self._add_squares(FALLS, everything if for_rate else _vanishing(run), degree)
        first = [_degree(v) for n in state for v in (run.calls[n].point, run.calls[n].value)]
        self._add_squares(BOUNDS, in_state, max([reach, *first]))
        self._add_V(in_state, reach, state)
        for k, inequality in enumerate(inequalities(run)):
            self._add(Sort.MULTIPLIER, (FALLS, k), FALLS, inequality.expression)
            if {inequality.first, inequality.second} <= {None, *state}:
                self._add(Sort.MULTIPLIER, (BOUNDS, k), BOUNDS, inequality.expression)
        for side, points in (
            (FALLS, [] if for_rate else residuals(run)),
            (BOUNDS, run.iterates[0]),
        ):
            for k, point in enumerate(points):
                self._add(Sort.MARGIN, (side, k), side, Expression.square(point))

    def log_size(self, key: Any) -> float:
        """log₂ of the likely size of an inner product or a gap."""
        _, *rest = key
        if len(rest) == 1:
            call = self.run.calls[rest[0]]
            return self._log_length(call.point) + self._log_length(call.value)
        i, word, j = rest
        return self.logs[int(i)] + self._log_monomial((word, j))

    def _log_monomial(self, key: Monomial) -> float:
        word, j = key
        return self.logs[j] + sum(logarithm(self.run.norms[abs(letter)]) for letter in word)

    def _log_length(self, vector: Vector) -> float:
        return max((logarithm(c) + self._log_monomial(k) for k, c in vector.items()), default=0)

    def _unit(self, entries: Vector) -> float:
        sizes = (logarithm(c) + self.log_size(key) for key, c in entries.items())
        return 2.0 ** -round(max(sizes, default=0))

    def _add(self, sort: Sort, label: Any, side: str, expression: Expression) -> None:
        entries = _entries(side, expression, -1)
        self.columns.append(Column(sort, label, entries, self._unit(entries), {}))

    def _add_V(self, points: Sequence[Vector], reach: int, state: Sequence[int]) -> None:
        terms: dict[Any, Expression] = {}
        for basis in self._closure(points, reach).values():
            for a, b in itertools.combinations_with_replacement(basis, 2):
                term = Expression([(1, a, b)], {})
                terms.setdefault(next(iter(_entries(BOUNDS, term, 1))), term)
        terms |= {n: Expression([], {n: ONE}) for n in state if self.run.calls[n].role.function}
        for term in terms.values():
            following = advanced(self.run, term)
            assert following is not None
            own = _entries(BOUNDS, term, 1)
            entries = own | _entries(FALLS, following, -1)
            discounted = _entries(FALLS, term, 1)
            self.columns.append(
                Column(Sort.COEFFICIENT, term, entries, self._unit(own), discounted)
            )

    def _add_squares(self, side: str, points: Iterable[Vector], degree: int) -> None:
        """Plain squares, and for each map K those of the kind ‖K‖² ‖b‖² − ‖K b‖²."""
        bases = self._closure(points, degree)
        for basis in bases.values():
            self._add_block(side, basis, 0)
        for letter, (domain, _) in self.run.ends.items():
            if shorter := [b for b in bases.get(domain, []) if _degree(b) < degree]:
                self._add_block(side, shorter, letter)

    def _add_block(self, side: str, basis: Sequence[Vector], letter: int) -> None:
        start, norm = len(self.columns), self.run.norms[abs(letter)] if letter else ONE
        units = [2.0 ** -round(self._log_length(b) + logarithm(norm)) for b in basis]
        for j, b in enumerate(basis):
            for i, a in enumerate(basis[: j + 1]):
                products = [(norm**2, a, b)]
                products += [(-ONE, applied((letter,), a), applied((letter,), b))] * bool(letter)
                entries = _entries(side, Expression(products, {}), -1 if i == j else -2)
                self.columns.append(Column(Sort.SQUARE, (i, j), entries, units[i] * units[j], {}))
        self.blocks.append(Block(side, basis, letter, range(start, len(self.columns))))

    def _closure(self, points: Iterable[Vector], degree: int) -> dict[int, list[Vector]]:
        """For each space, a basis of the points and their images, up to this degree."""

        def pivot(row: dict[Monomial, Fraction]) -> Monomial:
            return max(row, key=lambda k: (len(k[0]), self._log_length({k: row[k]})))

        span, count = Echelon(points, pivot), -1
        while count < len(span.rows) <= 4 * LARGEST:
            count = len(span.rows)
            for key, row in [(key, dict(row)) for key, row in span.rows.items()]:
                for letter, (domain, _) in self.run.ends.items():
                    if domain == self.run.space(key) and _degree(row) < degree:
                        span.add(applied((letter,), row))
        bases: dict[int, list[Vector]] = {}
        for key in sorted(span.rows, key=lambda key: (len(key[0]), key[1])):
            bases.setdefault(self.run.space(key), []).append(span.rows[key])
        if len(span.rows) > 4 * LARGEST or max(map(len, bases.values()), default=0) > LARGEST:
            raise TooLarge
        return bases


def with_columns(program: Program, columns: list[Column], blocks: list[Block]) -> Program:
    """A program about the same run, in other unknowns."""
    other = copy.copy(program)
    other.columns, other.blocks = columns, blocks
    return other


def restricted(program: Program, kept: Sequence[int]) -> Program:
    """With only these columns. A point of a basis has lost either all its entries, or none."""
    place = {k: i for i, k in enumerate(kept)}
    columns, blocks = [program.columns[k] for k in kept], []
    for block in program.blocks:
        if own := [place[k] for k in block.columns if k in place]:
            points = [i for i, j in (columns[k].label for k in own) if i == j]
            for k in own:
                columns[k] = columns[k]._replace(label=tuple(map(points.index, columns[k].label)))
            basis = [block.basis[i] for i in points]
            blocks.append(block._replace(basis=basis, columns=range(own[0], own[-1] + 1)))
    return with_columns(program, columns, blocks)


def _degree(vector: Vector) -> int:
    return max((len(word) for word, _ in vector), default=0)


def _vanishing(run: Trajectory) -> list[Vector]:
    """What is 0 between any two fixed points. With other squares the program has no interior."""
    points = residuals(run)
    for before, after in itertools.pairwise(run.iterates):
        points += map(minus, after, before)
    first: dict[Any, Any] = {}
    for call in run.calls:
        role, earlier = call.role, first.setdefault(call.operator, call)
        points += [minus(call.point, earlier.point), minus(call.value, earlier.value)]
        if role.strong:
            points.append(call.point)
        if typical(role.cocoercive) > 0 or (
            role.lipschitz is not None and (role.function or role.strong)
        ):
            points.append(call.value)
    unknowns = [((), j) for j in range(run.copies + len(run.calls))]
    for letter, (domain, target) in run.ends.items():
        if target not in map(
            run.space, unknowns
        ):  # it enters only as KᵀK, the gradient of ½ ‖K x‖²
            points += [applied((letter,), {k: ONE}) for k in unknowns if run.space(k) == domain]
    return points


def _entries(side: str, expression: Expression, weight: int) -> Vector:
    """By inner product ⟨i, W j⟩, which equals ⟨j, Wᵀ i⟩, and by gap."""
    total: Vector = {(side, n): weight * c for n, c in expression.gaps.items()}
    for c, a, b in expression.products:
        for (left, i), entry in a.items() if c else ():
            turned = transposed(left)
            for (right, j), other in b.items():
                back = transposed(right) + left
                key = (side, *max((i, turned + right, j), (j, back, i)))
                add_to(total, weight * c * entry, {key: other})
    return total


def _log_sizes(run: Trajectory) -> list[float]:
    """Of the unknowns: those that bring the logarithms of the coefficients nearest to 0."""
    model, scheme = run.model, run.model.scheme
    gains = [0.0] * scheme.copies + [
        0.0
        if role.kind is Kind.RESOLVENT
        else logarithm(role.lipschitz or 1 / (role.cocoercive or ONE))
        for role in model.roles
    ]
    links = [
        (i, j, c) for i, row in enumerate(scheme.image + scheme.arguments) for j, c in row.items()
    ]
    identity = np.eye(scheme.size)
    A = np.array([identity[i] - identity[j] for i, j, _ in links]).reshape(-1, scheme.size)
    logs = np.linalg.lstsq(A, [gains[i] + logarithm(c) for i, _, c in links], rcond=None)[0]
    places = [*range(scheme.copies), *(scheme.copies + call.slot for call in run.calls)]
    return [float(logs[j]) for j in places]


def at_rate(column: Column, rate: Fraction | None) -> Vector:
    """The terms of an unknown, where V is to shrink by rate², or with None just to fall."""
    return combined((1, column.entries), (1 if rate is None else rate**2, column.discounted))


def times_power_of_two(value: Fraction, log_factor: float) -> float:
    """value · 2^log_factor, where the factor by itself may overflow."""
    return math.copysign(2.0 ** (logarithm(value) + log_factor), value > 0 or -1)
