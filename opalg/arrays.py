"""Arithmetic on points: real or complex arrays of any shape, with ⟨x, y⟩ = Re vdot(x, y)."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .stand_ins import StandIn, root, surely

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
# From a point that nobody writes to, to a new point and the decrease.
Move: TypeAlias = Callable[[Array], tuple[Array, float]]

# The floating types that points have, by type code, with their machine epsilons.
EPSILON = {code: float(np.finfo(code).eps) for code in "fdFD"}

# The roundings that a few operations leave in a number, and those that a whole step may leave.
FEW_ROUNDINGS = 4
MANY_ROUNDINGS = 64

DOUBLE = np.dtype(np.float64)
TINY = float(np.finfo(DOUBLE).tiny)  # added to a divisor that is 0 only if its numerator is

# BLAS uses one thread for products this short, so no result depends on the thread count.
PIECE, _SERIAL = 8192, 10_000
_FEW_PIECES = 4  # so many are quicker one by one than as a stack

# Single-precision sums outside this range may have overflowed or lost digits.
_SINGLE_LOW, _SINGLE_HIGH = 1e-28, 1e36

# NumPy's dispatch to other kinds of array takes as long as a short product.
_vdot, concatenate = (getattr(f, "__wrapped__", f) for f in (np.vdot, np.concatenate))


def dot(x: Array, y: Array) -> Any:
    """``vdot(x, y)``, with the same bits however many threads BLAS has."""
    if isinstance(y, StandIn):
        return np.vdot(x, y)
    if x.size <= _SERIAL:
        return _vdot(x, y)
    x, y = x.reshape(-1), y.reshape(-1)
    if x.size <= _FEW_PIECES * _SERIAL:
        total = 0.0  # in Python's numbers, which overflow without a warning
        for i in range(0, x.size, _SERIAL):
            piece = _vdot(x[i : i + _SERIAL], y[i : i + _SERIAL])
            total += float(piece) if isinstance(piece, float) else piece.item()
        return np.float64(total) if isinstance(total, float) else np.complex128(total)
    whole = x.size - x.size % PIECE
    with np.errstate(all="ignore"):
        pieces = x[:whole].conj().reshape(-1, 1, PIECE) @ y[:whole].reshape(-1, PIECE, 1)
        return pieces.sum() + np.vdot(x[whole:], y[whole:])


def has_finite_square(x: Array) -> bool:
    """A quick sign that x holds no NaN or infinity. Vast entries fail it too."""
    if x.size <= _SERIAL:
        return cmath.isfinite(_vdot(x, x))
    if x.size > _FEW_PIECES * _SERIAL:
        return cmath.isfinite(dot(x, x))
    x = x.ravel()
    return has_finite_square(x[: x.size // 2]) and has_finite_square(x[x.size // 2 :])


def is_finite(x: Array) -> bool:
    """Whether x holds no NaN or infinity."""
    if isinstance(x, StandIn):
        finite: bool = (0 * x).sum() == 0
        return finite
    return has_finite_square(x) or bool(np.isfinite(x).all())


def as_python(number: Any) -> Any:
    """A NumPy number as one of Python's, which leaves the precision of an array as it is."""
    return float(number) if isinstance(number, float) else number.item()


def inner(x: Array, y: Array) -> float:
    """⟨x, y⟩."""
    product: float = as_python(dot(x, y).real)
    return product


def squared_norm(x: Array) -> float:
    """‖x‖², with the range of a double."""
    if isinstance(x, StandIn):
        return inner(wide := double(x), wide)
    if x.dtype is DOUBLE and x.size <= _SERIAL:
        return float(_vdot(x, x))
    if (code := x.dtype.char) == "d":
        return float(dot(x, x))
    x = real_vector(x)
    total = float(dot(x, x))
    if code == "D" or _SINGLE_LOW < total < _SINGLE_HIGH:
        return total
    return squared_norm(x.astype(np.float64))


def norm(x: Array) -> float:
    """‖x‖. For an array, also where its square underflows or overflows."""
    if isinstance(x, StandIn):
        length: float = root(squared_norm(x))
        return length
    if (plain := x.dtype == DOUBLE) and x.size <= 12 and x.ndim == 1:
        return math.hypot(*x.tolist())
    total = _vdot(x, x) if plain and x.size <= _SERIAL else squared_norm(x)
    if 1e-290 < total < math.inf:
        return math.sqrt(total)
    if not total and not np.count_nonzero(x):
        return 0.0
    largest = float(np.abs(x).max())
    if not 1e-307 < largest < math.inf:
        return largest
    return largest * math.sqrt(squared_norm(x / largest))


def distance_squared(a: Array, b: Array) -> float:
    """‖a − b‖². Long points are taken in blocks that stay in the cache."""
    if isinstance(a, StandIn):
        return squared_norm(a - b)
    if a.size <= _SERIAL:
        d = a - b
        return float(_vdot(d, d)) if d.dtype is DOUBLE else squared_norm(d)
    a, b = a.ravel(), b.ravel()
    starts = range(0, a.size, _SERIAL)
    return sum(squared_norm(a[i : i + _SERIAL] - b[i : i + _SERIAL]) for i in starts)


def rounding(x: Array, size: float) -> float:
    """The length of a few roundings in a point of this type and size."""
    return FEW_ROUNDINGS * EPSILON[x.dtype.char] * size


def real_vector(x: Array) -> Array:
    """The real coordinates of a point, as a vector: a view if possible."""
    flat = x.ravel()
    return flat.view(flat.real.dtype) if flat.dtype.kind == "c" else flat


def real_if_it_is(x: Array) -> Array:
    """A copy, which is of a real type if its imaginary part is 0. A stand-in's is taken to be."""
    return (x if surely(x.imag.any()) else x.real).copy()


def like(result: Array, x: Array) -> Array:
    """``result`` in the precision of ``x``, and complex if either is."""
    if result.dtype is x.dtype:
        return result
    code = x.dtype.char.upper() if result.dtype.kind == "c" else x.dtype.char
    return result.astype(code, copy=False)


def double(x: Array) -> Array:
    """``x`` in double precision."""
    return x.astype(np.complex128 if x.dtype.kind == "c" else np.float64, copy=False)


def numerical_rank(singular_values: Array, shape: Shape, epsilon: float = EPSILON["d"]) -> int:
    """How many singular values, given in descending order, stand out from rounding."""
    if not singular_values.size:
        return 0
    # Coarse data is off by one rounding; the factorisation adds some in double precision.
    level = max(2 * epsilon, 4 * max(shape) * EPSILON["d"])
    return int(np.count_nonzero(singular_values > level * singular_values[0]))


def in_turn(moves: Sequence[Move], x: Array) -> tuple[Array, float]:
    """The last point, and the sum of the decreases."""
    total = 0.0
    for move in moves:
        x, decrease = move(x)
        total += decrease
    return x if moves else x.copy(), total
