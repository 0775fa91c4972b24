"""The stand-in: one of JAX's arrays, which behaves as one of NumPy's does.

It has NumPy's rules for types, it can be written to, and its views write through to it.
"""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..inputs import if_imported, is_sparse
from ..stand_ins import CannotCompile, StandIn
from . import loops, users_code
from .numpy_on_jax import WRITING, assigned, available, counterpart, sparse_product
from .selections import UNKNOWN_LENGTH, Selection, entries_of, widened

_BRANCHES = (
    "branches on a point or a parameter, by if, while, max or min. Use np.where, np.maximum or "
    "np.minimum instead."
)
_NEEDS_VALUES = (
    "builds an array from the entries of a point, or hands a point to code other than NumPy's. "
    "Work on whole arrays, or join entries with np.stack."
)
_PYTHON_TYPES = {"f": float, "i": int, "u": int, "c": complex, "b": np.dtype(bool)}
_ABOUT_MEMORY = "copy", "subok", "casting", "kind"  # options that mean nothing to a stand-in
_REARRANGING = {np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.flip}
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack}
_JOINING |= {np.linalg.multi_dot}
_REDUCING: dict[Any, Any] = {
    np.add: np.sum,
    np.maximum: np.max,
    np.minimum: np.min,
    np.multiply: np.prod,
}
_SCATTERING = {np.add: "add", np.subtract: "subtract", np.maximum: "max", np.minimum: "min"}
_METHODS = """all any argmax argmin argpartition argsort clip conj conjugate cumprod cumsum diagonal
    dot max mean min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take
    trace var"""


