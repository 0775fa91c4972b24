"""From straight-line code to a Python function on NumPy arrays.

On short points the number of NumPy calls is all that counts, so their sums are written out. On
long ones it is the passes over memory, so each sum takes one, in the place of a spent point.
On stand-ins the function runs only once, and what it does there is compiled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array, Move, concatenate, squared_norm
from ..kernels.linalg import linalg_loops
from ..kernels.linalg.sums import COMPILED, WeightedSum
from ..schemes.coefficients import has_symbols
from ..schemes.layout import Layout
from ..stand_ins import StandIn
from .code import (
    INPUT,
    PARTS,
    CallLine,
    Code,
    ImageLine,
    Line,
    PlainLine,
    SplitLine,
    SquareLine,
    SumLine,
    Terms,
)

_SIGNS: dict[np.ufunc, str] = {np.multiply: "*", np.add: "+", np.subtract: "-"}
_TERMS_IN_A_LINE = 50  # of the decrease. Python's compiler recurses once for each


class StepFunction:
    """The function of some code. It is written when it first meets each kind of point."""

    def __init__(self, code: Code, point: str, decrease: Terms) -> None:
        self.code, self.point = code, point
        self.decrease = {name: weight for name, weight in decrease.items() if weight}
        self.functions: dict[tuple[Any, ...], Callable[..., tuple[Array, float]]] = {}

    def move(self, x: Array, parts: Sequence[Move] = ()) -> tuple[Array, float]:
        """The point, as a new array, and the decrease."""
        known = self.functions.get((type(x), x.dtype, x.size < COMPILED))
        return (known or self.suited_to(x))(x, parts)

    def suited_to(self, x: Array) -> Callable[..., tuple[Array, float]]:
        """The same, for points like x alone."""
        if (kind := (type(x), x.dtype, x.size < COMPILED)) not in self.functions:
            self.functions[kind] = self.writer(x).function()
        return self.functions[kind]

    def writer(self, x: Array) -> "_SourceWriter":
        """For points like x. Its ``source`` is the Python that runs."""
        for_arrays = _ForShortPoints if x.size < COMPILED else _ForLongPoints
        writer = (_ForStandIns if isinstance(x, StandIn) else for_arrays)(self.code, x.real.dtype)
        writer.write(self.point, self.decrease)
        return writer


class _SourceWriter(ABC):
    """Functions and numbers are passed by name, so that like steps have one source."""

    copies_freely = False  # whether a copy of a point costs next to nothing

    def __init__(self, code: Code, precision: np.dtype[Any]) -> None:
        self.code, self.precision = code, precision
        self.statements: list[str] = []
        self.constants: dict[str, Any] = {"np": np, "squared_norm": squared_norm}

    def constant(self, value: object) -> str:
        self.constants[name := f"c{len(self.constants)}"] = value
        return name

    def times(self, weight: float, number: str) -> str:
        return number if weight == 1 else f"{self.constant(weight)} * {number}"

    def number(self, value: float | Sequence[float]) -> str:
        """NumPy would convert a Python number at each use, which takes as long as the product."""
        with np.errstate(over="ignore"):
            return self.constant(np.array(value, self.precision))

    @property
    def source(self) -> str:
        return "\n    ".join([f"def step({INPUT}, {PARTS}=()):", *self.statements])

    def function(self) -> Any:
        exec(_compiled(self.source), self.constants)
        return self.constants.pop("step")

    def write(self, point: str, decrease: Terms) -> None:
        for line, ending in self.code.needed_for([point, *decrease]):
            spent = set(ending) - self.code.borrowed
            self.statements += self.line(line, spent)
            if freed := [name for name in ending if name in line.reads and name[0] != "g"]:
                self.statements.append(f"del {', '.join(freed)}")
        terms = [self.times(w, name) for name, w in decrease.items()]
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
            case CallLine():
                return [self.call(line, spent)]
            case SquareLine():
                return self.square(line)
            case SumLine():
                return self.sum(line, spent)
            case SplitLine(copies, (z,), layout):
                return self.views(copies, z, layout)
            case ImageLine():
                return self.image(line, is_measured=line.results[1] not in spent)
        call = f"{self.constant(line.function)}({', '.join(line.reads)})"
        return [f"{', '.join(line.results)} = {call}" if line.results else call]

    def call(self, line: CallLine, spent: set[str]) -> str:
        (p, g), (x,), formula = line
        if g not in spent or not (formula.value or formula.in_place):
            return f"{p}, {g} = {self.constant(formula.move)}({x})"
        if formula.in_place and (x in spent or self.copies_freely or not formula.value):
            return f"{p} = {self.constant(formula.in_place)}({x if x in spent else x + '.copy()'})"
        return f"{p} = {self.constant(formula.value)}({x})"

    def views(self, copies: Sequence[str], z: str, layout: Layout) -> list[str]:
        return [
            f"{copy} = {z}[{self.constant(at)}]" + (f".reshape{shape}" if shape else "")
            for copy, (at, shape) in zip(copies, layout.places, strict=True)
        ]

    @abstractmethod
    def operation(self, ufunc: np.ufunc, a: str, b: str, out: str) -> str:
        """The expression for one product, sum or difference, on the way to ``out``."""

    def stepwise(self, out: str, plan: WeightedSum[str]) -> list[str]:
        """The statements that give ``out`` a sum by NumPy, term by term."""

        def scaled(point: str, scale: float) -> str:
            return self.operation(np.multiply, point, self.number(scale), out)

        total, statements = plan.first, []
        for scale, combine, j in plan.steps:
            so_far = total if scale == 1 else scaled(total, scale)
            statements.append(f"{out} = {self.operation(combine, so_far, j, out)}")
            total = out
        if plan.unit != 1 or not statements:
            statements.append(f"{out} = {scaled(total, plan.unit)}")
        return statements

    @abstractmethod
    def sum(self, line: SumLine, spent: set[str]) -> list[str]: ...

    def square(self, line: SumLine) -> list[str]:
        (g,) = line.results
        if list(line.terms.values()) == [1]:
            return [f"{g} = squared_norm({line.reads[0]})"]
        return [*self.sum(line, set()), f"{g} = squared_norm({g})"]

    @abstractmethod
    def image(self, line: ImageLine, *, is_measured: bool) -> list[str]: ...


@lru_cache(maxsize=256)
def _compiled(source: str) -> Any:
    """A rule may make a new operator for each step, and those differ only in their constants."""
    return compile(source, "<opalg step>", "exec")


class _ForShortPoints(_SourceWriter):
    copies_freely = True
    stack: Any = staticmethod(np.array)
    concatenate: Any = staticmethod(concatenate)

    def operation(self, ufunc: np.ufunc, a: str, b: str, out: str) -> str:
        return f"{a} {_SIGNS[ufunc]} {b}"

    def sum(self, line: SumLine, spent: set[str]) -> list[str]:
        return self.total(line.results[0], line.terms)

    def total(self, out: str, terms: Terms) -> list[str]:
        return self.stepwise(out, WeightedSum(terms))

    def image(self, line: ImageLine, *, is_measured: bool) -> list[str]:
        (p, g), layout, statements, copies = line.results, line.layout, [], []
        for j, row in enumerate(line.rows):
            is_at_hand = layout.count > 1 and list(row.values()) == [1]
            copies.append(next(iter(row)) if is_at_hand else f"{p}_{j}")
            statements += [] if is_at_hand else self.total(copies[-1], row)
        joined = copies[0]
        if layout.count > 1:
            joined = f"{self.constant(self.stack)}(({', '.join(copies)}))"
        if layout.is_packed:
            joined = f"{self.constant(self.concatenate)}(({'.ravel(), '.join(copies)}.ravel()))"
        statements.append(f"{p} = {joined}")
        if not is_measured:
            return statements
        moves = zip(line.weights, copies, line.copies, strict=True)
        if len(set(line.weights)) == 1:
            moves = zip(line.weights[:1], [p], [line.z], strict=True)
        squares = (self.times(w, f"squared_norm({new} - {old})") for w, new, old in moves)
        return [*statements, f"{g} = {' + '.join(squares)}"]


class _ForStandIns(_ForShortPoints):
    """Terms are added in the order that NumPy takes, so that ties stay ties."""

    stack, concatenate = staticmethod(np.stack), staticmethod(np.concatenate)

    def total(self, out: str, terms: Terms) -> list[str]:
        if not has_symbols(terms.values()):
            return super().total(out, terms)
        return [f"{out} = {' + '.join(f'{self.constant(w)} * {p}' for p, w in terms.items())}"]


class _ForLongPoints(_SourceWriter):
    """The code keeps the ``kind`` of its sums, which turns complex if the result of a call does."""

    def __init__(self, code: Code, precision: np.dtype[Any]) -> None:
        super().__init__(code, precision)
        self.statements.append(f"kind = {INPUT}.dtype")

    def line(self, line: Line, spent: set[str]) -> list[str]:
        statements = super().line(line, spent)
        if isinstance(line, CallLine) or (isinstance(line, PlainLine) and line.is_call):
            p = line.results[0]
            statements.append(f"if {p}.dtype != kind: kind = np.promote_types(kind, {p}.dtype)")
        return statements

    def operation(self, ufunc: np.ufunc, a: str, b: str, out: str) -> str:
        return f"np.{ufunc.__name__}({a}, {b}, {out})"

    def filled(self, out: str, plan: WeightedSum[str], loops: Any) -> list[str]:
        """The statements that put a sum in ``out``, which may be its first term."""
        if loops is None:
            return self.stepwise(out, plan)
        kernel = self.constant(loops.weighted_sum)
        return [f"{kernel}({arguments})" for arguments in self.passes(out, plan)]

    def passes(self, out: str | None, plan: WeightedSum[str]) -> list[str]:
        """The arguments of each call to a compiled loop."""
        return [
            ", ".join([_flat(out), self.number(weights), *map(_flat, points)])
            for weights, points in plan.passes(out or "")
        ]

    def sum(self, line: SumLine, spent: set[str]) -> list[str]:
        (p,), plan = line.results, WeightedSum(line.terms)
        room = f"np.empty({plan.first}.shape, kind)"
        if (first := plan.first) in spent:
            room = f"{first} if {first}.dtype == kind and {first}.flags.carray else {room}"
        return [f"{p} = {room}", *self.filled(p, plan, linalg_loops() if line.fused else None)]

    def square(self, line: SumLine) -> list[str]:
        (g,), loops = line.results, linalg_loops() if line.fused else None
        if loops is not None and len(passes := self.passes(None, WeightedSum(line.terms))) == 1:
            return [f"{g} = {self.constant(loops.weighted_sum_distance)}(None, {passes[0]})"]
        return super().square(line)

    def image(self, line: ImageLine, *, is_measured: bool) -> list[str]:
        """Each copy is measured in the pass that writes it."""
        (p, g), loops = line.results, linalg_loops()
        copies = [f"{p}_{j}" for j in range(len(line.rows))]
        statements = [
            f"{p}, {g} = np.empty({line.z}.shape, kind), 0.0",
            *self.views(copies, p, line.layout),
        ]
        for new, old, row, weight in zip(copies, line.copies, line.rows, line.weights, strict=True):
            statements += self.filled(new, plan := WeightedSum(row), loops)
            if is_measured and weight:
                squared = f"squared_norm({new} - {old})"
                if loops is not None:
                    kernel, last = (
                        self.constant(loops.weighted_sum_distance),
                        self.passes(new, plan),
                    )
                    squared, statements = f"{kernel}({_flat(old)}, {last[-1]})", statements[:-1]
                statements.append(f"{g} += {self.times(weight, squared)}")
        return [*statements, f"del {', '.join(copies)}"]


def _flat(point: str | None) -> str:
    """It is a view if the point is in C order, as every result is."""
    return "None" if point is None else f"{point}.ravel()"
