"""From straight-line code to a Python function on NumPy arrays.

On short points the number of NumPy calls is all that counts, so their sums are written out. On
long ones it is the passes over memory, so each sum takes one, in the place of a spent point.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Array, Move, squared_norm
from ..kernels.linalg.sums import COMPILED, WeightedSum, of_one_type
from ..schemes.layout import Layout
from .code import INPUT, PARTS, CallLine, Code, ImageLine, Line, SquareLine, SumLine, Terms

_TERMS_IN_A_LINE = 50  # of the decrease. Python's compiler recurses once for each


class StepFunction:
    """The function of some code. It is written when it first meets each kind of point."""

    def __init__(self, code: Code, point: str, decrease: Terms) -> None:
        self.code, self.point = code, point
        self.decrease = {name: weight for name, weight in decrease.items() if weight}
        self.functions: dict[tuple[Any, bool], Callable[..., tuple[Array, float]]] = {}

    def move(self, x: Array, parts: Sequence[Move] = ()) -> tuple[Array, float]:
        """The point, as a new array, and the decrease."""
        function = self.functions.get(kind := (x.dtype, x.size < COMPILED))
        if function is None:
            function = self.functions[kind] = self.writer(x).function()
        return function(x, parts)

    def writer(self, x: Array) -> "_Writer":
        """For points like x. Its ``source`` is the Python that runs."""
        writer = (_ForShortPoints if x.size < COMPILED else _ForLongPoints)(self.code, x.real.dtype)
        writer.write(self.point, self.decrease)
        return writer


class _Writer(ABC):
    """Functions and numbers are passed by name, so that like steps have one source."""

    def __init__(self, code: Code, precision: np.dtype[Any]) -> None:
        self.code, self.precision = code, precision
        self.statements: list[str] = []
        self.constants: dict[str, Any] = {"np": np, "squared_norm": squared_norm}

    def constant(self, value: object) -> str:
        self.constants[name := f"c{len(self.constants)}"] = value
        return name

    @property
    def source(self) -> str:
        return "\n    ".join([f"def step({INPUT}, {PARTS}):", *self.statements])

    def function(self) -> Any:
        exec(_compiled(self.source), self.constants)
        return self.constants.pop("step")

    def write(self, point: str, decrease: Terms) -> None:
        for line, ending in self.code.needed_for([point, *decrease]):
            spent = set(ending) - self.code.borrowed
            self.statements += self.line(line, spent)
            if freed := [name for name in ending if name in line.reads and name[0] != "g"]:
                self.statements.append(f"del {', '.join(freed)}")
        terms = [name if w == 1 else f"{self.constant(w)} * {name}" for name, w in decrease.items()]
        total = " + ".join(terms[:_TERMS_IN_A_LINE]) or "0.0"
        for first in range(_TERMS_IN_A_LINE, len(terms), _TERMS_IN_A_LINE):
            self.statements.append(f"g = {total}")
            total = " + ".join(["g", *terms[first : first + _TERMS_IN_A_LINE]])
        self.statements.append(
            f"return {point}{'.copy()' * (point in self.code.borrowed)}, {total}"
        )

    def line(self, line: Line, spent: set[str]) -> list[str]:
        """``spent`` names what may be overwritten, and the results that nothing needs."""
        match line:
            case CallLine((p, g), (x,), formula) if g in spent and formula.value is not None:
                argument = f"{x}.copy()" if formula.overwrites and x not in spent else x
                return [f"{p} = {self.constant(formula.value)}({argument})"]
            case CallLine((p, g), (x,), formula):
                return [f"{p}, {g} = {self.constant(formula.move)}({x})"]
            case SquareLine():
                return self.square(line)
            case SumLine():
                return self.sum(line, spent)
            case ImageLine():
                return self.image(line, is_measured=line.results[1] not in spent)
        call = f"{self.constant(line.function)}({', '.join(line.reads)})"
        return [f"{', '.join(line.results)} = {call}" if line.results else call]

    @abstractmethod
    def sum(self, line: SumLine, spent: set[str]) -> list[str]: ...

    @abstractmethod
    def square(self, line: SumLine) -> list[str]: ...

    @abstractmethod
    def image(self, line: ImageLine, *, is_measured: bool) -> list[str]: ...


@lru_cache(maxsize=256)
def _compiled(source: str) -> Any:
    """A rule may make a new operator for each step, and those differ only in their constants."""
    return compile(source, "<opalg step>", "exec")


class _ForShortPoints(_Writer):
    def spelt(self, result: str, terms: Terms) -> list[str]:
        """The statements that put a sum in a new array."""
        names, plan = list(terms), WeightedSum(dict(enumerate(terms.values())))
        total, statements = names[plan.first], []
        for scale, combine, j in plan.steps:
            scaled = total if scale == 1 else f"{total} * {self.number(scale)}"
            statements.append(f"{result} = {scaled} {'+' if combine is np.add else '-'} {names[j]}")
            total = result
        if plan.unit != 1 or not statements:
            statements.append(f"{result} = {total} * {self.number(plan.unit)}")
        return statements

    def number(self, value: float) -> str:
        """NumPy would convert a Python number at each use, which takes as long as the product."""
        with np.errstate(over="ignore"):
            return self.constant(np.array(value, self.precision))

    def sum(self, line: SumLine, spent: set[str]) -> list[str]:
        return self.spelt(line.results[0], dict(zip(line.reads, line.weights, strict=True)))

    def square(self, line: SumLine) -> list[str]:
        (g,) = line.results
        if line.weights == (1,):
            return [f"{g} = squared_norm({line.reads[0]})"]
        return [*self.sum(line, set()), f"{g} = squared_norm({g})"]

    def image(self, line: ImageLine, *, is_measured: bool) -> list[str]:
        (p, g), layout, statements, copies = line.results, line.layout, [], []
        for j, row in enumerate(line.rows):
            is_at_hand = layout.count > 1 and list(row.values()) == [1]
            copies.append(next(iter(row)) if is_at_hand else f"{p}_{j}")
            statements += [] if is_at_hand else self.spelt(copies[-1], row)
        joined = f"np.concatenate(({', '.join(copies)},), None)" if layout.is_packed else None
        joined = joined or (f"np.array(({', '.join(copies)}))" if copies[1:] else copies[0])
        statements.append(f"{p} = {joined}")
        if not is_measured:
            return statements
        moves = zip(line.weights, copies, line.copies, strict=True)
        if len(set(line.weights)) == 1:
            moves = zip(line.weights[:1], [p], [line.z], strict=True)
        squares = (f"{self.constant(w)} * squared_norm({new} - {old})" for w, new, old in moves)
        return [*statements, f"{g} = {' + '.join(squares)}"]


class _ForLongPoints(_Writer):
    def sum(self, line: SumLine, spent: set[str]) -> list[str]:
        total = WeightedSum(dict(enumerate(line.weights)), fused=line.fused)
        function = total.in_place if line.reads[total.first] in spent else total.anew
        return [f"{line.results[0]} = {self.constant(function)}({', '.join(line.reads)})"]

    def square(self, line: SumLine) -> list[str]:
        total = WeightedSum(dict(enumerate(line.weights)), fused=line.fused)
        return [f"{line.results[0]} = {self.constant(total.squared)}({', '.join(line.reads)})"]

    def image(self, line: ImageLine, *, is_measured: bool) -> list[str]:
        places = {name: j for j, name in enumerate(line.reads)}
        rows = [WeightedSum({places[name]: w for name, w in row.items()}) for row in line.rows]
        before = [places[name] for name in line.copies]
        weights = line.weights if is_measured else [0.0] * len(rows)
        plan = list(zip(rows, before, weights, strict=True))
        function = self.constant(partial(_filled, line.layout, plan))
        return [f"{', '.join(line.results)} = {function}({', '.join(line.reads)})"]


def _filled(
    layout: Layout, plan: Sequence[tuple[WeightedSum, int, float]], *points: Array
) -> tuple[Array, float]:
    """A new iterate like the first point. Each copy is measured in the pass that writes it."""
    v, squared = of_one_type(points), 0.0
    image = np.empty(v[0].shape, v[0].dtype)
    for copy, (row, before, weight) in zip(layout.split(image), plan, strict=True):
        if weight:
            squared += weight * row.away_from(v[before], v, copy)
        else:
            row(v, copy)
    return image, squared
