"""The pass that turns a tree into the function that a run calls: one step, as straight-line code.

The decrease is a weighted sum of numbers, and only those that count are worked out.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..arrays import EPSILON, Array, Move, Shape, double, has_finite_square, inner, real_if_it_is
from ..boundary import firm_move
from ..inputs import as_point
from ..recursion import SHALLOW, recursive
from ..schemes.carrying import Carried, carried_calls
from ..schemes.coefficients import as_weight, fraction, has_symbols
from ..schemes.decrease import Decrease
from ..schemes.exact import ONE, Vector, minus
from ..schemes.layout import Layout
from ..schemes.scheme import Scheme
from ..sets.base import Set, built_in_form
from ..sets.linear import row_of, stacked_sweep
from ..stand_ins import CannotCompile, choose
from ..values import remembered, same
from .averaging import decrease_factor
from .building import tree_of
from .code import INPUT, PARTS, Code, Terms, added
from .nodes import (
    Formula,
    LeafNode,
    Node,
    SchemeNode,
    SequenceNode,
    SumNode,
    WrapperNode,
    follows_rule,
    projected_set,
)
from .properties import scheme_decrease, seeks_fixed_point
from .shapes import accept, in_real_spaces
from .writing import StepFunction

_WORTH_STACKING = 4  # so many projections onto rows, in turn, are quicker as one sweep
_COMPARED = 8  # beyond so many leaves at one point, only the very same data is recognised
_SAME_DECREASE = 16  # roundings, within which a decrease is taken for the squared move
_PAIRS = 1.5  # with more products than this for each row, one product of matrices is quicker

V = TypeVar("V")
N = TypeVar("N", bound=Node)
Named: TypeAlias = tuple[str, Terms]  # a point, and the decrease on the way to it


def function_of(op: Any) -> Move:
    """``apply`` as the library calls it: on an accepted point, with a new array back."""
    return lower(tree_of(op))


def lower(node: Node) -> Move:
    """The function of a tree. A node that is one call needs no code."""
    return _written(node)[0].move if _is_open(node) else _as_one_call(node)[0]


def checked_step(node: Node) -> Callable[[Any], tuple[Array, float]]:
    """The same, for whatever a user gives as a point. One like the last needs only a glance."""
    last: tuple[Any, Any, Move] = (None, None, lower(node))

    def step(x: Any) -> tuple[Array, float]:
        nonlocal last
        shape, dtype, move = last
        is_like_last = type(x) is np.ndarray and x.shape == shape and x.dtype is dtype
        if not (is_like_last and has_finite_square(x)):
            x = accept(node, as_point(x))
            move = _written(node)[0].suited_to(x) if _is_open(node) else move
            last = (x.shape, x.dtype, move) if type(x) is np.ndarray else last
        return move(x)

    return step


def cost(node: Node) -> int:
    """The projections in one step. A set, a row, a block or a map counts as one."""
    return (_written(node) if _is_open(node) else _as_one_call(node))[1]


@remembered
def _written(node: Node) -> tuple[StepFunction, int]:
    step = _StepCode()
    return step.finished(node, step.image(node, INPUT)), step.cost


@remembered
def lower_shell(node: Node) -> Callable[[Array, Sequence[Move]], tuple[Array, float]]:
    """The function of the top node alone, given with each point the functions of its parts."""
    step = _Shell(node)
    return step.finished(node, step.opened(node, INPUT)).move


def lower_row(
    scheme: Scheme, parts: Sequence[Node], layout: Layout, row: Vector
) -> Callable[[Array], Array]:
    """From an iterate to one point of its step, as a new array."""
    step = _StepCode()
    v = step.calls(scheme, parts, layout, INPUT, {})[0]
    move = StepFunction(step.code, step.point(row, v, in_real_spaces(scheme, parts)), {}).move
    return lambda z: move(z)[0]


def _is_open(node: Node) -> bool:
    return isinstance(node, SequenceNode | SumNode | SchemeNode) and node.kernel is None


@remembered
def _as_one_call(node: Node) -> tuple[Move, int]:
    own = (
        0 if follows_rule(node) else sum(map(cost, node.parts)) if node.parts else node.traits.cost
    )
    match node:
        case Node(kernel=kernel) if kernel is not None:
            return _with_room(node, kernel()), own
        case WrapperNode():
            return _with_room(node, node.step(function_of)), own
    assert isinstance(node, LeafNode)
    return _with_room(node, node.formula.move), own


def _with_room(node: Node, move: Move) -> Move:
    """Unlike sums and sequences, such a node still calls the functions of its parts in a run."""
    return recursive(move) if node.depth > SHALLOW else move


class _StepCode:
    """The code of one step, while it is written."""

    def __init__(self) -> None:
        self.code, self.cost = Code(), 0
        # The calls that need not be repeated: by their argument, and the identity of their data.
        self.made: dict[str, dict[int, tuple[Any, Named]]] = defaultdict(dict)

    def finished(self, node: Node, image: Named) -> StepFunction:
        """The parts' decreases hold only for points that they all leave alone. Else ρ ‖d‖² does."""
        point, decrease = image
        if not isinstance(node, SchemeNode) and seeks_fixed_point(node):
            move = added({point: 1.0}, -1, {INPUT: 1.0})
            decrease = self.code.square(_or_unproven(decrease_factor, node, 1.0), move)
        return StepFunction(self.code, point, decrease)

    def image(self, node: Node, x: str) -> Named:
        """Tx. A projection or a value is worked out once at each point. A user's map is not."""
        if _is_open(node):
            return self.opened(node, x)
        data = node.op if node.traits.evaluated else projected_set(node)
        if data is not None and (found := self.recalled(data, x)) is not None:
            return found
        move, own = _as_one_call(node)
        point, g = self.code.call(node.formula if isinstance(node, LeafNode) else Formula(move), x)
        self.cost += own
        if data is not None:
            self.made[x][id(data)] = data, (point, {g: 1.0})
        return point, {g: 1.0}

    def recalled(self, data: Any, x: str) -> Named | None:
        """The result of an earlier call at x, with the same set or the same operator."""
        if id(data) in (made := self.made[x]):
            return made[id(data)][1]
        others = made.values() if len(made) <= _COMPARED else ()
        return next((found for other, found in others if _is_equal(other, data)), None)

    def part(self, i: int, node: Node, x: str) -> Named:
        """The image under part i of the node that is being opened."""
        return self.image(node, x)

    @recursive
    def opened(self, node: Node, x: str) -> Named:
        """The formula of a composite."""
        match node:
            case SumNode() if node.excess:
                terms = {x: node.rest}
                for i, (weight, part) in enumerate(zip(node.weights, node.parts, strict=True)):
                    terms = {self.code.sum(added(terms, weight, {self.part(i, part, x)[0]: 1})): 1}
                return self.code.sum(terms), {}
            case SumNode(weights=(weight,), parts=(part,)):
                return self.relaxed(weight, part, x)
            case SumNode():
                return self.blended(node, x)
            case SchemeNode():
                return self.splitting(node, x)
        return self.in_turn(node.parts, x)

    def in_turn(self, parts: Sequence[Node], x: str) -> Named:
        """Decreases add up. A run of rows is one sweep."""
        total: Terms = {}
        for are_rows, group in itertools.groupby(parts, _is_row):
            run = list(group)
            if are_rows and len(run) >= _WORTH_STACKING:
                x, g = self.code.call(
                    Formula(stacked_sweep([M for T in run if (M := projected_set(T)) is not None])),
                    x,
                )
                total[g], self.cost, run = 1.0, self.cost + len(run), []
            for part in run:
                x, decrease = self.image(part, x)
                added(total, 1, decrease)
        return x, total

    def relaxed(self, weight: float, part: Node, x: str) -> Named:
        """x + w d for d = Tx − x, with the decrease w g + w (1 − w) ‖d‖²."""
        point, g = self.part(0, part, x)
        d = self.code.sum(added({point: 1.0}, -1, {x: 1.0}))
        (squared,) = self.code.square(1, {d: 1.0})
        decrease = {squared: weight * (2 - weight)}  # for g = ‖d‖². A reflector's is exactly 0
        if not part.traits.firm:
            function = partial(_relaxed_decrease, weight, list(g.values()))
            decrease = {self.code.plain(function, [d, squared, *g])[0]: 1.0}
        return self.code.sum({d: weight, x: 1.0}), decrease

    def blended(self, node: SumNode, x: str) -> Named:
        """x + d for d = Σ wᵢ (Tᵢx − x), with the decrease Σ wᵢ (gᵢ + ‖Tᵢx − x‖²) − ‖d‖²."""
        d, total = dict[str, float](), dict[str, float]()
        for i, (weight, part) in enumerate(zip(node.weights, node.parts, strict=True)):
            point, g = self.part(i, part, x)
            move = self.code.sum(added({point: 1.0}, -1, {x: 1.0}))
            added(added(total, weight, g), 1, self.code.square(weight, {move: 1.0}))
            d = {self.code.sum(added(d, weight, {move: 1.0})): 1.0}  # so that no term is kept
        if not d:
            return x, {}
        added(total, 1, self.code.square(-1, d))
        return self.code.sum(added(d, 1, {x: 1.0})), total

    def splitting(self, node: SchemeNode, z: str) -> Named:
        """The calls, the image, and the decrease Σ Gⱼₖ ⟨wⱼ, wₖ⟩ + Σ own[i] gᵢ."""
        plain = Decrease(np.eye(node.scheme.copies))
        G, rows, own = _or_unproven(lambda node: scheme_decrease(node)[0], node, plain)
        scheme, parts, carried = self.prepared(node)
        v, decreases, keep = self.calls(scheme, parts, node.layout, z, carried)
        of_moves, total = self.quadratic(G, scheme.moves if rows is None else rows, v, rows is None)
        image = [_terms(row, v) for row in scheme.image]
        point, moved = self.code.image(z, v[: scheme.copies], image, of_moves, node.layout)
        for memory, argument, result in keep:
            self.code.plain(memory.keep, [point, argument, result], 0, has_effect=True)
            self.code.borrowed |= {argument, result}
        for weight, g in zip(() if own is None else own.tolist(), decreases, strict=False):
            added(total, weight, g)
        return point, total | {moved: float(any(of_moves))}

    def prepared(self, node: SchemeNode) -> tuple[Scheme, Sequence[Node], dict[int, int]]:
        """The scheme without the passes of Moreau's identity, and the calls that are carried."""
        scheme, parts = node.scheme, list(node.parts)
        units, forms = [ONE] * scheme.size, [(0, 1)] * len(parts)
        for i, part in enumerate(parts):
            is_last_use = not any(scheme.copies + i in row for row in scheme.arguments)
            if isinstance(part, LeafNode) and part.formula.moreau is not None and is_last_use:
                prox, sigma = part.formula.moreau  # in units of σ, the call is I less this prox
                units[scheme.copies + i], forms[i] = fraction(sigma), (1, -1)
                formula = Formula(firm_move(prox), in_place=prox)
                parts[i] = LeafNode(op=part.op, formula=formula)
        scheme = scheme.in_units(units).firmed(forms)
        values = [part.op if part.traits.evaluated else None for part in parts]
        return scheme, parts, carried_calls(scheme, values)

    def calls(
        self, scheme: Scheme, parts: Sequence[Node], layout: Layout, z: str, carried: dict[int, int]
    ) -> tuple[list[str], list[Terms], list[tuple[Carried, str, str]]]:
        """v, the decrease of each call, and the calls to keep for the next step."""
        v, decreases, made = list(self.code.split(z, layout)), [], []
        memories: dict[int, Carried] = {}
        shapes, real = layout.shapes or [()] * scheme.size, in_real_spaces(scheme, parts)
        for i, (part, row) in enumerate(zip(parts, scheme.arguments, strict=True)):
            source, target = part.traits.ends or ((), ())
            u = self.reshaped(self.point(row, v, real), shapes[min(row, default=0)], source)
            if i in carried:
                memory = memories.setdefault(carried[i], Carried(lower(part)))
                point, g = (
                    self.code.plain(memory.recall, [z, u], is_call=True)[0],
                    dict[str, float](),
                )
                self.code.borrowed.add(point)
                self.made[u][id(part.op)] = part.op, (point, g)
            else:
                point, g = self.part(i, part, u)
            made.append((u, point))
            v.append(self.reshaped(point, target, shapes[len(v)]))
            decreases.append(g)
        return v, decreases, [(memory, *made[k]) for k, memory in memories.items()]

    def point(self, row: Vector, v: Sequence[str], real: set[int]) -> str:
        """row · v, which is of a real type in a ``real`` space."""
        point = self.code.sum(_terms(row, v), fused=True)
        return point if real.isdisjoint(row) else self.code.plain(real_if_it_is, [point])[0]

    def reshaped(self, point: str, shape: Shape, wanted: Shape) -> str:
        """A matrix takes and gives vectors, whatever shapes its spaces have. () is unknown."""
        return self.code.reshaped(point, wanted) if shape and wanted not in ((), shape) else point

    def quadratic(
        self, G: Array, rows: Sequence[Vector], v: Sequence[str], are_moves: bool
    ) -> tuple[list[float], Terms]:
        """Σ Gⱼₖ ⟨wⱼ, wₖ⟩ for w = rows · v: the weights of the squared moves, and the rest.

        As 2⟨a, b⟩ = ‖a‖² + ‖b‖² − ‖a − b‖², no w has to be stored.
        """
        pairs, total = np.argwhere(np.tril(G, -1)).tolist(), dict[str, float]()
        if len(pairs) > _PAIRS * len(G) and not has_symbols(G.flat):
            points = [self.code.sum(_terms(row, v), fused=True) for row in rows]
            return [], {self.code.plain(partial(_by_gram_matrix, G), points)[0]: 1.0}
        weights = G.sum(axis=-1).tolist() if len(G) else []
        squares = [(-as_weight(G[j, k]), minus(rows[j], rows[k])) for j, k in pairs]
        squares += [] if are_moves else zip(weights, rows, strict=True)
        for weight, row in squares:
            added(total, 1, self.code.square(weight, _terms(row, v), fused=True))
        return weights if are_moves else [], total


