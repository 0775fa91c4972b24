"""Conversion of the caller's arguments, with errors that name the argument and the cause."""

import itertools
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from .arrays import DOUBLE, EPSILON, Array, Shape, copy_of, is_complex, is_finite, reshaped, size_of
from .errors import RowError
from .tensors import (
    as_numpy,
    as_tensor_like,
    converted,
    device_of,
    is_sparse_tensor,
    is_tensor,
    is_traced,
    is_tracked,
    known,
    namespace,
    refuse_mixture,
    to_float,
    values_of,
)

T = TypeVar("T")
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator


class Dual:
    """A point that is given by its dual ``s = ∇φ(x)``, for an operator under a geometry.

    Under ``Entropy`` that is ``log x``, so ``Dual(-C / eps)`` keeps what ``exp`` would lose, and
    ``-inf`` stands for 0. The ``iterate`` of such a run is one too. NumPy's functions see its
    ``s``.

    Attributes
    ----------
    s : ndarray

    Examples
    --------
    >>> P(Simplex()).under(Entropy())(Dual([-1000, -1001])).round(4)
    array([0.7311, 0.2689])
    """

    def __init__(self, s: Any) -> None:
        self.s: Array = s.s if isinstance(s, Dual) else as_array(s, "s", infinite=True, tensor=True)

    @property
    def shape(self) -> Shape:
        """That of the point."""
        return tuple(self.s.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(values_of(self.s), dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Dual({self.s!r})"


def if_imported(module: str, name: str) -> Any:
    """A name from a module, or None. Another thread may be half way through importing it."""
    return getattr(sys.modules.get(module), name, None)


def is_sparse(value: object) -> bool:
    """Whether this is a SciPy sparse matrix or array, without importing SciPy."""
    if type(value) is np.ndarray:
        return False
    issparse = if_imported("scipy.sparse", "issparse")
    return issparse is not None and bool(issparse(value))


def floating_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which data of a numeric type is worked on."""
    if dtype.char in EPSILON:
        return np.dtype(dtype.char)
    return np.dtype({"e": "f", "G": "D"}.get(dtype.char, "d"))


def refuse_masked(value: Any, name: str) -> None:
    """NumPy drops the mask of an array, and of arrays in a list, without a word."""
    if (masked := if_imported("numpy.ma", "MaskedArray")) is None:
        return
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, masked) and item.mask.any():
            raise ValueError(f"{name} has masked entries: fill them or leave them out.")
        if isinstance(item, list | tuple) and item and not isinstance(item[0], numbers.Number):
            refuse_masked(item, name)


def as_numbers(value: object, name: str, *, tensor: bool = False) -> Array:
    """An array of numbers, of the type that it came in, and not copied.

    With ``tensor``, a tensor stays one, here and in the functions below. Otherwise it is for code
    that works in NumPy.
    """
    if isinstance(value, Dual):
        raise TypeError(
            f"{name} is a Dual, but this call has no geometry for it. Write op.under(geometry), or "
            "pass the ordinary point, geometry.point(dual)."
        )
    if inside := _tensors_among(value):
        refuse_mixture(*inside)
        if any(map(is_sparse_tensor, inside)):
            raise TypeError(
                f"{name} is a sparse tensor. Pass a dense one; or for a linear map, a sparse "
                "matrix of SciPy's or a pair of functions."
            )
        if tensor:
            return cast(Array, _stacked(value, _floating(inside[0])))
        for each in inside:
            as_numpy(each, name)  # this refuses what NumPy cannot take
        value = values_of(value) if is_tensor(value) else value
    if is_sparse(value):
        raise TypeError(f"{name} must be dense, but it is sparse: pass {name}.toarray().")
    refuse_masked(value, name)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "biufc":
        found = f"entries of type {array.dtype}" if array.ndim else repr(value)
        raise TypeError(f"{name} must be an array of numbers, but got {found}.")
    return array


def _tensors_among(value: object) -> list[Any]:
    """A list such as ``[t, 0, 1]`` may hold some."""
    if isinstance(value, list | tuple):
        nested = (item for item in value if not isinstance(item, float | int))
        return [found for item in nested for found in _tensors_among(item)]
    return [value] if is_tensor(value) else []


def _stacked(value: Any, example: Array) -> Any:
    """A tensor, or lists that hold some, as one floating tensor."""
    if is_tensor(value):
        return _floating(value)
    if not isinstance(value, list | tuple):
        return as_tensor_like(example, 1.0 * np.asarray(value))
    return namespace(example).stack([converted(_stacked(v, example), example) for v in value])


def _floating(x: Any) -> Any:
    """A tensor of integers gets its library's default type, and half precision is raised."""
    xp = namespace(x)
    if x.dtype in (xp.float32, xp.float64, xp.complex64, xp.complex128):
        return x
    defaults = xp.__array_namespace_info__().default_dtypes(device=device_of(x))
    is_half = xp.isdtype(x.dtype, "real floating")
    return xp.astype(x, xp.float32 if is_half else defaults["real floating"])


def as_data_for(x: Array, value: object, name: str) -> Array:
    """Any numbers, as a floating array of the library and the device of the point x."""
    array = as_numbers(value, name, tensor=is_tensor(x))
    if not is_tensor(array):
        array = array.astype(floating_type(array.dtype), copy=False)
    data: Array = as_tensor_like(x, array) if is_tensor(x) else array
    return data


def as_array(value: object, name: str, *, infinite: bool = False, tensor: bool = False) -> Array:
    """A floating array with no NaN, and no infinity unless allowed. It may share memory."""
    array = as_numbers(value, name, tensor=tensor)
    if is_tensor(array):
        if is_finite(array) is False:
            as_array(values_of(array), name, infinite=infinite)  # this finds the place
        return array
    array = array.astype(floating_type(array.dtype), copy=False)
    if array.flags.c_contiguous and is_finite(array):
        return array
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not good.all():
        where = tuple(int(i) for i in np.argwhere(~good)[0])
        raise not_finite(name, array[where], where)
    return array


def not_finite(name: str, entry: Any, where: Shape) -> ValueError:
    """The error for NaN or infinity in data."""
    place = name + _place(where) if where else "it"
    fault = "NaN" if np.isnan(entry) else "infinite"
    return RowError(f"{name} must be finite, but {place} is {fault}.", where[0] if where else 0)


def _place(where: Shape) -> str:
    return f"[{', '.join(['{row}', *map(str, where[1:])])}]"


def as_point(value: Any, name: str = "x", *, tensor: bool = False) -> Array:
    """A finite floating array with an axis and an entry. It may share memory."""
    is_usual = type(value) is np.ndarray and value.dtype is DOUBLE and is_finite(value)
    point: Array = value if is_usual else as_array(value, name, tensor=tensor)
    if not point.ndim or 0 in point.shape:
        raise ValueError(
            f"{name} must be an array with at least one axis and one entry, "
            f"but it has shape {tuple(point.shape)}."
        )
    return point


def as_real(value: object, name: str, *, infinite: bool = False, tensor: bool = False) -> Array:
    """As ``as_array``, for data that has to be ordered."""
    array = as_array(value, name, infinite=infinite, tensor=tensor)
    if is_complex(array):
        raise TypeError(f"{name} must be real, but it is complex.")
    return array


def as_weights(value: object) -> Array:
    """Positive, finite numbers, in double precision."""
    weights = as_real(value, "weights").astype(np.float64, copy=False)
    if not weights.size or weights.min() <= 0:
        where = np.argwhere(weights <= 0)[0].tolist() if weights.size else []
        found = (
            f"{f'weights{where}' if where else 'it'} is {weights[tuple(where)]:g}"
            if weights.size
            else "it is empty"
        )
        raise ValueError(
            f"weights must be positive, but {found}. Drop the rows that should not count: with "
            "keep = weights > 0, pass weights[keep], and likewise the groups and the data."
        )
    return weights


def owned(array: Array) -> Array:
    """A read-only copy, which later changes to the caller's array cannot reach.

    A tensor with a gradient is kept itself, so that the steps of an optimiser do reach it.
    """
    if is_tensor(array):
        return array if is_tracked(array) else copy_of(array)
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def as_scalar(value: object, name: str, *, infinite: bool = False, tensor: bool = False) -> Any:
    """A Python float or complex. With ``tensor``, one that is tracked stays a tensor."""
    array = as_array(value, name, infinite=infinite, tensor=tensor)
    if size_of(array) != 1:
        raise ValueError(f"{name} must be one number, but it has shape {tuple(array.shape)}.")
    return reshaped(array, ()) if is_tracked(array) else values_of(array).item()


def as_float(
    value: object,
    name: str,
    *,
    minimum: float = -math.inf,
    infinite: bool = False,
    tensor: bool = False,
) -> float:
    """A real number. One that is traced cannot be refused, so it becomes NaN if it is too small."""
    number = as_scalar(value, name, infinite=infinite, tensor=tensor)
    if isinstance(number, complex) or (is_tensor(number) and is_complex(number)):
        raise TypeError(f"{name} must be real, but it is {number}.")
    is_allowed = minimum == -math.inf or known(number >= minimum)
    if is_allowed is False:
        raise ValueError(f"{name} must be at least {minimum:g}, but it is {to_float(number):g}.")
    return cast(float, number if is_allowed else nan_unless(number >= minimum, number))


def nan_unless(condition: Any, value: Any) -> Any:
    """What takes the place of an error, for a tensor that is traced."""
    return namespace(value).where(condition, value, math.nan)


def as_count(value: object, name: str, *, minimum: float = 0) -> int:
    """A whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, but got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but it is {value}.")
    return int(value)


def as_shape(value: Any) -> Shape:
    """The shape of a point, from a length or a tuple."""
    lengths = as_tuple(value if isinstance(value, Iterable) else [value], "shape")
    return tuple(as_count(n, "shape", minimum=1) for n in lengths)


def as_axes(value: Any) -> tuple[int, ...]:
    """One axis or several, as NumPy takes them."""
    given = as_tuple(value if isinstance(value, Iterable) else [value], "axis")
    return tuple(as_count(i, "axis", minimum=-math.inf) for i in given)


def axes_in(x: Array, axes: Sequence[int], owner: object, name: str) -> tuple[int, ...]:
    """The same counted from 0, or an error if the point has no such axes."""
    own = tuple(i % x.ndim for i in axes if -x.ndim <= i < x.ndim)
    needs(len(set(own)) == len(axes), f"points with the distinct axes {axes}", x, owner, name)
    return own


def as_tuple(values: Iterable[T], name: str, *, empty: bool = False) -> tuple[T, ...]:
    """The items of any iterable."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list or another iterable, but got {values!r}.")
    items = tuple(values)
    if not items and not empty:
        raise ValueError(f"{name} is empty: give at least one.")
    return items


def refuse_other_order(**arguments: Any) -> None:
    """Rows are matched by their places. So pandas' labels must not match them in another way."""
    tables = tuple(filter(None, (if_imported("pandas", name) for name in ("DataFrame", "Series"))))
    indices: dict[str, Any] = {k: v.index for k, v in arguments.items() if isinstance(v, tables)}
    for (first, rows), (name, labels) in itertools.pairwise(indices.items()):
        if not labels.equals(rows) and labels.isin(rows).all():
            raise ValueError(
                f"{name} has the labels of the rows of {first}, but not in their order. Pass "
                f"{name}.loc[{first}.index], or {name}.to_numpy() "
                "to match the rows by their places."
            )


def as_row_values(
    value: Any, name: str, shape: Shape, *, bound: bool = False, tensor: bool = False
) -> Array:
    """One number for each row of a matrix. A column is accepted; a bound may be a scalar."""
    value = value.toarray() if is_sparse(value) else value
    array = as_real(value, name, infinite=True) if bound else as_array(value, name, tensor=tensor)
    rows = shape[0]
    if not array.ndim and (bound or rows == 1):
        array = namespace(array).broadcast_to(array, (rows,))
    if array.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} has shape {tuple(array.shape)}, but A has shape {shape}: "
            f"{name} needs shape {(rows,)}, one entry for each row."
        )
    return owned(reshaped(array, (rows,)))


