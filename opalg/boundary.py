"""The boundary between users' code and the library's.

Inside, a point is a finite floating array that nobody writes to, and every function returns
a new array. Users' functions get an array that they may overwrite. Their results are checked,
and copied unless nothing else holds them.
"""

import math
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from typing_extensions import Self

from .arrays import Array, Move, Shape, has_finite_square, is_finite, like, squared_norm
from .errors import NotFiniteError
from .inputs import as_numbers
from .stand_ins import StandIn, is_demanded

_OUR_CODE = ("opalg", "numpy", "scipy", "numba")  # an error that passed through no other is ours
_OBJECTIONS = (ValueError, TypeError, BufferError, RuntimeError)  # of C code, to a read-only array
WORTH_LENDING = 4096  # entries. A shorter point is copied as quickly as it is made read-only

# The references to an array. Where Python does not count them, none is ever ours alone.
_holders: Callable[[object], float] = getattr(sys, "getrefcount", lambda value: math.nan)
# What that says of a local variable, and of a view's base, if nobody else has kept them.
_ONLY_WE = (lambda: (value := np.empty(1)) is None or _holders(value))()
_ONLY_THE_VIEW = (lambda view: _holders(view.base))(np.empty(1)[:])


def name_of(function: object) -> str:
    """A short name for a user's function."""
    name = getattr(function, "__qualname__", None) or type(function).__name__
    return str(name).rpartition("<locals>.")[2]


def named(function: Any, name: str) -> Any:
    """The function, which messages now call by this name."""
    function.__qualname__ = name
    return function


def guarded(
    function: Callable[..., object],
    step: float | None = None,
    *,
    shape: Shape | None = None,
    finite: bool = True,
) -> Callable[[Array], Array]:
    """x ↦ ``function(x)`` or ``function(x, step)``, as a new array of this shape or that of x.

    The function may overwrite x. Its result is searched for NaN if it has to be ``finite``.
    """

    def call(x: Array) -> Array:
        if isinstance(x, StandIn):
            value = x.calling(function, x, *([] if step is None else [step]))
            return _copied(value, x, function, shape, finite)
        value = function(x) if step is None else function(x, step)
        if (
            type(value) is np.ndarray  # the usual case, at a glance
            and value.dtype is x.dtype
            and value.shape == (shape or x.shape)
            and _holders(value) == _ONLY_WE
            and (flags := value.flags).carray
            and (flags.owndata or _is_only_view(value))
            and (not finite or has_finite_square(value))
        ):
            return value
        return _copied(value, x, function, shape, finite)

    return call


def _is_only_view(value: Array) -> bool:
    """Whether nothing else can reach its memory."""
    is_whole = type(value.base) is np.ndarray and value.base.flags.owndata
    return is_whole and _holders(value.base) == _ONLY_THE_VIEW


def _copied(value: Any, x: Array, function: object, shape: Shape | None, finite: bool) -> Array:
    """Whatever a user's function returned, as a new point; or an error that says what is wrong."""
    if type(value) is not np.ndarray or value.dtype.kind not in "fc":
        value = as_numbers(value, f"The result of {name_of(function)}")
    if value.shape != (shape or x.shape):
        raise ValueError(
            f"{name_of(function)} returned shape {value.shape} for a point of shape {x.shape}."
        )
    point = like(x.adopted(value) if isinstance(x, StandIn) else value.copy(), x)
    if finite and not is_demanded(is_finite(point), shows=True):
        raise NotFiniteError(f"{name_of(function)} returned NaN or infinity.")
    return point


def on_a_copy(function: Callable[[Array], Any], x: Array) -> Any:
    """``function(x)``, which may overwrite its argument."""
    return x.calling(function, x) if isinstance(x, StandIn) else function(x.copy())


def without_a_copy(function: Callable[[Array], Any], x: Array) -> Any:
    """``function(x)``. It is shown a long x read-only, and gets a copy only if it objects."""
    if x.size > WORTH_LENDING and not isinstance(x, StandIn):
        view = x.view()
        view.flags.writeable = False
        with UsersErrors(*_OBJECTIONS):  # any other fault is raised again below
            return function(view)
    return on_a_copy(function, x)


class UsersErrors:
    """Catches what users' code raises, and errors of the given kinds. A fault of ours gets out."""

    def __init__(self, *kinds: type[Exception]) -> None:
        self.kinds = kinds
        self.error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: Any) -> bool:
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(trace))
        is_theirs = any(module.partition(".")[0] not in _OUR_CODE for module in modules)
        if isinstance(error, self.kinds) or (is_theirs and isinstance(error, Exception)):
            self.error = error
        return self.error is not None


def firm_move(value: Callable[[Array], Array]) -> Move:
    """A ``guarded`` map that is like a projection, with the squared distance as its decrease."""

    def move(x: Array) -> tuple[Array, float]:
        point = value(x.copy())
        return point, squared_norm(point - x)

    return move


def guarded_apply(apply: Callable[[Array], Any], shape: Shape | None) -> Move:
    """A user's ``apply``, whose points have this shape, or else that of the argument."""

    def call(x: Array) -> tuple[Array, float]:
        pair = on_a_copy(apply, x)
        if not isinstance(pair, tuple | list) or len(pair) != 2 or np.ndim(pair[1]):
            raise TypeError(f"{name_of(apply)} must return a pair: the point and its decrease.")
        point, decrease = _copied(pair[0], x, apply, shape, True), pair[1]
        if type(decrease) is not float:
            decrease = as_numbers(decrease, f"The decrease of {name_of(apply)}").real.item() + 0.0
        if not is_demanded(abs(decrease) < math.inf):
            raise NotFiniteError(f"{name_of(apply)} returned the decrease {decrease}.")
        return point, decrease

    return call
