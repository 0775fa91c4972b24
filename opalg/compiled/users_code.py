"""Calling a user's NumPy function on stand-ins.

NumPy hands a call over only if a stand-in is among its arguments, and ``np.asarray`` never does.
So a function that fails as it is gets a second try as a twin: the same code, in a copy of its
surroundings in which ``np.zeros``, ``np.asarray``, ``float``, JAX's functions and their like
know of stand-ins. The function itself and its module are not changed.
"""

import builtins
import contextlib
import copy
import math
import operator
from collections.abc import Callable
from functools import partial
from types import BuiltinMethodType, CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

from ..boundary import UsersErrors, name_of
from ..stand_ins import StandIn, as_given, is_stand_in
from .fingerprints import is_library, names_in
from .refusals import OBJECTIONS, blaming

_MAKERS = np.zeros, np.ones, np.empty, np.full, np.eye, np.identity
_MAKERS_BY_EXAMPLE = np.zeros_like, np.ones_like, np.empty_like, np.full_like
_CONVERTERS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray
_SAME_IN_NUMPY = "sqrt exp expm1 log log2 log10 log1p sin cos tan tanh hypot floor ceil fabs"


def call(adopt: Callable[[Any], Any], function: Any, *arguments: Any, **options: Any) -> Any:
    """Each try gets copies of the stand-ins, which it may overwrite."""

    def attempt(function: Any) -> Any:
        result = function(*map(_copied, arguments), **options)
        return adopt(result) if isinstance(result, jax.Array) else result

    with UsersErrors(*OBJECTIONS):
        return attempt(function)
    with blaming(name_of(function)):
        return attempt(_Twins(adopt).of(function))


