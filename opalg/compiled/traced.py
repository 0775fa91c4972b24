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

from ..inputs import if_imported
from ..stand_ins import CannotCompile, StandIn
from . import loops, operands, users_code
from .numpy_on_jax import WRITING, assigned, available
from .operands import argument_of, array_of, as_type, index_of, mask_in
from .selections import Selection, entries_of, widened

_BRANCHES = (
    "branches on a point or a parameter, by if, while, max or min. Use np.where, np.maximum or "
    "np.minimum instead."
)
_NEEDS_VALUES = (
    "builds an array from the entries of a point, or hands a point to code other than NumPy's. "
    "Work on whole arrays, or join entries with np.stack."
)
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
        new = jnp.broadcast_to(as_type(values, self.dtype), self.shape)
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
            places = np.arange(self.size).reshape(self.shape)
            order = function(places, *arguments, **options).ravel()
            is_same = (np.diff(order) > 0).all()
            return (part if is_same else part.ravel()[order.argsort()]).reshape(self.shape)

        arrange = getattr(jnp, function.__name__)
        return self._view(lambda whole: arrange(whole, *arguments, **options), write)

    def __getitem__(self, index: Any) -> Any:
        if (mask := mask_in(index)) is not None:
            return Selection(self.copy(), mask)
        parts = index if isinstance(index, tuple) else (index,)
        at = index_of(index)
        if all(i is None or i is ... or isinstance(i, numbers.Integral | slice) for i in parts):
            view = self._view(
                lambda whole: whole[at], lambda whole, part: assigned(whole, at, part)
            )
            view.index = index
            return view
        return Traced(self.value[at])

    def __setitem__(self, index: Any, values: Any) -> None:
        if (mask := mask_in(index)) is not None:
            values = entries_of(values, mask, self.ndim)
            self.overwrite(array_of(np.where(widened(mask, self), values, self)))
        elif not (isinstance(values, Traced) and values.base is self and values.index is index):
            # In ``x[i] += y`` Python assigns a view that has been written to already.
            self.overwrite(
                assigned(self.value, index_of(index), as_type(array_of(values), self.dtype))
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
        return Traced(as_type(self.value, available(dtype)))

    def item(self) -> Traced:
        return (
            self
            if self.is_number
            else Traced(operands.as_widest(self.value.reshape(())), is_number=True)
        )

    def fill(self, value: Any) -> None:
        self.overwrite(array_of(value))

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
            a, b = inputs
            return ufunc(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)
        if method == "at" and ufunc in _SCATTERING and inputs[0] is self:
            scatter = getattr(self.value.at[index_of(inputs[1])], _SCATTERING[ufunc])
            return self.overwrite(scatter(as_type(array_of(inputs[2]), self.dtype)))
        return _wrapped(getattr(operands.needed(ufunc), method)(*map(array_of, inputs), **options))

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
        given = [list(map(array_of, first)) if function in _JOINING else argument_of(first)]
        given += map(argument_of, others)
        named = {name: argument_of(value) for name, value in options.items()}
        result = _wrapped(operands.needed(function)(*given, **named))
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
    return Traced(jnp.asarray(array_of(value)), is_number=operands.is_number(value))


def from_jax(values: Any) -> Any:
    """Stand-ins for nested tuples of JAX's arrays. One with no axis is taken for a number."""
    return jax.tree.map(lambda v: Traced(jnp.asarray(v), is_number=not np.ndim(v)), values)


def to_jax(values: Any) -> Any:
    """The reverse."""
    return jax.tree.map(lambda value: jnp.asarray(array_of(value)), values)


def on_jax(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of stand-ins, as one of JAX's arrays."""
    return lambda *arguments: to_jax(function(*from_jax(arguments)))


def _wrapped(result: Any) -> Any:
    return jax.tree.map(lambda v: Traced(v) if isinstance(v, jax.Array) else v, result)


def _is_old_matrix(value: Any) -> bool:
    """For these ``*`` is the product of matrices."""
    return isinstance(value, if_imported("scipy.sparse", "spmatrix") or ())


def _has_own_rules(value: Any) -> bool:
    return hasattr(type(value), "__array_ufunc__") and not isinstance(value, np.ndarray | Traced)


def _as_object(value: Traced) -> Any:
    box = np.empty((), object)
    box[()] = value
    return box


def _applied(ufunc: Any, inputs: Sequence[Any], dtype: Any) -> Any:
    """A function of numbers alone gives a number."""
    if ufunc is np.multiply and inputs[0] is inputs[1] and inputs[0].square is not None:
        return inputs[0].square
    wrap = partial(Traced, is_number=all(map(operands.is_number, inputs)))
    result = jax.tree.map(wrap, operands.applied(ufunc, inputs, dtype))
    if ufunc is np.sqrt and result.is_number:
        result.square = inputs[0]
    return result


def _chosen(condition: Any, one: Any, other: Any) -> Traced:
    """So does a choice between two numbers."""
    result = operands.chosen(condition, one, other)
    return Traced(result, is_number=not result.ndim and all(map(operands.is_number, (one, other))))


def _stored(result: Any, out: Any, where: Any) -> Any:
    """In ``out``, if that is given. Python's ``a += b`` does not change a number in place."""
    if out is None or not np.ndim(out):
        return result
    if not isinstance(out, Traced):
        raise CannotCompile("writes a point into an array of its own. Make a new array instead.")
    out.overwrite((result if where is True else _chosen(where, result, out)).value)
    return out
