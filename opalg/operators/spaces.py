"""The shapes of a splitting's copies and results, where linear maps lead between spaces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Shape
from ..inputs import agreed_shape
from ..schemes.layout import Layout
from ..schemes.model import Kind, Role
from ..schemes.notation import names
from ..schemes.scheme import Scheme
from ..schemes.spaces import joins, modelled, remoteness
from ..tree.building import declared_tree, tree_of
from ..tree.nodes import role_in
from ..tree.shapes import accept, shape_of
from .algebra import Operator
from .linear import Linear, map_of


class _Demand(NamedTuple):
    shape: Shape
    is_strict: bool  # a matrix takes any shape of its size
    owner: str


def inferred_layout(scheme: Scheme, calls: Sequence[Operator], shape: Shape | None) -> Layout:
    """``shape`` is that of an ordinary point, if the caller has said."""
    if not any(isinstance(T, Linear) for T in calls):
        known = agreed_shape(map(tree_of, calls), shape_of)
        if shape is not None and known not in (None, shape):
            raise ValueError(f"shape is {shape}, but the parts take points of shape {known}.")
        return Layout(scheme.copies, known or shape)
    maps = [map_of(T) if isinstance(T, Linear) else None for T in calls]
    numbers = [1 + next(i for i, other in enumerate(maps) if other is own) for own in maps]
    roles = [role_in(declared_tree(T)) or Role(Kind.RESOLVENT) for T in calls]
    model, demands = modelled(scheme, roles, numbers), _demands(scheme, calls, roles, numbers)
    reached = {space for pair in model.ends.values() for space in pair}
    home = min(
        range(scheme.size),
        key=lambda j: (
            model.spaces[j] not in reached,
            j >= scheme.copies,
            remoteness(model, model.spaces[j]),
        ),
    )
    own = demands[home]
    if shape is not None and (own := _agreed(own, _Demand(shape, True, "shape="))).shape != shape:
        raise ValueError(f"shape is {shape}, but {own.owner} has the shape {own.shape}.")
    primal = [space == model.spaces[home] or space not in reached for space in model.spaces]
    shapes = tuple(own.shape if primal[j] else demands[j].shape for j in range(scheme.size))
    n = scheme.copies
    if_packed = () if all(primal[:n]) else tuple(primal[:n])
    return Layout(n, own.shape, shapes, if_packed, is_flexible=not own.is_strict)


def _demands(
    scheme: Scheme, calls: Sequence[Operator], roles: Sequence[Role], numbers: Sequence[int]
) -> dict[int, _Demand]:
    """What the parts ask of each entry of v. Equations are read in order, to name a fault."""
    demands: dict[int, _Demand] = {}
    for i, (T, n) in enumerate(zip(calls, numbers, strict=True)):
        if isinstance(T, Linear):
            own, at = map_of(T), scheme.size + 2 * n - 2
            demands[at] = _Demand(own.domain, own.is_shaped, f"the domain of Linear({own!r})")
            demands[at + 1] = _Demand(own.range, False, f"the range of Linear({own!r})")
        elif (shape := shape_of(tree_of(T))) is not None:
            demands[scheme.copies + i] = _Demand(shape, True, f"a point of {T!r}")
    groups: dict[int, set[int]] = {}
    for place, joined in joins(scheme, roles, numbers):
        group = set().union(*(groups.get(j, {j}) for j in joined))
        groups |= dict.fromkeys(group, group)
        made = [demands[j] for j in joined if j in demands]
        for other in made[1:]:
            first = made[0]
            made[0] = _agreed(first, other)
            if made[0] is first and not _fits(other, first):
                raise _unlike_spaces(scheme, calls, place, first, other)
        demands |= dict.fromkeys(group, made[0]) if made else {}
    return demands


def _fits(demand: _Demand, met: _Demand) -> bool:
    same_size = math.prod(demand.shape) == math.prod(met.shape)
    return demand.shape == met.shape or (same_size and not demand.is_strict)


def _agreed(one: _Demand, other: _Demand) -> _Demand:
    """The second, if it meets the first and says more."""
    says_more = (other.is_strict, len(other.shape)) > (one.is_strict, len(one.shape))
    return other if says_more and _fits(one, other) else one


def _unlike_spaces(
    scheme: Scheme, calls: Sequence[Operator], place: int, one: _Demand, other: _Demand
) -> ValueError:
    i = place - scheme.copies
    where = f"call {i}, to {calls[i]!r}" if i >= 0 else f"the new {names(scheme, False)[place]}"
    return ValueError(
        f"function mixes points of unlike spaces in {where}: {one.owner} has shape {one.shape}, "
        f"and {other.owner} has shape {other.shape}. Is a K or a K.T missing?"
    )


def check_spaces(layout: Layout, calls: Sequence[Operator]) -> None:
    """Refuse a part that does not take the points of the space in which it is called."""
    for i, (T, shape) in enumerate(zip(calls, (layout.shapes or ())[-len(calls) :], strict=False)):
        if not isinstance(T, Linear):
            accept(tree_of(T), np.zeros(shape), f"The argument of call {i}")
