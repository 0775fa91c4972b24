"""Operators applied in turn. Their decreases add up."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import attrs

from ..arrays import Array, Move, Shape
from ..kernels.sweeps.sweep import Sweep
from ..values import abridged, immutable
from .algebra import BuiltIn, Operator, as_operators, composed, repeated
from .facts import Facts
from .node import Change, Planner, parts
from .questions.averaging import Alpha, by_calculus, upper_sum
from .questions.displacement import about, sweeps_in
from .questions.kinds import is_algebraic, is_sequence
from .questions.printing import ATOM, PRODUCT, binding, latex, operand, text
from .questions.shapes import common_shape
from .questions.steady import in_sequence
from .questions.unfolding import Call, Stack, unfold
from .trace import joined, same_factors


def in_turn(moves: Sequence[Move], x: Array) -> tuple[Array, float]:
    """The last point, and the sum of the decreases."""
    total = 0.0
    for move in moves:
        x, decrease = move(x)
        total += decrease
    return x if moves else x.copy(), total


@immutable
class Compose(BuiltIn):
    """``Compose([T1, T2])`` is ``T2 @ T1``: the operators in the order applied.

    The result is flat. Consecutive projectors onto hyperplanes, half-spaces and slabs are
    stacked at first use, and run on the kernels of ``Kaczmarz``.

    Examples
    --------
    >>> Compose(P(Hyperplane(a, b)) for a, b in [([1, 0], 1), ([1, 1], 3)]).apply([0, 0])[0]
    array([2., 1.])
    """

    _links: tuple[Operator, ...]
    _shape: Shape | None = attrs.field(eq=False)

    def __init__(self, ops: Iterable[Operator]) -> None:
        flat = tuple(link for op in as_operators(ops, "ops", empty=True) for link in links(op))
        self._store(_links=flat, _shape=common_shape(flat))

    def _bind(self, plan: Planner) -> Move:
        return partial(in_turn, [plan(link) for link in self._links])

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return self._links

    def _rebuild(self, change: Change) -> Operator:
        return Compose(map(change, self._links))

    @property
    def _facts(self) -> Facts:
        return Facts(self._shape, cost=None if self._links else 0)

    @cached_property
    def factors(self) -> Sequence[Operator]:
        return joined(link.factors for link in self._links)

    def reversed(self) -> Operator:
        return Compose(link.reversed() for link in self._links[::-1])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Compose):
            return NotImplemented
        return super().__eq__(other) is True or same_factors(self.factors, other.factors)

    def __hash__(self) -> int:
        return hash(len(self.factors))


@immutable
class Identity(Compose):
    """The operator that changes nothing: a composition with no factors.

    Examples
    --------
    >>> Identity().apply([1, 2])
    (array([1., 2.]), 0.0)
    """

    def __init__(self) -> None:
        super().__init__(())


def links(op: Operator) -> tuple[Operator, ...]:
    """What an operator adds to a composition. One of a named kind stays whole."""
    if type(op) is Compose or (Compose in type(op).__mro__ and not parts(op)):
        return parts(op)
    return (op,)


@composed.register(Operator)
def _compose(second: Operator, first: Operator) -> Operator:
    """``second @ first``, which does not look at the links again."""
    flat = links(first) + links(second)
    if len(flat) < 2:
        return flat[0] if flat else second
    return _of(flat, common_shape((second, first)))


@repeated.register(Operator)
def _power(op: Operator, k: int) -> Operator:
    if k < 2:
        return op if k else Identity()
    return _of(links(op) * k, common_shape([op]))


def _of(flat: tuple[Operator, ...], shape: Shape | None) -> Compose:
    op = object.__new__(Compose)
    op._store(_links=flat, _shape=shape)
    return op


in_sequence.register(Operator)(lambda op, others: Compose(others))
is_algebraic.register(Compose)(lambda op: True)
is_sequence.register(Compose)(lambda op: True)
binding.register(Compose)(lambda op: PRODUCT if links(op) else ATOM)


@sweeps_in.register(Compose)
def _sweeps(op: Compose) -> list[Sweep]:
    found = [sweeps_in(link) for link in op._links]
    return [sweep for sweeps in found for sweep in sweeps] if all(found) else []


@about.register(Compose)
def _about(op: Compose, x: Array, misses: dict[int, Array]) -> Move | None:
    moves = []
    for link in op._links:
        if (move := about(link, x, misses)) is None:
            return None
        moves.append(move)
    return partial(in_turn, moves)


@by_calculus.register(Compose)
def _alpha(op: Compose) -> Alpha:
    """α / (1 − α) adds up."""
    each = Counter(by_calculus(link) for link in op._links)
    if (most := max(each, default=0)) >= 1:
        return most if len(op._links) == 1 or most == 1 else math.inf
    total = upper_sum(count * a / (1 - a) for a, count in each.items())
    return total / (1 + total)


@unfold.register(Compose)
def _unfold(op: Compose, u: Stack, call: Call) -> Stack:
    for link in op._links:
        u = call(link, u)
    return u


@text.register(Compose)
def _compose_text(op: Compose) -> str:
    count = len(ops := op._links[::-1])
    written = abridged(ops, " @ ", lambda part: operand(part, PRODUCT, tex=False))
    return f"{written} ({count} operators)" if count > 6 else written or "Identity()"


@latex.register(Compose)
def _compose_latex(op: Compose) -> str:
    return abridged(op._links[::-1], " ", lambda T: operand(T, PRODUCT, tex=True), r"\cdots") or "I"
