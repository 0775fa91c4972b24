"""The arguments of NumPy's functions as JAX needs them, and the types that NumPy would choose."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..inputs import is_sparse
from ..stand_ins import CannotCompile, StandIn, is_stand_in
from .numpy_on_jax import available, counterpart, sparse_product
from .selections import UNKNOWN_LENGTH, Selection

_PYTHON_TYPES = {"f": float, "i": int, "u": int, "c": complex, "b": np.dtype(bool)}
_SIMPLE_POWERS = 2, 3, 0.5  # these are products or a root, which is many times quicker


def _flattened(items: Sequence[Any]) -> Iterator[Any]:
    for item in items:
        yield from _flattened(item) if isinstance(item, list | tuple) else [item]


def is_unknown(value: Any) -> bool:
    """Whether it is a stand-in or one of JAX's arrays, or is a list that holds one."""
    return any(isinstance(each, StandIn | jax.Array) for each in _flattened([value]))


def array_of(value: Any) -> Any:
    """An array of JAX's or of NumPy's, for anything that NumPy would take for one."""
    if is_stand_in(value):
        return value.value
    if is_unknown(value):
        is_list = isinstance(value, list | tuple)
        return jnp.stack([jnp.asarray(array_of(each)) for each in value]) if is_list else value
    is_fraction = isinstance(value, numbers.Rational) and not isinstance(value, numbers.Integral)
    # JAX remembers an array by its identity, in the precision in which it first met it.
    return np.asarray(float(value) if is_fraction else value).view()


def argument_of(value: Any) -> Any:
    """A list is an array. So is a tuple, unless it could be a shape or some axes."""
    if isinstance(value, tuple) and all(isinstance(v, numbers.Integral) for v in _flattened(value)):
        return value
    return array_of(value) if isinstance(value, StandIn | np.ndarray | list | tuple) else value


def index_of(index: Any) -> Any:
    """It has to select a known number of entries."""
    if isinstance(index, tuple):
        return tuple(map(index_of, index))
    is_open = isinstance(index, slice) and is_unknown([index.start, index.stop])
    if is_open or isinstance(index, Selection):
        raise CannotCompile(UNKNOWN_LENGTH)
    return array_of(index) if isinstance(index, StandIn | list | np.ndarray) else index


def mask_in(index: Any) -> Any:
    """The mask, if an index is one that is not known yet, or is the places where one holds."""
    first = index[0] if isinstance(index, tuple) and index else index
    if isinstance(first, Selection) and first.is_places:
        return first.mask
    return index if is_stand_in(index) and index.dtype == bool else None


def is_number(value: Any) -> bool:
    """Whether it is one of Python's numbers, or stands for one."""
    if is_stand_in(value):
        return bool(value.is_number)
    return isinstance(value, numbers.Number) and not isinstance(value, np.generic)


def as_type(array: Any, dtype: Any) -> Any:
    """In that type, as far as JAX has it."""
    with np.errstate(over="ignore"):  # a vast bound is infinite in single precision
        return array if array.dtype == available(dtype) else array.astype(available(dtype))


def as_widest(array: Any) -> Any:
    """In the type of Python's numbers of its kind."""
    return as_type(array, _PYTHON_TYPES[array.dtype.kind])


def needed(function: Any) -> Any:
    """JAX's form of it, or else a refusal."""
    if (found := counterpart(function)) is None:
        raise CannotCompile(f"calls {function.__name__}, which JAX lacks. Use other functions.")
    return found


def applied(ufunc: Any, inputs: Sequence[Any], dtype: Any) -> Any:
    """``ufunc(*inputs, dtype=dtype)``, as JAX's arrays."""
    if ufunc is np.matmul and any(map(is_sparse, inputs)):
        a, b = inputs
        return sparse_product(a, b.value) if is_sparse(a) else sparse_product(b.T, a.value.T).T
    arrays, has_array = list(map(array_of, inputs)), not all(map(is_number, inputs))
    kinds = [
        _PYTHON_TYPES[a.dtype.kind] if has_array and is_number(each) else np.dtype(a.dtype)
        for a, each in zip(arrays, inputs, strict=True)
    ]
    kinds = kinds if dtype is None else [np.dtype(dtype)] * ufunc.nin
    given = list(map(as_type, arrays, ufunc.resolve_dtypes((*kinds, *[None] * ufunc.nout))))
    if (
        ufunc is np.power
        and isinstance(power := inputs[1], int | float)
        and power in _SIMPLE_POWERS
    ):
        return needed(np.sqrt)(given[0]) if power < 1 else given[0] ** int(power)
    return needed(ufunc)(*given)


def chosen(condition: Any, one: Any, other: Any) -> Any:
    """``np.where``, as one of JAX's arrays."""
    arrays = array_of(one), array_of(other)
    kinds = (
        a.dtype.type(0).item() if is_number(each) else a.dtype
        for a, each in zip(arrays, (one, other), strict=True)
    )
    dtype = np.result_type(*kinds)
    return jnp.where(array_of(condition), *(as_type(a, dtype) for a in arrays))