def _copied(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(map(_copied, value))
    return copy.copy(value) if isinstance(value, StandIn) else value


def _rebinding(in_place: Any, plain: Any) -> Any:
    def update(self: Any, other: Any) -> Any:
        return plain(self, other) if isinstance(other, StandIn) else in_place(self, other)

    return update


class _UsersArray(np.ndarray[Any, Any]):
    """A view of a user's data, which also takes stand-ins where NumPy would convert them."""

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(np.asarray(self), other)

    def __getitem__(self, index: Any) -> Any:
        for each in index if isinstance(index, tuple) else [index]:
            if isinstance(each, StandIn):
                return each.adopted(np.asarray(self))[index]
        return super().__getitem__(index)

    __iadd__ = _rebinding(np.ndarray.__iadd__, operator.add)
    __isub__ = _rebinding(np.ndarray.__isub__, operator.sub)
    __imul__ = _rebinding(np.ndarray.__imul__, operator.mul)
    __itruediv__ = _rebinding(np.ndarray.__itruediv__, operator.truediv)


class _LikeFloat(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float)

    def __call__(cls, value: Any = 0.0) -> Any:
        return np.multiply(value, 1.0).item() if is_stand_in(value) else float(value)


class _Float(metaclass=_LikeFloat):
    """``float``, as a conversion, as a type to test for, and as NumPy's ``dtype``."""

    dtype = np.dtype(float)


class _Twins:
    """What a twin sees in the place of each thing around the function."""

    def __init__(self, adopt: Callable[[Any], Any]) -> None:
        self.adopt = adopt
        swaps: dict[Any, Any] = {f: partial(self._made, f) for f in (*_MAKERS, *_MAKERS_BY_EXAMPLE)}
        swaps |= {f: partial(self._converted, f) for f in _CONVERTERS}
        swaps[np.arange] = lambda *ends, **options: self.of(np.arange(*ends, **options))
        on_numbers = {
            getattr(math, name): partial(_on_number, getattr(math, name), getattr(np, name))
            for name in _SAME_IN_NUMPY.split()
        }
        self.known: dict[int, Any] = {id(f): new for f, new in (swaps | on_numbers).items()}
        self.known[id(np)] = _Module(np, {f.__name__: new for f, new in swaps.items()})
        self.known[id(math)] = _Module(math, {f.__name__: new for f, new in on_numbers.items()})

    def _made(self, make: Any, *arguments: Any, **options: Any) -> Any:
        if make is np.full and any(map(is_stand_in, arguments)):
            return self._made(np.ones, arguments[0], *arguments[2:], **options) * arguments[1]
        return self.adopt(make(*arguments, **options))

    def _converted(self, convert: Any, value: Any, dtype: Any = None, **options: Any) -> Any:
        if not is_stand_in(value):
            return self.of(convert(value, dtype, **options))
        copies = options.get("copy", convert is np.array)
        return value.astype(value.dtype if dtype is None else dtype, copy=bool(copies))

    def of(self, value: Any) -> Any:
        if id(value) in self.known:
            return self.known[id(value)]
        if _is_from_jax(value):
            return _Jax(value, self.adopt)
        if type(value) is np.ndarray:
            return value.view(_UsersArray)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self.of(value.__func__), self._instance(value.__self__))
        if isinstance(value, BuiltinMethodType) and type(value.__self__) is np.ndarray:
            return getattr(self.of(value.__self__), value.__name__)
        if isinstance(value, partial):
            options = {name: self.of(each) for name, each in value.keywords.items()}
            return partial(self.of(value.func), *map(self.of, value.args), **options)
        return value if isinstance(value, type) else self._instance(value)

    def _function(self, f: FunctionType) -> FunctionType:
        if is_library(f.__module__, f.__code__.co_filename):
            return f
        names = f.__globals__ | {"__builtins__": vars(builtins) | {"float": _Float}}
        cells = tuple(CellType() for _ in f.__closure__ or ())
        twin = self.known[id(f)] = FunctionType(f.__code__, names, f.__name__, None, cells)
        twin.__defaults__ = tuple(map(self.of, f.__defaults__ or ()))
        twin.__kwdefaults__ = f.__kwdefaults__
        names |= {name: self.of(names[name]) for name in names_in(f.__code__) & names.keys()}
        for cell, old in zip(cells, f.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # it is empty until its variable is set
                cell.cell_contents = self.of(old.cell_contents)
        return twin

    def _instance(self, value: Any) -> Any:
        """An object with methods of a user's gets their twins."""
        methods = {
            name: f
            for cls in type(value).__mro__[::-1]
            for name, f in vars(cls).items()
            if isinstance(f, FunctionType) and not is_library(f.__module__, f.__code__.co_filename)
        }
        if id(value) in self.known or not (methods and hasattr(value, "__dict__")):
            return self.known.get(id(value), value)
        cls: Any = type(type(value).__name__, (type(value),), {})
        twin = self.known[id(value)] = object.__new__(cls)
        for name, f in methods.items():
            if getattr(cls, name) is f:
                setattr(cls, name, self.of(f))
        vars(twin).update({name: self.of(each) for name, each in vars(value).items()})
        return twin


def _on_number(plain: Any, of_numpy: Any, *arguments: Any) -> Any:
    return (of_numpy if any(map(is_stand_in, arguments)) else plain)(*arguments)


class _Module(SimpleNamespace):
    """A module, with some of its functions replaced."""

    def __init__(self, module: Any, swaps: dict[str, Any]) -> None:
        super().__init__(**swaps, _module=module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


def _is_from_jax(value: Any) -> bool:
    """Whether it is one of its modules, one of its functions, or a function that it has made."""
    names = (
        type(value).__module__,
        getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", ""),
    )
    is_code = isinstance(value, ModuleType) or (callable(value) and not isinstance(value, type))
    return is_code and any(str(name).partition(".")[0] in ("jax", "jaxlib") for name in names)


class _Jax:
    """A module or a function of JAX's, which is handed the arrays inside the stand-ins."""

    def __init__(self, own: Any, adopt: Callable[[Any], Any]) -> None:
        self._own: Any = own
        self._adopt: Callable[[Any], Any] = adopt

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._own, name)
        return _Jax(value, self._adopt) if _is_from_jax(value) else value

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        def inside(each: Any) -> Any:
            return each.value if is_stand_in(each) else each

        def outside(each: Any) -> Any:
            return as_given(self._adopt(each)) if isinstance(each, jax.Array) else each

        arguments, options = jax.tree.map(inside, (arguments, options))
        return jax.tree.map(outside, self._own(*arguments, **options))