def as_turns(order: Any, count: int) -> Array:
    """The numbers of some of ``count`` rows."""
    refuse_masked(order, "order")
    turns = np.asarray(order)
    if turns.ndim != 1 or not turns.size or turns.dtype.kind not in "iu":
        raise TypeError(f"order must be a name or a vector of integers, but got {order!r:.60}.")
    if (outside := turns[(turns < 0) | (turns >= count)]).size:
        raise ValueError(f"order holds {outside[0]}, outside the range 0 to {count - 1}.")
    return turns.astype(np.int64)


def as_generator(rng: Seed | None) -> np.random.Generator:
    """A generator from SciPy's ``rng=`` convention."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a NumPy Generator, but got {rng!r}."
        ) from None


def check_function(value: object, name: str) -> None:
    """Refuse what cannot be called."""
    if not callable(value):
        raise TypeError(f"{name} must be callable, but got {value!r}.")


def check_bounds(lower: Array | float, upper: Array | float) -> None:
    """Refuse bounds that no number lies between."""
    if is_traced(lower) or is_traced(upper):
        return
    lower, upper = values_of(lower), values_of(upper)
    crossed = np.greater(lower, upper) | np.equal(lower, np.inf) | np.equal(upper, -np.inf)
    if crossed.any():
        low, high = np.broadcast_arrays(lower, upper)
        where = tuple(int(i) for i in np.argwhere(crossed)[0])
        place = f" at index {_place(where)}" if where else ""
        raise RowError(
            f"lower is {low[where]:g} and upper is {high[where]:g}{place}: "
            "no number lies between them, so the set is empty.",
            where[0] if where else 0,
        )


def wrong_shape(x: Array, shape: Shape, owner: object, name: str = "x") -> ValueError:
    """The error for a point that does not fit. Points are never broadcast."""
    return ValueError(
        f"{name} has shape {tuple(x.shape)}, but {owner!r} takes points of shape {shape}."
    )


def needs(fits: bool, kind: str, x: Array, owner: object, name: str) -> None:
    """Refuse an array that is not of the kind that its owner takes."""
    if not fits:
        raise ValueError(f"{name} has shape {tuple(x.shape)}, but {owner!r} takes {kind}.")


def agreed_shape(owners: Iterable[T], shape_of: Callable[[T], Shape | None]) -> Shape | None:
    """The shape of the points that some sets or operators take, if any of them fixes it."""
    first, shape = None, None
    for owner in owners:
        own = shape_of(owner)
        if shape is None:
            first, shape = owner, own
        elif own is not None and own != shape:
            raise ValueError(
                f"{first!r} takes points of shape {shape}, "
                f"but {owner!r} takes points of shape {own}."
            )
    return shape
