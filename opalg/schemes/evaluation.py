"""Running a scheme on arrays."""

import operator
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Move, Shape, double, real_vector
from ..kernels.linalg.sums import WeightedSum
from .decrease import Decrease
from .exact import Vector, minus
from .packing import Split
from .reuse import Carried, repeats
from .scheme import Scheme

_PAIRS = 1.5  # with more products than this for each row, one product of matrices is quicker


class Part(NamedTuple):
    """How to make one call. Those with one ``key`` and equal arguments are made once."""

    function: Callable[[Array], Any]  # it gives a new array, or else that and a decrease
    overwrites: bool = False  # whether it may use up its argument
    decreases: bool = False
    shape: Shape | None = None  # that the result is to be given
    key: int | None = None


class _Call(NamedTuple):
    part: Part
    argument: WeightedSum
    shared: int | None  # the entry of v that is passed as it is
    in_place: bool  # whether the argument may take the place of its first term
    dead: list[int]  # entries of v that nothing later needs
    earlier: int | None  # the entry of v that this call would only repeat


class Evaluation:
    """From z to the points of v.

    With ``wanted``, only the entries in those rows, and those that are ``kept``, are sure to be
    there at the end. The room of the others is used again.
    """

    def __init__(
        self,
        scheme: Scheme,
        parts: Sequence[Part],
        split: Split,
        wanted: Sequence[Vector] | None = None,
        kept: Collection[int] = (),
    ) -> None:
        self.split, needed = split, set(range(scheme.size))
        if wanted is not None:
            needed = {*kept, *(j for row in wanted for j in row)}
            for i, row in reversed(list(enumerate(scheme.arguments, scheme.copies))):
                needed |= row.keys() if i in needed else set()
        rows, n = scheme.arguments, scheme.copies
        earlier = repeats(scheme, [part.key for part in parts])
        last_use = {j: i for i, row in enumerate(rows) for j in row if j >= n}
        lasting = {*range(n), *earlier, *(j for row in wanted or () for j in row), *kept}
        lasting |= {n + i for i, j in enumerate(earlier) if j is not None}
        self.calls: list[_Call | None] = []
        for i, (part, row) in enumerate(zip(parts, rows, strict=True)):
            dead = [j for j in row if wanted and j not in lasting and last_use[j] == i]
            argument = WeightedSum(row)
            shared = argument.alone if argument.alone in dead or not part.overwrites else None
            call = _Call(part, argument, shared, argument.first in dead, dead, earlier[i])
            self.calls.append(call if n + i in needed else None)

    def __call__(
        self, z: Array, known: dict[int, Array] | None = None
    ) -> tuple[list[Array], list[float]]:
        """v, and the decreases of the calls that give one. ``known`` has some entries of v."""
        v, decreases, kind = self.split(z), [], z.dtype
        for call in self.calls:
            if call is None:
                v.append(v[0])
                continue
            (function, _, has_decrease, shape, _), argument, shared, in_place, dead, earlier = call
            if known and len(v) in known:
                x = known[len(v)]
            elif earlier is not None:
                x = v[earlier]
            else:
                room = v[argument.first] if in_place else None
                x = v[shared] if shared is not None else argument(v, _if_in_order(room))
                for j in dead:
                    v[j] = v[0]
                x = function(x)
                if has_decrease:
                    x, decrease = x
                    decreases.append(decrease)
                if shape is not None and x.shape != shape:
                    x = x.reshape(shape)
            v.append(x)
            if x.dtype != kind:  # a real point has turned complex
                kind = np.promote_types(kind, x.dtype)
                v = [point.astype(kind, copy=False) for point in v]
        return v, decreases


def _if_in_order(room: Array | None) -> Array | None:
    return room if room is not None and room.flags.carray else None


def row_of_v(
    scheme: Scheme, parts: Sequence[Part], split: Split, row: Vector
) -> Callable[[Array], Array]:
    """From z to one point of a step, as a new array."""
    evaluate, point = Evaluation(scheme, parts, split, [row]), WeightedSum(row)
    return lambda z: point(evaluate(z)[0])


def mover(scheme: Scheme, parts: Sequence[Part], split: Split, decrease: Decrease) -> Move:
    """From z to Tz and its decrease."""
    (G, rows, own), image = decrease, list(map(WeightedSum, scheme.image))
    carried, n = Carried(scheme, [part.key for part in parts]), scheme.copies
    kept = {*carried.sources, *carried.sources.values(), *carried.copies.values()}
    kept |= {n + i for i, part in enumerate(parts) if part.decreases}
    evaluate = Evaluation(scheme, parts, split, [*scheme.image, *(rows or ())], kept)
    of_moves, rest = _as_squares(G, scheme.moves if rows is None else rows, rows is None)
    weights = [] if own is None else own.tolist()

    def move(z: Array) -> tuple[Array, float]:
        v, decreases = evaluate(z, carried.results(z, split) if carried.sources else None)
        point, g = np.empty(z.shape, v[0].dtype), rest(v)
        for j, out in enumerate(split(point)):
            if of_moves:
                g += of_moves[j] * image[j].away_from(v[j], v, out)
            else:
                image[j](v, out)
        if carried.sources:
            carried.keep(point, v)
        return point, g + sum(map(operator.mul, weights, decreases))

    return move


def _as_squares(
    G: Array, rows: Sequence[Vector], are_moves: bool
) -> tuple[list[float], Callable[[Sequence[Array]], float]]:
    """Σ Gⱼₖ ⟨wⱼ, wₖ⟩ for w = rows · v: the weights of the squared moves, and the rest.

    As 2⟨a, b⟩ = ‖a‖² + ‖b‖² − ‖a − b‖², no w has to be stored.
    """
    pairs = np.argwhere(np.tril(G, -1)).tolist()
    if len(pairs) > _PAIRS * len(G):
        return [], partial(_by_gram_matrix, G, list(map(WeightedSum, rows)))
    weights = G.sum(axis=-1).tolist() if len(G) else []
    terms = [(-float(G[j, k]), WeightedSum(minus(rows[j], rows[k]))) for j, k in pairs]
    if not are_moves:
        terms += [(w, WeightedSum(row)) for w, row in zip(weights, rows, strict=True) if w]
    return weights * are_moves, partial(_sum_of_squares, terms)


def _sum_of_squares(terms: Sequence[tuple[float, WeightedSum]], v: Sequence[Array]) -> float:
    total = 0.0
    for weight, each in terms:
        total += weight * each.squared(v)
    return total


def _by_gram_matrix(G: Array, sums: Sequence[WeightedSum], v: Sequence[Array]) -> float:
    W = real_vector(double(np.array([each(v) for each in sums]))).reshape(len(G), -1)
    return float(np.vdot(G, W @ W.T))
