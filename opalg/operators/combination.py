"""Weighted sums of operators."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import attrs

from ..arrays import EPSILON, Array, Move, Shape, squared_norm
from ..schemes.coefficients import read_weights
from ..schemes.exact import combined
from ..values import abridged, immutable, position, remembered, replaced
from .algebra import BuiltIn, Operator, added, scaled
from .composition import Identity, links
from .facts import Facts
from .node import Change, Planner, facts
from .questions.averaging import Alpha, by_calculus, upper_sum
from .questions.guarantees import decrease_weights
from .questions.kinds import is_algebraic, is_no_step, seeks_fixed_point
from .questions.printing import ATOM, PRODUCT, SUM, binding, latex, operand, text
from .questions.recentring import CannotMove, moved_node
from .questions.shadows import mirror
from .questions.shapes import common_shape
from .questions.state import varies
from .questions.unfolding import Call, Stack, unfold

Terms: TypeAlias = tuple[tuple[float, Operator], ...]

# Points and their decreases. The points are used up: they are overwritten.
Results: TypeAlias = Iterable[tuple[Array, float]]

_SHORT = 8  # a sum of so few terms has its like terms joined


@immutable
class Combination(BuiltIn):
    """Σ wᵢ Tᵢ, with the decrease Σ wᵢ (gᵢ + ‖Tᵢx − Tx‖²) if the weights sum to 1."""

    _terms: Terms  # as written
    _shape: Shape | None = attrs.field(eq=False)
    _joins: bool = attrs.field(eq=False)

    def __init__(self, terms: Iterable[tuple[float, Operator]], *, joins: bool = True) -> None:
        written = tuple(terms)
        self._store(_terms=written, _shape=common_shape(op for _, op in written), _joins=joins)

    def _bind(self, plan: Planner) -> Move:
        total = summed(self)
        moves = [plan(op) for op in total.ops]
        return lambda x: total.merge(x, (move(x) for move in moves))

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return summed(self).ops

    def _rebuild(self, change: Change) -> Operator:
        return replaced(self, _terms=tuple((w, change(op)) for w, op in self._terms))

    @property
    def _facts(self) -> Facts:
        return Facts(self._shape)


class Sum(NamedTuple):
    """The terms that move a point. The identity has the weight that is left."""

    weights: tuple[float, ...]
    ops: tuple[Operator, ...]
    excess: float  # Σ wᵢ − 1 over all the terms, or 0 if that is rounding
    firm: bool  # there is one such term, and it is like a projector

    @property
    def rest(self) -> float:
        """The weight of the identity."""
        return self.excess + 1 - math.fsum(self.weights)

    def merge(self, x: Array, results: Results) -> tuple[Array, float]:
        """The point and its decrease, from those of the terms."""
        if self.excess:
            point = self.rest * x
            for weight, (image, _) in zip(self.weights, results, strict=True):
                point = point + weight * image
            return point, squared_norm(point - x)
        if len(self.ops) == 1:
            ((point, decrease),) = results
            return _relax(x, self.weights[0], point, None if self.firm else decrease)
        return _blend(x, self.weights, results)


def _relax(x: Array, weight: float, point: Array, decrease: float | None) -> tuple[Array, float]:
    """(1 − w) x + w Tx, with the decrease w g + w (1 − w) ‖x − Tx‖².

    ``decrease=None`` stands for g = ‖x − Tx‖². Then a reflector's decrease is exactly 0.
    """
    point -= x
    squared = squared_norm(point)
    point *= weight
    point += x
    if decrease is None or abs(decrease - squared) <= 16 * EPSILON[x.dtype.char] * squared:
        return point, weight * (2 - weight) * squared
    return point, weight * (decrease + (1 - weight) * squared)


def _blend(x: Array, weights: Iterable[float], results: Results) -> tuple[Array, float]:
    """x + Σ wᵢ (Tᵢx − x), where the identity has the weight that is left.

    With d the whole move, Σ wᵢ (gᵢ + ‖Tᵢx − Tx‖²) = Σ wᵢ (gᵢ + ‖Tᵢx − x‖²) − ‖d‖², so no
    result has to be kept.
    """
    d, total = None, 0.0
    for weight, (point, decrease) in zip(weights, results, strict=True):
        point -= x
        total += weight * (decrease + squared_norm(point))
        point *= weight
        if d is None or d.dtype != point.dtype:
            d = point if d is None else d + point
        else:
            d += point
    if d is None:
        return x.copy(), 0.0
    total -= squared_norm(d)
    d += x
    return d, total


@remembered
def summed(op: Combination) -> Sum:
    """A combination as it is evaluated."""
    weights: list[float] = []
    ops: list[Operator] = []
    joins = op._joins and len(op._terms) <= _SHORT
    for weight, term in op._terms:
        if joins and not varies(term) and (i := position(term, ops)) is not None:
            weights[i] += weight
        elif links(term):
            weights.append(weight)
            ops.append(term)
    moving = tuple(term for w, term in zip(weights, ops, strict=True) if w)
    excess = math.fsum(w for w, _ in op._terms) - 1
    if abs(excess) <= 8 * EPSILON["d"] * sum(abs(w) for w, _ in op._terms):
        excess = 0.0
    firm = len(moving) == 1 and facts(moving[0]).firm
    return Sum(tuple(filter(None, weights)), moving, excess, firm)


def with_moving_terms(op: Combination, ops: Iterable[Operator]) -> Combination:
    """The combination with other operators in the place of those that move a point."""
    total = summed(op)
    moving = zip(total.weights, ops, strict=True)
    return replaced(op, _terms=((total.rest, Identity()), *moving), _joins=False)


def firm_mirror(op: Operator) -> Operator | None:
    """T, if the operator is 2 T − I, however written, for a T that is like a projector."""
    if not isinstance(op, Combination):
        return None
    weights, ops, excess, firm = summed(op)
    return ops[0] if firm and weights == (2,) and not excess else None


@scaled.register(Operator)
def _scale(op: Operator, weight: float, divisor: float) -> Operator:
    return _of(tuple((weight * w / divisor, term) for w, term in _opened(op)), common_shape([op]))


@added.register(Operator)
def _add(first: Operator, second: Operator) -> Operator:
    """``first + second``, which does not look at the terms again."""
    return _of(_opened(first) + _opened(second), common_shape((first, second)))


def _opened(op: Operator) -> Terms:
    # A named combination stays whole, and so does a reflection, which casts a shadow.
    if type(op) is not Combination or (len(op._terms) <= _SHORT and firm_mirror(op) is not None):
        return ((1.0, op),)
    return op._terms


def _of(written: Terms, shape: Shape | None) -> Combination:
    op = object.__new__(Combination)
    op._store(_terms=written, _shape=shape, _joins=True)
    return op


mirror.register(Combination)(firm_mirror)
is_algebraic.register(Combination)(lambda op: True)
decrease_weights.register(Combination)(lambda op: summed(op).weights)
binding.register(Combination)(lambda op: SUM if type(op) is Combination else ATOM)
text.register(Combination)(lambda op: _sum(op._terms, tex=False))
latex.register(Combination)(lambda op: _sum(op._terms, tex=True))


@seeks_fixed_point.register(Combination)
def _seeks_fixed_point(op: Combination) -> bool:
    return bool(summed(op).excess) or any(map(seeks_fixed_point, op._parts))


@is_no_step.register(Combination)
def _is_no_step(op: Combination) -> Any:
    """Values have to be taken away from a point."""
    total = summed(op)
    pairs = zip(total.weights, map(is_no_step, total.ops), strict=True)
    values = [(w, part) for w, part in pairs if part is not None]
    has_point = total.rest or len(values) < len(total.ops)
    return values[0][1] if values and (sum(w for w, _ in values) > 0 or not has_point) else None


@moved_node.register(Combination)
def _moved(op: Combination, origin: Array, move: Change) -> Operator:
    if summed(op).excess:
        raise CannotMove
    return op._rebuild(move)


@remembered
def _exact_weights(op: Combination) -> list[Fraction]:
    """Those of the terms that move a point, and last that of the identity."""
    total = summed(op)
    rest = math.fsum(w for w, term in op._terms if not links(term))
    given = [*total.weights, rest]
    weights = read_weights(given) if len(given) <= _SHORT else list(map(Fraction, given))
    whole = 1 if total.excess else sum(weights)
    return [w / whole for w in weights]


@by_calculus.register(Combination)
def _alpha(op: Combination) -> Alpha:
    """It is c I + r N, which needs c + r ≤ 1."""
    *weights, rest = _exact_weights(op)
    pairs = list(zip(weights, map(by_calculus, summed(op).ops), strict=True))
    if any(a == math.inf for _, a in pairs):
        return math.inf
    r = upper_sum(abs(w) * a for w, a in pairs)
    shortfall = 1 - rest - sum(weights)
    if shortfall < 2 * upper_sum(-w * a for w, a in pairs if w < 0):  # 1 − c − r is negative
        return math.inf
    return r + shortfall / 2 - sum(-w * a for w, a in pairs if w < 0)


@unfold.register(Combination)
def _unfold(op: Combination, u: Stack, call: Call) -> Stack:
    weights, images = _exact_weights(op), [*(call(T, u) for T in summed(op).ops), u]
    return tuple(combined(*zip(weights, rows, strict=True)) for rows in zip(*images, strict=True))


def bracketed_sum(op: Combination) -> str:
    """The LaTeX of a named combination."""
    return rf"\left({_sum(op._terms, tex=True)}\right)"


def _sum(weighted: Terms, *, tex: bool) -> str:
    def show(term: tuple[float, Operator]) -> str:
        weight, op = term
        sign, size = "- " if weight < 0 else "+ ", abs(weight)
        if size == 1:
            return sign + operand(op, ATOM if weight < 0 and not tex else PRODUCT, tex=tex)
        if tex:
            return rf"{sign}{size:g}\,{operand(op, PRODUCT, tex=tex)}"
        return f"{sign}{size:g} * {operand(op, ATOM, tex=tex)}"

    written = abridged(weighted, " ", show, r"+ \cdots" if tex else "+ ...")
    return written[2:] if written[0] == "+" else "-" + written[2:]
