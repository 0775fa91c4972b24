"""Straight-line code: calls and weighted sums, each giving a new name to its result.

``Code`` collects the lines. It leaves out those that nothing needs, and makes a repeated one once.
``writing.py`` turns them into a Python function.
"""

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from ..arrays import Shape
from ..schemes.layout import Layout
from .nodes import Formula

Terms: TypeAlias = dict[str, float]  # a weighted sum of points, or of numbers, by their names

INPUT, PARTS = "x", "parts"  # the parameters of the function


class CallLine(NamedTuple):
    """``point, decrease = move(argument)``, or just ``point = value(argument)``."""

    results: tuple[str, str]
    reads: tuple[str]
    formula: Formula


class SumLine(NamedTuple):
    """A weighted sum of points. If it is ``fused``, long ones may take one compiled pass."""

    results: tuple[str]
    reads: tuple[str, ...]
    terms: Terms
    fused: bool


class SquareLine(SumLine):
    """The squared length of such a sum, which need not be stored."""


class SplitLine(NamedTuple):
    """The copies in an iterate, as views of it."""

    results: tuple[str, ...]
    reads: tuple[str]
    layout: Layout


class ImageLine(NamedTuple):
    """The iterate with these sums as its copies, and Σ weights[j] ‖its copy j − that of z‖²."""

    results: tuple[str, str]
    reads: tuple[str, ...]
    z: str
    rows: Sequence[Terms]
    copies: Sequence[str]  # those of z
    weights: Sequence[float]
    layout: Layout


class PlainLine(NamedTuple):
    """``results = function(*reads)``."""

    results: tuple[str, ...]
    reads: tuple[str, ...]
    function: Callable[..., Any]
    is_call: bool  # whether the first result is a point that a part has given
    has_effect: bool  # then the line stays, though nothing needs its results


Line: TypeAlias = CallLine | SumLine | SplitLine | ImageLine | PlainLine


class Code:
    """The lines of one function."""

    def __init__(self) -> None:
        self.lines: list[Line] = []
        self.borrowed = {INPUT}  # the points that must not be written to, or returned
        self._known: dict[Hashable, str] = {}
        self._numbers = itertools.count()

    def _name(self, letter: str) -> str:
        return f"{letter}{next(self._numbers)}"

    def call(self, formula: Formula, x: str) -> tuple[str, str]:
        """The names of Tx and of its decrease."""
        results = self._name("p"), self._name("g")
        self.lines.append(CallLine(results, (x,), formula))
        return results

    def sum(self, terms: Terms, *, fused: bool = False) -> str:
        """The name of a weighted sum of points."""
        if list((terms := _without_zeros(terms)).values()) == [1]:
            return next(iter(terms))
        return self._once(SumLine, "p", terms, fused)

    def square(self, weight: float, terms: Terms, *, fused: bool = False) -> Terms:
        """weight · ‖a sum‖². A factor that is common to the sum costs no pass."""
        terms = _without_zeros(terms)
        if len(sizes := set(map(abs, terms.values()))) == 1 and (size := sizes.pop()):
            weight, terms = weight * size * size, {p: w / size for p, w in terms.items()}
        return {self._once(SquareLine, "g", terms, fused): weight}

    def _once(self, kind: type[SumLine], letter: str, terms: Terms, fused: bool) -> str:
        if (key := (letter, *terms.items())) not in self._known:
            self._known[key] = name = self._name(letter)
            self.lines.append(kind((name,), tuple(terms), terms, fused))
        return self._known[key]

    def reshaped(self, point: str, shape: Shape) -> str:
        """The name of a view in another shape."""
        if (key := (point, shape)) not in self._known:
            (self._known[key],) = self.plain(operator.methodcaller("reshape", shape), [point])
            self.borrowed |= {point, self._known[key]}
        return self._known[key]

    def split(self, z: str, layout: Layout) -> Sequence[str]:
        """The names of the copies in an iterate."""
        if layout.count == 1:
            return [z]
        copies = tuple(self._name("z") for _ in range(layout.count))
        self.lines.append(SplitLine(copies, (z,), layout))
        self.borrowed |= {z, *copies}
        return copies

    def image(
        self,
        z: str,
        copies: Sequence[str],
        rows: Sequence[Terms],
        weights: Sequence[float],
        layout: Layout,
    ) -> tuple[str, str]:
        """The names of a new iterate, and of its weighted squared distance from z."""
        results, weights = (self._name("p"), self._name("g")), weights or [0.0] * len(rows)
        rows = list(map(_without_zeros, rows))
        reads = tuple(dict.fromkeys([z, *copies, *(p for row in rows for p in row)]))
        self.lines.append(ImageLine(results, reads, z, rows, copies, weights, layout))
        return results

    def plain(
        self,
        function: Callable[..., Any],
        reads: Sequence[str],
        count: int = 1,
        *,
        is_call: bool = False,
        has_effect: bool = False,
    ) -> list[str]:
        """The names of the ``count`` results of any function."""
        results = [self._name("v") for _ in range(count)]
        self.lines.append(PlainLine(tuple(results), tuple(reads), function, is_call, has_effect))
        return results

    def needed_for(self, names: Iterable[str]) -> list[tuple[Line, list[str]]]:
        """The lines that these results need, each with the names that are not used after it."""
        needed, kept = set(names), []
        for line in reversed(self.lines):
            if (isinstance(line, PlainLine) and line.has_effect) or needed.intersection(
                line.results
            ):
                ending = [name for name in (*line.results, *line.reads) if name not in needed]
                kept.append((line, list(dict.fromkeys(ending))))
                needed.update(line.reads)
        return kept[::-1]


def added(total: Terms, weight: float, terms: Terms) -> Terms:
    """Add a multiple of some terms to the total, in place."""
    for name, own in terms.items():
        total[name] = total.get(name, 0.0) + weight * own
    return total


def _without_zeros(terms: Terms) -> Terms:
    """One term is kept, as a sum of none would have no shape."""
    return {name: w for name, w in terms.items() if w} or {next(iter(terms)): 0.0}
