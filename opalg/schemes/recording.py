"""Calling a function once, on symbols, to learn its coefficients."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..boundary import name_of
from .coefficients import Written, as_recorded, read_scheme
from .scheme import Scheme

_ARITHMETIC: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: operator.pos,
}


class _NotLinear(TypeError):
    """Its text completes "it …"."""


class _NoAttribute(_NotLinear, AttributeError):
    """NumPy asks for attributes only to see whether they are there."""


def _refusal(deed: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: object, **options: object) -> NoReturn:
        raise _NotLinear(deed)

    return refuse


class Point:
    """A linear combination of the copies of z and of the results so far, by their numbers."""

    def __init__(self, weights: dict[int, Written]) -> None:
        self._weights: dict[int, Written] = weights

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.dtype == object and other.ndim:
            return np.array([self + each for each in other])
        total = dict(self._weights)
        for j, added in as_symbol(other, "adds a constant to a point")._weights.items():
            value, size = total.get(j, (0, 0))
            total[j] = Written(value + added.value, size + added.size)
        return Point(total)

    def __mul__(self, other: Any) -> Point:
        if isinstance(other, Point) or (
            np.asarray(other).dtype == object and not isinstance(other, numbers.Real)
        ):
            raise _NotLinear("multiplies two points")
        if np.ndim(other) or np.iscomplexobj(other):
            raise _NotLinear("multiplies a point by an array or a complex number")
        weight = as_recorded(other, "The coefficient of a point")
        items = self._weights.items()
        return Point({j: Written(weight * c, abs(float(weight)) * size) for j, (c, size) in items})

    def __truediv__(self, other: Any) -> Point:
        if isinstance(other, Point) or np.ndim(other):
            raise _NotLinear("divides by a point or an array")
        return self * (1 / as_recorded(other, "The divisor of a point"))

    def __neg__(self) -> Point:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def copy(self) -> Point:
        return self

    __radd__, __rmul__, __pos__ = __add__, __mul__, copy

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _ARITHMETIC or method != "__call__" or set(options) - {"out"}:
            raise _NotLinear(f"applies {ufunc.__name__} to a point")
        if inputs[0] is self:
            result = _ARITHMETIC[ufunc](*inputs)
        else:
            result = getattr(self, f"__r{_ARITHMETIC[ufunc].__name__}__")(inputs[0])
        for out in options.get("out", ()):
            out[...] = result
        return result

    def __getattr__(self, name: str) -> NoReturn:
        raise _NoAttribute(f"asks for a point's .{name}")

    __rtruediv__ = _refusal("divides by a point")
    __pow__ = __rpow__ = _refusal("takes a power with a point")
    __abs__ = _refusal("takes the absolute value of a point")
    __matmul__ = __rmatmul__ = _refusal("takes a matrix or inner product with a point")
    __lt__ = __le__ = __gt__ = __ge__ = __bool__ = _refusal("tests the value of a point")
    __eq__ = __ne__ = __lt__
    __float__ = __complex__ = _refusal("turns a point into numbers")
    __getitem__ = __setitem__ = __iter__ = _refusal(
        "reads single entries of a point (with one copy, z is the point)"
    )


def as_symbol(value: Any, deed: str) -> Point:
    """A point, or the 0 with which a sum begins."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Point):
        return value
    if isinstance(value, numbers.Number) and not value:
        return Point({})
    raise _NotLinear(deed)


class Called(NamedTuple):
    """The number of a part, and whether the call was to its adjoint."""

    part: int
    adjoint: bool = False


class _PartSymbol:
    """Stands for a part, and notes the calls that are made to it."""

    def __init__(self, called: Called, copies: int, calls: list[tuple[Called, Point]]) -> None:
        self.called, self.copies, self.calls = called, copies, calls

    def __call__(self, u: Any) -> Point:
        argument = as_symbol(u, "gives a part something other than one of its points")
        self.calls.append((self.called, argument))
        return _unknown(self.copies + len(self.calls) - 1)

    __matmul__ = __call__

    @property
    def T(self) -> _PartSymbol:
        return _PartSymbol(
            Called(self.called.part, not self.called.adjoint), self.copies, self.calls
        )

    H = T


def _unknown(j: int) -> Point:
    return Point({j: Written(Fraction(1), 1.0)})


def record(function: Callable[..., Any], count: int, copies: int) -> tuple[Scheme, list[Called]]:
    """The scheme of ``function(z, *parts)``, and the part in each call."""
    calls, name = list[tuple[Called, Point]](), name_of(function)
    z = _unknown(0) if copies == 1 else np.fromiter(map(_unknown, range(copies)), object)
    try:
        value = function(z, *(_PartSymbol(Called(i), copies, calls) for i in range(count)))
        if value is None:
            raise _NotLinear("returns nothing")
        listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
        image = [
            as_symbol(each, "returns something other than points")
            for each in (value if listed else [value])
        ]
    except _NotLinear as error:
        raise TypeError(
            f"function must be linear in its points, but {name} {error}. It may add points, "
            "multiply them by numbers, and pass them to its parts. Make any other step a part."
        ) from error
    except (TypeError, ValueError) as error:
        if error.__traceback__ is not None and error.__traceback__.tb_next is None:
            raise TypeError(f"function must take z and {count} parts, but {error}.") from None
        raise TypeError(
            f"function must be linear in its points, but {name} failed on symbols that stand for "
            f"them: {error} Make any step that needs their values a part."
        ) from error
    if len(image) != copies:
        raise ValueError(f"copies is {copies}, but {name} returns {len(image)} points.")
    rows = [point._weights for point in (*image, *(u for _, u in calls))]
    if not all(math.isfinite(c.size) for row in rows for c in row.values()):
        raise ValueError(f"function has a coefficient that overflows, in {name}.")
    return read_scheme(rows, copies), [called for called, _ in calls]
