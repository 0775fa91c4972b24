"""The boundary between users' code and the library's.

Inside, a point is a finite floating array that nobody writes to, and every function returns
a new array. Users' functions get an array that they may overwrite. Their results are checked,
and copied unless nothing else holds them.
"""

import contextlib
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, Move, Shape, like, squared_norm
from .errors import NotFiniteError
from .inputs import as_numbers

_WORTH_SPARING = 4096  # a longer result is not copied if the function has kept no hold of it


def name_of(function: object) -> str:
    """A short name for a user's function."""
    name = getattr(function, "__qualname__", None) or type(function).__name__
    return str(name).rpartition("<locals>.")[2]


def returned_point(
    value: Any, x: Array, function: object, shape: Shape | None = None, *, check_finite: bool = True
) -> Array:
    """A new array holding the point, of x's shape by default, that a user's function returned.

    Without ``check_finite`` it is not searched for NaN.
    """
    if type(value) is not np.ndarray or (
        value.dtype is not x.dtype and value.dtype.kind not in "fc"
    ):
        value = as_numbers(value, f"The result of {name_of(function)}")
    if value.shape != (shape or x.shape):
        raise ValueError(
            f"{name_of(function)} returned shape {value.shape} for a point of shape {x.shape}."
        )
    is_ours = value.size > _WORTH_SPARING and _holders(value) <= _OURS and _owns_its_data(value)
    point: Array = value if is_ours else value.copy()
    if point.dtype is not x.dtype:
        point = like(point, x)
    if check_finite and not math.isfinite(squared_norm(point)) and not np.isfinite(point).all():
        raise NotFiniteError(f"{name_of(function)} returned NaN or infinity.")
    return point


def without_a_copy(function: Callable[[Array], Any], x: Array) -> Any:
    """``function(x)``. It is shown a long x read-only, and gets a copy only if it objects."""
    if x.size > _WORTH_SPARING:
        view = x.view()
        view.flags.writeable = False
        with contextlib.suppress(Exception):  # any other fault is raised again below
            return function(view)
    return function(x.copy())


def _holders(value: object) -> float:
    return sys.getrefcount(value) if hasattr(sys, "getrefcount") else math.nan


# What ``_holders`` says of an argument, and of a view's base, that nobody else has kept.
_OURS = (lambda value: _holders(value))(np.empty(1))
_OUR_BASE = (lambda view: _holders(view.base))(np.empty(1)[:])


def _owns_its_data(value: Array) -> bool:
    if value.base is None:
        return value.flags.owndata and value.flags.carray
    whole = type(value.base) is np.ndarray and value.base.flags.owndata
    return whole and value.flags.carray and _holders(value.base) <= _OUR_BASE


def on_any_shape(method: Callable[..., Any]) -> Callable[..., Any]:
    """PyProximal's functions take flat vectors, though one whose data has a shape takes that."""
    if not hasattr(getattr(method, "__self__", None), "hasgrad"):
        return method

    def call(x: Array, *step: float) -> Any:
        if x.ndim > 1:
            with contextlib.suppress(ValueError):
                return np.reshape(method(x.ravel(), *step), x.shape)
        return method(x, *step)

    call.__qualname__ = name_of(method)
    return call


def guarded(function: Callable[[Array], object]) -> Callable[[Array], Array]:
    """A user's function from a point to a point. It may overwrite its argument."""
    return lambda x: returned_point(function(x), x, function)


def firm_move(function: Callable[[Array], object]) -> Move:
    """A user's map that is like a projection, with the squared distance moved as its decrease."""

    def move(x: Array) -> tuple[Array, float]:
        point = returned_point(function(x.copy()), x, function)
        return point, squared_norm(point - x)

    return move


def guarded_apply(apply: Callable[[Array], Any], shape: Shape | None) -> Move:
    """A user's ``apply``, whose points have this shape, or else that of the argument."""

    def call(x: Array) -> tuple[Array, float]:
        pair = apply(x.copy())
        if not isinstance(pair, tuple | list) or len(pair) != 2 or np.ndim(pair[1]):
            raise TypeError(f"{name_of(apply)} must return a pair: the point and its decrease.")
        point, decrease = returned_point(pair[0], x, apply, shape), pair[1]
        if type(decrease) is not float:
            decrease = float(as_numbers(decrease, f"The decrease of {name_of(apply)}").real)
        if not math.isfinite(decrease):
            raise NotFiniteError(f"{name_of(apply)} returned the decrease {decrease}.")
        return point, decrease

    return call
