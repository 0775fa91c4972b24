"""Boxes, balls, simplices and ellipsoids."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, FEW_ROUNDINGS, Array, double, inner, like, norm
from ..inputs import as_array, as_float, as_point, as_real, check_bounds, owned
from ..stand_ins import StandIn, choose, larger, settled, surely
from ..values import immutable
from .base import BuiltInSet, ConvexSet, SetTraits, shape_of_data

_NEWTON_STEPS = 100  # far more than even very unlike axes take


@immutable
class Box(BuiltInSet, ConvexSet):
    """The real points with ``lower ≤ x ≤ upper`` in each entry.

    Parameters
    ----------
    lower, upper : array_like
        Numbers, or arrays with the shape of the points. They may be infinite.

    Examples
    --------
    >>> Box(0, 1).project([3, -2, 0.5])
    array([1. , 0. , 0.5])
    """

    lower: Array
    upper: Array

    def __init__(
        self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf, *, name: str | None = None
    ) -> None:
        low, high = as_real(lower, "lower", infinite=True), as_real(upper, "upper", infinite=True)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ValueError(f"lower has shape {low.shape}, but upper has shape {high.shape}.")
        check_bounds(low, high)
        self._store(lower=owned(low), upper=owned(high), name=name)

    def _nearest(self, x: Array) -> Array:
        return x.real.clip(self.lower, self.upper).astype(x.dtype, copy=False)

    @property
    def _traits(self) -> SetTraits:
        return SetTraits(shape_of_data(self.lower, self.upper))


@immutable
class Round(BuiltInSet):
    """A centre and a radius."""

    centre: Array
    radius: float

    def __init__(self, centre: ArrayLike, radius: float, *, name: str | None = None) -> None:
        middle = owned(as_array(centre, "centre"))
        self._store(centre=middle, radius=as_float(radius, "radius", minimum=0), name=name)

    def _onto_sphere(self, offset: Array, length: float) -> Array:
        """Scale ``offset`` = x − centre, in place, to the radius."""
        offset *= self.radius / length
        offset += self.centre
        return offset

    @property
    def _traits(self) -> SetTraits:
        return SetTraits(shape_of_data(self.centre), extent=norm(self.centre))


@immutable
class Ball(Round, ConvexSet):
    """The points with ``‖x − centre‖ ≤ radius``. A number as centre fits points of any shape.

    Examples
    --------
    >>> Ball([0, 0], 1).project([3, 4])
    array([0.6, 0.8])
    """

    def _move(self, x: Array) -> tuple[Array, float]:
        offset = x - self.centre
        length = norm(offset)
        gap = larger(length - self.radius, 0.0)
        if surely(is_inside := gap == 0):
            return like(x.astype(offset.dtype), x), 0.0
        nearest = self._onto_sphere(offset, choose(is_inside, 1.0, length))
        return like(choose(is_inside, x, nearest), x), gap * gap


@immutable
class Simplex(BuiltInSet, ConvexSet):
    """The real points with non-negative entries that sum to ``total``.

    Examples
    --------
    >>> Simplex().project([0.25, 0, 0])
    array([0.5 , 0.25, 0.25])
    """

    total: float = 1.0

    def __init__(self, total: float = 1, *, name: str | None = None) -> None:
        self._store(total=as_float(total, "total", minimum=0), name=name)

    def _nearest(self, x: Array) -> Array:
        return _onto_simplex(x.real, self.total).astype(x.dtype, copy=False)


@immutable
class L1Ball(BuiltInSet, ConvexSet):
    """The points with ``sum(abs(x)) ≤ radius``.

    Examples
    --------
    >>> L1Ball(1).project([2, 1.5, 0.5])
    array([0.75, 0.25, 0.  ])
    """

    radius: float

    def __init__(self, radius: float = 1, *, name: str | None = None) -> None:
        self._store(radius=as_float(radius, "radius", minimum=0), name=name)

    def _nearest(self, x: Array) -> Array:
        sizes = np.abs(double(x))
        # The sum of larger entries could overflow.
        is_inside = not surely(sizes.max() > self.radius) and sizes.sum() <= self.radius
        if surely(is_inside):
            return x.copy()
        signs = np.sign(x) if x.dtype.kind == "f" else np.exp(1j * np.angle(x))
        return like(choose(is_inside, x, signs * _onto_simplex(sizes, self.radius)), x)


def _onto_simplex(x: Array, total: float) -> Array:
    """max(x − τ, 0), where τ makes the sum right."""
    with np.errstate(over="ignore"):
        shifted = double(x) - x.max().item()  # huge entries would swallow the total
    may_stay = shifted.ravel() if isinstance(x, StandIn) else shifted[shifted >= -total]
    candidates = np.sort(may_stay)[::-1]
    # Each prefix of the sorted entries gives a lower bound on τ, and the right one attains it.
    bounds = (candidates.cumsum() - total) / np.arange(1, len(candidates) + 1)
    point: Array = np.maximum(shifted - bounds.max(), 0)
    return point


@immutable
class Ellipsoid(BuiltInSet, ConvexSet):
    """The vectors with ``(x − centre)ᴴ Q (x − centre) ≤ 1``.

    Parameters
    ----------
    centre : array_like
        A vector.
    Q : array_like
        Symmetric or Hermitian, and positive semidefinite. For semi-axes ``s`` along the
        coordinates it is ``np.diag(1 / s**2)``.

    Examples
    --------
    >>> Ellipsoid([0, 0], np.diag([1 / 4, 1])).project([5, 0])
    array([2., 0.])
    """

    centre: Array
    Q: Array
    _eigen: tuple[Array, Array] = attrs.field(eq=False, repr=False)

    def __init__(self, centre: ArrayLike, Q: ArrayLike, *, name: str | None = None) -> None:
        middle, form = as_point(centre, "centre"), as_array(Q, "Q")
        if middle.ndim != 1 or form.shape != middle.shape * 2:
            raise ValueError(
                f"centre has shape {middle.shape} and Q has shape {form.shape}, "
                "but they must be a vector and a square matrix of the same size."
            )
        slack = 100 * EPSILON[form.dtype.char] * norm(form)
        if norm(form - form.conj().T) > 100 * slack:
            raise ValueError("Q must be symmetric (Hermitian, if complex), but it is not.")
        values, vectors = np.linalg.eigh(double(form))
        if values[0] < -slack:
            raise ValueError(
                f"Q must be positive semidefinite, but it has the eigenvalue {values[0]:.3g}."
            )
        self._store(centre=owned(middle), Q=owned(form), name=name)
        self._store(_eigen=(np.maximum(values, 0), vectors))

    def _nearest(self, x: Array) -> Array:
        # On the axes, P(y) = y / (1 + λ q), where λ ≥ 0 puts it on the boundary.
        q, axes = self._eigen
        y = axes.conj().T @ (double(x) - self.centre)
        weighted = np.sqrt(q) * np.abs(y)
        if surely(is_inside := norm(weighted) <= 1):
            return like(x.astype(y.dtype), x)
        weighted = choose(is_inside, 1.0, weighted)  # any point outside keeps Newton finite

        def newton(multiplier: float) -> tuple[float, bool]:
            """On 1 / length, which is concave, it rises to the root."""
            shrink = 1 / (1 + multiplier * q)
            length = norm(weighted * shrink)
            slope = inner(q * shrink, (weighted * shrink / length) ** 2)
            is_on_boundary = length <= 1 + FEW_ROUNDINGS * EPSILON[y.dtype.char]
            return multiplier + (length - 1) / slope, is_on_boundary

        shrink = 1 / (1 + settled(newton, 0.0, _NEWTON_STEPS) * q)
        return like(choose(is_inside, x, self.centre + axes @ (y * shrink)), x)

    @property
    def _traits(self) -> SetTraits:
        return SetTraits(self.centre.shape, extent=norm(self.centre))
