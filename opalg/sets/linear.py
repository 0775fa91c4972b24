"""Sets given by one linear equation or inequality."""

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array, Move, as_python, dot, double, in_turn, like, norm
from ..inputs import as_float, as_point, as_scalar, check_bounds, owned
from ..kernels.linalg.matrices import LARGEST_NORM, SMALLEST_NORM, out_of_range
from ..kernels.sweeps.rows import Rows
from ..stand_ins import StandIn, is_demanded, larger, smaller
from ..values import immutable
from .base import AffineSet, BuiltInSet, ConvexSet, Set, SetTraits, built_in_form, projection_step

_WRITTEN_OUT = 8  # a compiled step makes a loop of more rows than this, or it would compile slowly


def _onto_row(
    normal: Array, scale: float, miss: Callable[[complex], complex], x: Array
) -> tuple[Array, float]:
    """``scale`` is 1 / ‖normal‖, and ``miss`` says what a value of the row lacks."""
    length = miss(as_python(dot(normal, x))) * scale
    point = normal * (length * scale)
    if point.dtype is not x.dtype:
        return like(point + x, x), abs(length) * abs(length)
    point += x
    return point, (length * length.conjugate()).real


def _miss_of_bounds(lower: float, upper: float, value: complex) -> Any:
    return smaller(larger(value.real, lower), upper) - value.real


@immutable
class _OneRow(BuiltInSet):
    """P(x) = x + (miss / ‖a‖²) conj(a), where the miss is what sum(a * x) lacks."""

    a: Array
    _scale: float = attrs.field(eq=False, repr=False)

    def _store_normal(self, a: ArrayLike) -> None:
        normal = owned(as_point(a, "a"))
        size = norm(double(normal))
        if not is_demanded(size > 0):
            raise ValueError("a is all zeros, so it is not the normal of a hyperplane.")
        if not is_demanded((size > SMALLEST_NORM) & (size < LARGEST_NORM)):
            raise out_of_range("a", size)
        self._store(a=normal, _scale=1 / size)

    @abstractmethod
    def _miss(self, value: complex) -> complex: ...

    @cached_property
    def _normal(self) -> Array:
        return double(self.a).conj()

    def _move(self, x: Array) -> tuple[Array, float]:
        return _onto_row(self._normal, self._scale, self._miss, x)

    @property
    def _traits(self) -> SetTraits:
        return SetTraits(self.a.shape, EPSILON[self.a.dtype.char])


@immutable
class Hyperplane(_OneRow, AffineSet):
    """The points with ``sum(a * x) = b``, like a row of ``A x = b``.

    Parameters
    ----------
    a : array_like
        Real or complex, not all zeros, with the shape of the points.
    b : number

    Examples
    --------
    >>> Hyperplane([1, 1], 3).project([1, 0])
    array([2., 1.])
    """

    b: complex

    def __init__(self, a: ArrayLike, b: ArrayLike, *, name: str | None = None) -> None:
        self._store_normal(a)
        self._store(b=as_scalar(b, "b"), name=name)

    def _miss(self, value: complex) -> complex:
        return self.b - value


@immutable
class HalfSpace(_OneRow, ConvexSet):
    """The points with ``sum(a * x) ≤ b``. For complex data the real part is bounded.

    Examples
    --------
    >>> HalfSpace([1, 1], 0).project([2, 1])
    array([ 0.5, -0.5])
    """

    b: float

    def __init__(self, a: ArrayLike, b: ArrayLike, *, name: str | None = None) -> None:
        self._store_normal(a)
        self._store(b=as_float(b, "b", infinite=True), name=name)
        if not is_demanded(self.b > -math.inf):
            raise ValueError("b is -inf: no number is below it, so the set is empty.")

    def _miss(self, value: complex) -> Any:
        return smaller(self.b - value.real, 0.0)


@immutable
class Slab(_OneRow, ConvexSet):
    """The points with ``lower ≤ sum(a * x) ≤ upper``. For complex data the real part is bounded.

    Examples
    --------
    >>> Slab([1, 0], -1, 1).project([3, 5])
    array([1., 5.])
    """

    lower: float
    upper: float

    def __init__(
        self, a: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, name: str | None = None
    ) -> None:
        self._store_normal(a)
        low, high = as_float(lower, "lower", infinite=True), as_float(upper, "upper", infinite=True)
        check_bounds(low, high)
        self._store(lower=low, upper=high, name=name)

    def _miss(self, value: complex) -> Any:
        return _miss_of_bounds(self.lower, self.upper, value)


class Row(NamedTuple):
    """``sum(a * x) = lower`` if ``upper`` is None, else ``lower ≤ Re sum(a * x) ≤ upper``."""

    a: Array
    lower: Any
    upper: float | None


def row_of(M: Set) -> Row | None:
    """The set as a row of a matrix, if it is one."""
    match built_in_form(M):
        case Hyperplane(a=a, b=b):
            return Row(a, b, None)
        case HalfSpace(a=a, b=upper):
            return Row(a, -math.inf, upper)
        case Slab(a=a, lower=lower, upper=upper):
            return Row(a, lower, upper)
    return None


def rows_of(rows: list[Row]) -> Rows:
    """Single rows as one system, on flattened points."""
    normals, lower, upper = zip(*rows, strict=True)
    A, b = np.stack([a.ravel() for a in normals]), double(np.array(lower))
    tops = [low if top is None else top for low, top in zip(lower, upper, strict=True)]
    return Rows(A, b, None if set(upper) == {None} else np.array(tops))


def stacked_sweep(sets: Sequence[Set]) -> Move:
    """The projections onto single rows in turn, as one sweep."""
    singly = partial(in_turn, list(map(projection_step, sets)))
    distinct = {id(M): row_of(M) for M in sets}  # a repeated row is stored once
    numbers = {key: i for i, key in enumerate(distinct)}
    order = np.array([numbers[id(M)] for M in sets], np.uint32)
    rows = list(filter(None, distinct.values()))
    if any(isinstance(value, StandIn) for row in rows for value in row):
        return singly
    # Among inequalities an equation is two equal bounds, which hold for real parts only.
    real_only = len({row.upper is None for row in rows}) == 2
    if real_only and any(np.iscomplexobj(value) for row in rows for value in (row.a, row.lower)):
        return singly
    sweep = (system := rows_of(rows)).prepare(order, 1.0)

    def move(x: Array) -> tuple[Array, float]:
        if real_only and x.dtype.kind == "c":
            return singly(x)
        if isinstance(x, StandIn):
            return singly(x) if len(sets) <= _WRITTEN_OUT else _in_one_loop(system, order, x)
        point, decrease = sweep(x.ravel())
        return point.reshape(x.shape), decrease

    return move


def _in_one_loop(rows: Rows, order: Array, x: Any) -> tuple[Array, float]:
    """The same sweep, on a stand-in."""

    def step(so_far: tuple[Array, float], i: Any) -> tuple[Array, float]:
        a, scale, low = (x.adopted(data)[i] for data in (rows.matrix, rows.scales, rows.lower))
        miss = partial(operator.sub, low.item())
        if rows.upper is not None:
            miss = partial(_miss_of_bounds, low.item(), x.adopted(rows.upper)[i].item())
        point, squared = _onto_row(double(a).conj(), scale.item(), miss, so_far[0])
        return point, so_far[1] + squared

    start = like(x.astype(np.result_type(x.dtype, rows.matrix.dtype, rows.lower.dtype)), x)
    point, decrease = x.folded(step, (start.ravel(), 0.0), [order])
    return point.reshape(x.shape), decrease
