"""The boundary between users' code and the library's.

Inside, a point is a finite floating array that nobody writes to, and every function returns
a new array. ``checked`` holds callers to that, and ``guarded`` holds users' functions to it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, like, squared_norm
from .errors import NotFiniteError
from .inputs import as_numbers, as_point

S = TypeVar("S")
T = TypeVar("T")


def checked(method: Callable[[S, Array], T]) -> Callable[[S, ArrayLike], T]:
    """Make a method of a point take any array-like, which its owner's ``_accept`` vets."""

    @functools.wraps(method)
    def public(self: Any, x: ArrayLike) -> T:
        return method(self, self._accept(as_point(x)))

    public.unchecked = method  # type: ignore[attr-defined]
    return public


def unchecked(method: Any) -> Callable[[Array], Any] | None:
    """A bound ``checked`` method without its checks; None for a user's method."""
    function = getattr(method, "__func__", None)
    inner: Any = getattr(function, "unchecked", None)
    # A user's decorator copies attributes: it must not be bypassed.
    own = inner is getattr(function, "__wrapped__", None)
    return MethodType(inner, method.__self__) if own and inner is not None else None


def name_of(function: object) -> str:
    """A short name for a user's function."""
    name = getattr(function, "__qualname__", None) or type(function).__name__
    return str(name).rpartition("<locals>.")[2]


def returned_point(value: object, x: Array, function: object) -> Array:
    """A new array holding the point that a user's function returned for ``x``."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fc":
        value = as_numbers(value, f"The result of {name_of(function)}")
    if value.shape != x.shape:
        raise ValueError(
            f"{name_of(function)} returned shape {value.shape} for a point of shape {x.shape}."
        )
    point = like(np.array(value), x)
    if not math.isfinite(squared_norm(point)) and not np.isfinite(point).all():
        raise NotFiniteError(f"{name_of(function)} returned NaN or infinity.")
    return point


def guarded(function: Callable[[Array], object]) -> Callable[[Array], Array]:
    """A user's map of points, which may write to its argument or reuse its result."""
    return lambda x: returned_point(function(x.copy()), x, function)


def guarded_apply(apply: Callable[[Array], Any]) -> Callable[[Array], tuple[Array, float]]:
    """As ``guarded``, for a user's ``apply``."""

    def call(x: Array) -> tuple[Array, float]:
        pair = apply(x.copy())
        if not isinstance(pair, tuple | list) or len(pair) != 2 or np.ndim(pair[1]):
            raise TypeError(f"{name_of(apply)} must return a pair: the point and its decrease.")
        point, decrease = returned_point(pair[0], x, apply), float(np.real(pair[1]))
        if not math.isfinite(decrease):
            raise NotFiniteError(f"{name_of(apply)} returned the decrease {decrease}.")
        return point, decrease

    return call
