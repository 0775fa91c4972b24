"""A function of arrays, rewritten as one of their pieces. It only makes the code quicker.

XLA keeps even a point in the plane in memory, and lays many of them out as it sees fit. Its
entries stay in registers, and in many runs at once each becomes one plain vector. Likewise XLA
would join copies of unlike spaces at each step, only to take them apart again.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.extend.core
import numpy as np
from jax import lax

from ..schemes.layout import Layout

_TINY = 4  # entries. With more, the longer code costs more time to compile than it saves

_ENTRY_BY_ENTRY = """abs add and complex conj convert_element_type div eq exp ge gt imag integer_pow
    is_finite le log lt max min mul ne neg not or real select_n sign sqrt square sub xor"""


def _broadcast(a: Any, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    lengths = dict(zip(broadcast_dimensions, a.shape, strict=True))
    return np.broadcast_to(a.reshape([lengths.get(i, 1) for i in range(len(shape))]), shape)


def _sliced(a: Any, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    return a[(*map(slice, start_indices, limit_indices, strides or [1] * a.ndim), ...)]


_REARRANGEMENTS: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "reshape": lambda a, new_sizes, dimensions, **_: a.transpose(
        dimensions or range(a.ndim)
    ).reshape(new_sizes),
    "slice": _sliced,
    "squeeze": lambda a, dimensions: a.squeeze(dimensions),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "transpose": lambda a, permutation: a.transpose(permutation),
}


@jax.tree_util.register_pytree_node_class
class _Entries:
    """An array of objects, each of which is one of JAX's numbers."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def tree_flatten(self) -> tuple[list[Any], Any]:
        return list(self.array.flat), self.array.shape

    @classmethod
    def tree_unflatten(cls, shape: Any, numbers: Any) -> "_Entries":
        return cls(np.fromiter(numbers, object).reshape(shape))


class _Pieces(NamedTuple):
    """Arrays that lie end to end in one vector."""

    parts: tuple[Any, ...]


def _cut(value: Any, lengths: Sequence[int]) -> Sequence[Any]:
    """An operand of a sum or the like, for pieces of these lengths."""
    if isinstance(value, _Pieces) and list(map(len, value.parts)) == lengths:
        return value.parts
    if np.shape(value := _whole(value)) != (sum(lengths),):
        return [value] * len(lengths)
    ends = itertools.pairwise([0, *itertools.accumulate(lengths)])
    return [lax.slice_in_dim(value, *pair) for pair in ends]


def _is_tiny(value: Any) -> bool:
    return 0 < math.prod(value.shape) <= _TINY


def _split(value: Any) -> Any:
    if isinstance(value, _Entries):
        return value
    if not isinstance(value, jax.core.Tracer):
        return _Entries.tree_unflatten(np.shape(value), np.asarray(value).flat)
    if not value.ndim:
        return _Entries.tree_unflatten((), [value])
    flat = value.ravel()
    numbers = (lax.index_in_dim(flat, i, keepdims=False) for i in range(value.size))
    return _Entries.tree_unflatten(value.shape, numbers)


def _whole(value: Any) -> Any:
    if isinstance(value, _Pieces):
        return lax.concatenate([part.ravel() for part in value.parts], 0)
    if not isinstance(value, _Entries):
        return value
    array = value.array
    return jax.numpy.stack(list(array.flat)).reshape(array.shape) if array.ndim else array.item()


def apart(values: Any, layout: Layout | None) -> Any:
    """A nest of arrays, in which tiny ones and packed iterates have come apart."""
    packed = layout.iterate_shape(()) if layout is not None and layout.is_packed else None

    def pieces(value: Any) -> Any:
        if value.ndim and _is_tiny(value):
            return _split(value)
        return _Pieces(layout.split(value)) if layout and value.shape == packed else value

    return jax.tree.map(pieces, values)


def together(values: Any) -> Any:
    """The reverse."""
    return jax.tree.map(_whole, values, is_leaf=lambda v: isinstance(v, _Entries | _Pieces))


def piece_by_piece(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, in which no array is put together unless it has to be."""

    def rewritten(*arguments: Any) -> Any:
        closed, results = jax.make_jaxpr(function, return_shape=True)(*arguments)
        found = _evaluated(closed, jax.tree.leaves(arguments))
        return jax.tree.structure(results).unflatten(map(_whole, found))

    return rewritten


def _evaluated(closed: Any, arguments: list[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(name: Any) -> Any:
        if isinstance(name, jax.extend.core.Literal):
            return np.asarray(name.val, name.aval.dtype)
        return known[name]

    for equation in jaxpr.eqns:
        known.update(
            zip(equation.outvars, _applied(equation, list(map(read, equation.invars))), strict=True)
        )
    return list(map(read, jaxpr.outvars))


def _applied(equation: Any, given: list[Any]) -> list[Any]:
    primitive, options, name = equation.primitive, equation.params, equation.primitive.name
    if name in ("jit", "custom_jvp_call"):  # no gradient is taken of a whole run
        return _evaluated(options["jaxpr" if name == "jit" else "call_jaxpr"], given)
    if all(_is_tiny(each.aval) for each in (*equation.invars, *equation.outvars)):
        if name in _REARRANGEMENTS:
            return [_Entries(_REARRANGEMENTS[name](*(_split(v).array for v in given), **options))]
        if name in _ENTRY_BY_ENTRY.split():
            arrays = np.broadcast_arrays(*(_split(v).array for v in given))
            numbers = (
                primitive.bind(*each, **options)
                for each in zip(*(a.flat for a in arrays), strict=True)
            )
            return [_Entries.tree_unflatten(arrays[0].shape, numbers)]
    elif (found := _on_pieces(primitive, options, given)) is not None:
        return [found]
    results = primitive.bind(*map(_whole, given), **primitive.get_bind_params(options))
    return list(results) if primitive.multiple_results else [results]


def _on_pieces(primitive: Any, options: dict[str, Any], given: list[Any]) -> Any:
    """The result, or None if the operation needs whole arrays."""
    name, first = primitive.name, next((v for v in given if isinstance(v, _Pieces)), None)
    if name == "concatenate" and (parts := tuple(map(_whole, given)))[0].ndim == 1:
        return _Pieces(parts)
    if first is not None and name == "reduce_sum" and options["axes"]:
        return sum(part.sum() for part in first.parts)
    if first is None or name not in _ENTRY_BY_ENTRY.split():
        return None
    operands = zip(*(_cut(v, list(map(len, first.parts))) for v in given), strict=True)
    return _Pieces(tuple(primitive.bind(*each, **options) for each in operands))