class _Shell(_StepCode):
    """Each part is called, as it was written, through a function that comes with the point."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self.hands_results_on = isinstance(node, SchemeNode)

    def part(self, i: int, node: Node, x: str) -> Named:
        point, g = self.code.plain(
            partial(_call_part, i), [PARTS, x], 2, is_call=True, has_effect=True
        )
        if self.hands_results_on:  # a trace knows a point by its identity, so it must not change
            self.code.borrowed.add(point)
        return point, {g: 1.0}

    def in_turn(self, parts: Sequence[Node], x: str) -> Named:
        total: Terms = {}
        for i, part in enumerate(parts):
            x, decrease = self.part(i, part, x)
            total |= decrease
        return x, total

    def prepared(self, node: SchemeNode) -> tuple[Scheme, Sequence[Node], dict[int, int]]:
        return node.scheme, node.parts, {}


def _or_unproven(derive: Callable[[N], V], node: N, unproven: V) -> V:
    """A proof may hang on the value of a compiled function's parameter. The point does not."""
    try:
        return derive(node)
    except CannotCompile:
        return unproven


def _call_part(i: int, parts: Sequence[Move], x: Array) -> tuple[Array, float]:
    return parts[i](x)


def _terms(row: Vector, v: Sequence[str]) -> Terms:
    """Calls that were made once share a name. An empty row is 0 times the first copy."""
    terms: Terms = {}
    for j in sorted(row):
        added(terms, as_weight(row[j]), {v[j]: 1.0})
    return terms or {v[0]: 0.0}


def _is_row(node: Node) -> bool:
    return (M := projected_set(node)) is not None and row_of(M) is not None


def _is_equal(one: Any, other: Any) -> bool:
    """A user's set may compare equal to one that projects otherwise."""
    return (not isinstance(one, Set) or built_in_form(one) is one) and same(one, other)


def _relaxed_decrease(
    weight: float, weights: Sequence[float], d: Array, squared: float, *terms: float
) -> float:
    """Where g is ‖d‖² but for rounding, the two are not left to cancel."""
    g = sum(map(operator.mul, weights, terms))
    is_same = abs(g - squared) <= _SAME_DECREASE * EPSILON[d.dtype.char] * squared
    decrease: float = choose(
        is_same, weight * (2 - weight) * squared, weight * (g + (1 - weight) * squared)
    )
    return decrease


def _by_gram_matrix(G: Array, *points: Array) -> float:
    W = double(np.stack(points)).reshape(len(G), -1)
    return inner(G, (W @ W.conj().T).real)
