"""What a formula needs in order to serve both an array, and a stand-in for one.

A step is compiled by calling it once on a stand-in, which has a shape and a type but no values.
NumPy's functions work on it, and Python's ``if``, ``min`` and ``max`` do not. Each function here
takes the place of one of those, and is about as quick on plain numbers.
"""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import reduce
from operator import and_
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_DEMANDS: ContextVar[list[Any] | None] = ContextVar("demands", default=None)
_ADOPT: ContextVar[Callable[[Any], Any] | None] = ContextVar("adopt", default=None)


class CannotCompile(TypeError):
    """Its text completes "it …", and ends with a remedy."""


class StandIn:
    """What NumPy has no word for. ``compiled/traced.py`` has the rest."""

    @abstractmethod
    def adopted(self, value: Any) -> Any:
        """A new stand-in for an array, a number or another stand-in."""

    @abstractmethod
    def calling(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """The result of a user's function, which may overwrite its arguments."""

    @abstractmethod
    def by_numpy(self, function: Callable[[Any], Any], like: Any) -> Any:
        """``function(self)``, for which the compiled code returns to Python."""

    @abstractmethod
    def folded(self, step: Callable[..., T], start: T, arrays: Sequence[Any]) -> T:
        """``value = step(value, *rows)`` for the rows of some arrays in turn, as one loop."""

    @abstractmethod
    def settled(self, newton: Callable[[Any], tuple[Any, Any]], start: float, most: int) -> Any:
        """The loop of the function ``settled``."""


def is_stand_in(value: object) -> bool:
    """For code that goes on to use it as an array, which a type checker would not allow."""
    return isinstance(value, StandIn)


def surely(condition: Any) -> bool:
    """Whether it is known to hold. Code after such a short cut must be right in either case."""
    return condition is True or condition is np.True_


def opposite(condition: Any) -> Any:
    """``not condition``."""
    return condition ^ True


def choose(condition: Any, one: Any, other: Any) -> Any:
    """``one if condition else other``, where both have been worked out."""
    if condition is True or condition is np.True_:
        return one
    return (
        other if condition is False or condition is np.False_ else np.where(condition, one, other)
    )


def larger(a: Any, b: Any) -> Any:
    """``max(a, b)``."""
    is_b = b > a
    return a if is_b is False else b if is_b is True else choose(is_b, b, a)


def smaller(a: Any, b: Any) -> Any:
    """``min(a, b)``."""
    is_b = b < a
    return a if is_b is False else b if is_b is True else choose(is_b, b, a)


def root(a: Any) -> Any:
    """``math.sqrt(a)``."""
    return math.sqrt(a) if isinstance(a, float) else np.sqrt(a)


def settled(newton: Callable[[Any], tuple[Any, Any]], start: float, most: int) -> Any:
    """A root, from a function that gives Newton's next value and whether this one will do."""
    value = start
    for _ in range(most):
        following, will_do = newton(value)
        if isinstance(will_do, StandIn):
            return will_do.settled(newton, start, most)
        if will_do:
            break
        value = following
    return value


def is_demanded(condition: Any, *, shows: bool = False) -> bool:
    """Whether it holds. One that is not known yet is noted, for the compiled code to check.

    If a fault nearly always ``shows`` in the residual, as NaN does, not every step is checked.
    """
    if not isinstance(condition, StandIn):
        return bool(condition)
    if (noted := _DEMANDS.get()) is not None:
        noted.append((condition, shows))
    return True


@contextlib.contextmanager
def demands(*, thorough: bool = True) -> Iterator[Callable[[], Any]]:
    """It gives a function that says whether all holds that was demanded inside."""
    noted: list[tuple[Any, bool]] = []
    token = _DEMANDS.set(noted)
    try:
        yield lambda: reduce(and_, (each for each, shows in noted if thorough or not shows), True)
    finally:
        _DEMANDS.reset(token)


def refuse_stand_in(x: object, why: str) -> None:
    """For a formula that needs the values of its point."""
    if isinstance(x, StandIn):
        raise CannotCompile(why)


@contextlib.contextmanager
def adopting(adopt: Callable[[Any], Any]) -> Iterator[None]:
    """Inside, ``as_given`` is this function, which makes stand-ins of the compiler's own values."""
    token = _ADOPT.set(adopt)
    try:
        yield
    finally:
        _ADOPT.reset(token)


def as_given(value: Any) -> Any:
    """A caller's argument. One that was worked out from a parameter by JAX becomes a stand-in."""
    return value if (adopt := _ADOPT.get()) is None else adopt(value)