class Traced(NDArrayOperatorsMixin, StandIn):
    """One that ``is_number`` stands for a Python number, which leaves an array's type as it is."""

    square: Traced | None = None  # of a length, so that its square need not wait for the root

    # Of a view: the value of its base when it last looked, and how it lies in that.
    seen: Any
    read: Callable[[Any], Any]
    write: Callable[[Any, Any], Any]

    def __init__(self, value: Any, *, is_number: bool = False) -> None:
        self.held, self.is_number = value, is_number
        self.shape, self.ndim, self.size = value.shape, value.ndim, value.size
        self.dtype = np.dtype(value.dtype)
        self.base: Traced | None = None  # if it is a view
        self.index: Any = NotImplemented  # if it is a view by one

    # Its value, and its views.

    @property
    def value(self) -> Any:
        """JAX's array."""
        if self.base is not None and (whole := self.base.value) is not self.seen:
            self.held, self.seen = self.read(whole), whole
        return self.held

    def overwrite(self, values: Any) -> None:
        new = jnp.broadcast_to(_as_type(values, self.dtype), self.shape)
        if self.base is not None:
            self.base.overwrite(self.write(self.base.value, new))
            self.seen = self.base.value
        self.held = new

    def _view(self, read: Callable[[Any], Any], write: Callable[[Any, Any], Any]) -> Traced:
        """``write(whole, part)`` gives the whole with a new part. One entry is a copy."""
        view = Traced(read(self.value), is_number=self.is_number)
        if view.ndim:
            view.base, view.seen, view.read, view.write = self, self.value, read, write
        view.is_number &= not view.ndim
        return view

    def _rearranged(self, function: Any, *arguments: Any, **options: Any) -> Traced:
        def write(whole: Any, part: Any) -> Any:
            order = function(
                np.arange(self.size).reshape(self.shape), *arguments, **options
            ).ravel()
            is_same = (np.diff(order) > 0).all()
            return (part if is_same else part.ravel()[order.argsort()]).reshape(self.shape)

        arrange = getattr(jnp, function.__name__)
        return self._view(lambda whole: arrange(whole, *arguments, **options), write)

    def __getitem__(self, index: Any) -> Any:
        if (mask := _mask_in(index)) is not None:
            return Selection(self.copy(), mask)
        parts = index if isinstance(index, tuple) else (index,)
        at = _index(index)
        if all(i is None or i is ... or isinstance(i, numbers.Integral | slice) for i in parts):
            view = self._view(
                lambda whole: whole[at], lambda whole, part: assigned(whole, at, part)
            )
            view.index = index
            return view
        return Traced(self.value[at])

    def __setitem__(self, index: Any, values: Any) -> None:
        if (mask := _mask_in(index)) is not None:
            values = entries_of(values, mask, self.ndim)
            self.overwrite(_array(np.where(widened(mask, self), values, self)))
        elif not (isinstance(values, Traced) and values.base is self and values.index is index):
            # In ``x[i] += y`` Python assigns a view that has been written to already.
            self.overwrite(
                assigned(self.value, _index(index), _as_type(_array(values), self.dtype))
            )

    @property
    def real(self) -> Traced:
        if self.dtype.kind != "c":
            return self
        return self._view(jnp.real, lambda whole, part: jax.lax.complex(part, whole.imag))

    @property
    def imag(self) -> Traced:
        return self._view(jnp.imag, lambda whole, part: jax.lax.complex(whole.real, part))

    # The methods of an array. Those in ``_METHODS`` are added below.

    def reshape(self, *shape: Any, order: str = "C") -> Traced:
        return self._rearranged(np.reshape, shape[0] if len(shape) == 1 else shape, order=order)

    def transpose(self, *axes: Any) -> Traced:
        return self._rearranged(np.transpose, axes[0] if len(axes) == 1 else axes or None)

    T = property(transpose)
    flat = property(lambda self: self.ravel())

    def flatten(self, order: str = "C") -> Traced:
        return Traced(self.value.ravel(order))

    def copy(self, order: str = "C") -> Traced:
        return Traced(self.value, is_number=self.is_number)

    def __deepcopy__(self, memo: object = None) -> Traced:
        return self.copy()

    __copy__ = __deepcopy__

    def astype(self, dtype: Any, order: str = "K", *, copy: bool = True) -> Traced:
        if available(dtype) == self.dtype:
            return self.copy() if copy else self
        return Traced(_as_type(self.value, available(dtype)))

    def item(self) -> Traced:
        return self if self.is_number else Traced(_widest(self.value.reshape(())), is_number=True)

    def fill(self, value: Any) -> None:
        self.overwrite(_array(value))

    def sort(self, axis: int = -1, kind: str | None = None) -> None:
        self.overwrite(jnp.sort(self.value, axis))

    def setflags(self, write: bool) -> None:
        """Whoever may write to a stand-in is given a copy."""

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Traced]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<stand-in of shape {self.shape}>" if self.ndim else "<number>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    # What needs its values.

    def __bool__(self) -> bool:
        raise CannotCompile(_BRANCHES)

    def _refuse(self, *arguments: object) -> NoReturn:
        raise CannotCompile(_NEEDS_VALUES)

    __float__ = __int__ = __complex__ = __index__ = __reduce_ex__ = tolist = _refuse

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """A sparse matrix hands its product over to what it takes for an array of one object."""
        if sys._getframe(1).f_code.co_name != "_matmul_dispatch":
            self._refuse()
        return np.empty((), object)

    # NumPy's functions.

    def __mul__(self, other: Any) -> Any:
        return super().__matmul__(other) if _is_old_matrix(other) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return super().__rmatmul__(other) if _is_old_matrix(other) else super().__rmul__(other)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(map(_has_own_rules, inputs)):
            return NotImplemented
        if any(isinstance(each, np.ndarray) and each.dtype == object for each in inputs):
            return ufunc(*(_as_object(each) if each is self else each for each in inputs))
        if method == "__call__":
            (out, *_), where = options.pop("out", [None]), options.pop("where", True)
            return _stored(_applied(ufunc, inputs, options.get("dtype")), out, where)
        if method == "reduce" and ufunc in _REDUCING:
            return _REDUCING[ufunc](*inputs, **{"axis": 0, **options})
        if method == "outer":
            return ufunc(
                np.reshape(inputs[0], np.shape(inputs[0]) + (1,) * np.ndim(inputs[1])), inputs[1]
            )
        if method == "at" and ufunc in _SCATTERING and inputs[0] is self:
            scatter = getattr(self.value.at[_index(inputs[1])], _SCATTERING[ufunc])
            return self.overwrite(scatter(_as_type(_array(inputs[2]), self.dtype)))
        return _wrapped(getattr(_needed(ufunc), method)(*map(_array, inputs), **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if Selection in types:
            return NotImplemented
        options = {name: value for name, value in options.items() if name not in _ABOUT_MEMORY}
        if options.get("order") != "F" or function not in _REARRANGING:
            options.pop("order", None)
        if function in _REARRANGING:
            return self._rearranged(function, *arguments[1:], **options)
        if function in (np.real, np.imag):
            return getattr(self, function.__name__)
        if function in (np.nonzero, np.flatnonzero, np.where) and len(arguments) == 1:
            return self._places(function is np.flatnonzero)
        if function is np.where:
            return _chosen(*arguments)
        out, (first, *others) = options.pop("out", None), arguments
        given = [list(map(_array, first)) if function in _JOINING else _argument(first)]
        given += map(_argument, others)
        named = {name: _argument(value) for name, value in options.items()}
        result = _wrapped(_needed(function)(*given, **named))
        return _stored(result, arguments[0] if function in WRITING else out, True)

    def _places(self, is_flat: bool) -> Any:
        mask = np.not_equal(self.reshape(-1) if is_flat else self, 0)
        places = tuple(
            Selection(adopted(each), mask, is_places=True) for each in np.indices(mask.shape)
        )
        return places[0] if is_flat else places

    # What NumPy has no word for.

    def adopted(self, value: Any) -> Traced:
        return adopted(value)

    def calling(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return users_code.call(adopted, function, *arguments, **options)

    def by_numpy(self, function: Callable[[Any], Any], like: Any) -> Traced:
        return Traced(loops.in_python(function, self.value, like))

    def folded(self, step: Callable[..., Any], start: Any, arrays: Sequence[Any]) -> Any:
        first, each = to_jax(start), on_jax(step)

        def scanned(value: Any, rows: Any) -> tuple[Any, None]:
            return loops.like_start(each(value, *rows), first), None

        return from_jax(jax.lax.scan(scanned, first, to_jax(list(arrays)))[0])

    def settled(self, newton: Callable[[Any], tuple[Any, Any]], start: float, most: int) -> Any:
        return from_jax(loops.newton_root(on_jax(newton), start, most))


def _as_method(function: Any) -> Any:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


for _name in _METHODS.split():
    setattr(Traced, _name, _as_method(getattr(np, _name)))


def adopted(value: Any) -> Traced:
    """A new stand-in for an array, a number or another stand-in."""
    return Traced(jnp.asarray(_array(value)), is_number=_is_number(value))


def from_jax(values: Any) -> Any:
    """Stand-ins for nested tuples of JAX's arrays. One with no axis is taken for a number."""
    return jax.tree.map(lambda v: Traced(jnp.asarray(v), is_number=not np.ndim(v)), values)


def to_jax(values: Any) -> Any:
    """The reverse."""
    return jax.tree.map(lambda value: jnp.asarray(_array(value)), values)


def on_jax(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of stand-ins, as one of JAX's arrays."""
    return lambda *arguments: to_jax(function(*from_jax(arguments)))


def _wrapped(result: Any) -> Any:
    return jax.tree.map(lambda v: Traced(v) if isinstance(v, jax.Array) else v, result)


def _array(value: Any) -> Any:
    """An array of JAX's or of NumPy's, for anything that NumPy would take for one."""
    if isinstance(value, Traced):
        return value.value
    if isinstance(value, jax.Array):
        return value
    if isinstance(value, list | tuple) and any(
        isinstance(v, Traced | jax.Array) for v in _flattened(value)
    ):
        return jnp.stack([jnp.asarray(_array(each)) for each in value])
    is_fraction = isinstance(value, numbers.Rational) and not isinstance(value, numbers.Integral)
    # JAX remembers an array by its identity, in the precision in which it first met it.
    return np.asarray(float(value) if is_fraction else value).view()


def _flattened(items: Sequence[Any]) -> Iterator[Any]:
    for item in items:
        yield from _flattened(item) if isinstance(item, list | tuple) else [item]


def _argument(value: Any) -> Any:
    """A list is an array. So is a tuple, unless it could be a shape or some axes."""
    if isinstance(value, tuple) and all(isinstance(v, numbers.Integral) for v in _flattened(value)):
        return value
    return _array(value) if isinstance(value, Traced | np.ndarray | list | tuple) else value


def _index(index: Any) -> Any:
    if isinstance(index, tuple):
        return tuple(map(_index, index))
    is_open = isinstance(index, slice) and Traced in map(type, (index.start, index.stop))
    if is_open or isinstance(index, Selection):
        raise CannotCompile(UNKNOWN_LENGTH)
    return _array(index) if isinstance(index, Traced | list | np.ndarray) else index


def _mask_in(index: Any) -> Any:
    """The mask, if an index is one that is not known yet, or is the places where one holds."""
    first = index[0] if isinstance(index, tuple) and index else index
    if isinstance(first, Selection) and first.is_places:
        return first.mask
    return index if isinstance(index, Traced) and index.dtype == bool else None


def _is_number(value: Any) -> bool:
    if isinstance(value, Traced):
        return value.is_number
    return isinstance(value, numbers.Number) and not isinstance(value, np.generic)


def _is_old_matrix(value: Any) -> bool:
    """For these ``*`` is the product of matrices."""
    return isinstance(value, if_imported("scipy.sparse", "spmatrix") or ())


def _has_own_rules(value: Any) -> bool:
    return hasattr(type(value), "__array_ufunc__") and not isinstance(value, np.ndarray | Traced)


def _as_object(value: Traced) -> Any:
    box = np.empty((), object)
    box[()] = value
    return box


def _as_type(value: Any, dtype: Any) -> Any:
    with np.errstate(over="ignore"):  # a vast bound is infinite in single precision
        return value if value.dtype == dtype else value.astype(dtype)


def _widest(value: Any) -> Any:
    return _as_type(value, available(_PYTHON_TYPES[value.dtype.kind]))


def _needed(function: Any) -> Any:
    if (found := counterpart(function)) is None:
        raise CannotCompile(f"calls {function.__name__}, which JAX lacks. Use other functions.")
    return found


def _applied(ufunc: Any, inputs: Sequence[Any], dtype: Any) -> Any:
    """With the types that NumPy would choose."""
    if ufunc is np.matmul and any(map(is_sparse, inputs)):
        a, b = inputs
        return Traced(
            sparse_product(a, b.value) if is_sparse(a) else sparse_product(b.T, a.value.T).T
        )
    if ufunc is np.multiply and inputs[0] is inputs[1] and inputs[0].square is not None:
        return inputs[0].square
    arrays, are_numbers = list(map(_array, inputs)), list(map(_is_number, inputs))
    kinds = [
        _PYTHON_TYPES[a.dtype.kind] if is_number and not all(are_numbers) else np.dtype(a.dtype)
        for a, is_number in zip(arrays, are_numbers, strict=True)
    ]
    types = ufunc.resolve_dtypes(
        (*(kinds if dtype is None else [np.dtype(dtype)] * ufunc.nin), *[None] * ufunc.nout)
    )
    given = [_as_type(a, available(t)) for a, t in zip(arrays, types, strict=False)]
    if ufunc is np.power and isinstance(inputs[1], numbers.Real) and inputs[1] in (2, 3, 0.5):
        result = (
            _needed(np.sqrt)(given[0]) if inputs[1] == 0.5 else given[0] ** round(float(inputs[1]))
        )
    else:
        result = _needed(ufunc)(*given)
    result = jax.tree.map(partial(Traced, is_number=all(are_numbers)), result)
    if ufunc is np.sqrt and result.is_number:
        result.square = inputs[0]
    return result


def _chosen(condition: Any, *pair: Any) -> Traced:
    """``np.where``. A choice between two numbers is a number."""
    arrays, are_numbers = list(map(_array, pair)), list(map(_is_number, pair))
    kinds = (
        a.dtype.type(0).item() if is_one else a.dtype
        for a, is_one in zip(arrays, are_numbers, strict=True)
    )
    dtype = available(np.result_type(*kinds))
    result: Any = jnp.where(_array(condition), *(_as_type(a, dtype) for a in arrays))
    return Traced(result, is_number=all(are_numbers) and not result.ndim)


def _stored(result: Any, out: Any, where: Any) -> Any:
    """In ``out``, if that is given. Python's ``a += b`` does not change a number in place."""
    if out is None or not np.ndim(out):
        return result
    if not isinstance(out, Traced):
        raise CannotCompile("writes a point into an array of its own. Make a new array instead.")
    out.overwrite((result if where is True else _chosen(where, result, out)).value)
    return out
