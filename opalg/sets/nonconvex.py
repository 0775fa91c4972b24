"""Nonconvex sets. Where several points are nearest, each says which it returns."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array, double, like, norm
from ..inputs import as_count, as_numbers, as_point, as_real, needs, owned
from ..stand_ins import choose, surely
from ..values import immutable
from .base import BuiltInSet, SetTraits
from .convex import Round


@immutable
class Sphere(Round):
    """The points with ``‖x − centre‖ = radius``. The centre moves up the first coordinate.

    Examples
    --------
    >>> Sphere([0, 0], 2).project([0, 0])
    array([2., 0.])
    """

    def _nearest(self, x: Array) -> Array:
        offset = double(x) - self.centre
        length = norm(offset)
        if not surely(is_apart := length >= 1e-300):
            upwards = np.eye(1, x.size).reshape(x.shape).astype(offset.dtype)
            offset, length = choose(is_apart, offset, upwards), choose(is_apart, length, 1.0)
        return like(self._onto_sphere(offset / length, 1), x)


@immutable
class Sparse(BuiltInSet):
    """The points with at most ``k`` nonzero entries. Of equally large entries the first stay.

    Examples
    --------
    >>> Sparse(2).project([1, -3, 1, 0.5])
    array([ 1., -3.,  0.,  0.])
    """

    k: int

    def __init__(self, k: int, *, name: str | None = None) -> None:
        self._store(k=as_count(k, "k"), name=name)

    def _nearest(self, x: Array) -> Array:
        if not 0 < self.k < x.size:
            return x.copy() if self.k else np.zeros_like(x)
        sizes = np.abs(x).ravel()
        cut = np.partition(sizes, -self.k)[-self.k]
        kept = sizes >= cut
        if not surely((surplus := np.count_nonzero(kept) - self.k) == 0):
            tied = sizes == cut
            kept &= ~tied | (tied[::-1].cumsum()[::-1] > surplus)  # the last of them go
        return np.where(kept.reshape(x.shape), x, x.dtype.type(0))


@immutable
class LowRank(BuiltInSet):
    """The matrices of rank at most ``rank``. Of equal singular values, LAPACK's first stay.

    Examples
    --------
    >>> LowRank(1).project([[3, 0], [0, 1]])
    array([[3., 0.],
           [0., 0.]])
    """

    rank: int

    def __init__(self, rank: int, *, name: str | None = None) -> None:
        self._store(rank=as_count(rank, "rank"), name=name)

    def _nearest(self, x: Array) -> Array:
        if self.rank >= min(x.shape):
            return x.copy()
        U, sigma, V = np.linalg.svd(x, full_matrices=False)
        nearest: Array = (U[:, : self.rank] * sigma[: self.rank]) @ V[: self.rank]
        return nearest

    def _check(self, x: Array, name: str) -> None:
        needs(x.ndim == 2, "a matrix", x, self, name)


@immutable
class OneHot(BuiltInSet):
    """The points with one 1, and otherwise 0, in each line along ``axis``.

    The 1 goes where the real part is largest; in a tie, to the first such place.

    Examples
    --------
    >>> OneHot(axis=1).project([[0.2, 0.7], [0.5, 0.5]])
    array([[0., 1.],
           [1., 0.]])
    """

    axis: int

    def __init__(self, axis: int = -1, *, name: str | None = None) -> None:
        self._store(axis=as_count(axis, "axis", minimum=-math.inf), name=name)

    def _nearest(self, x: Array) -> Array:
        places = np.arange(x.shape[self.axis]).reshape(-1, *[1] * (~self.axis % x.ndim))
        is_largest: Array = x.real.argmax(self.axis, keepdims=True) == places
        return is_largest.astype(x.dtype, order="C")

    def _check(self, x: Array, name: str) -> None:
        fits = -x.ndim <= self.axis < x.ndim
        needs(fits, f"points with an axis {self.axis}", x, self, name)


@immutable
class FourierMagnitude(BuiltInSet):
    """The points with ``abs(np.fft.fftn(x)) = values``.

    NaN stands for a coefficient that was not measured, and is left alone.
    A coefficient that is zero, to rounding, gets the phase 0. A real point stays real if
    ``values`` has the symmetry of a real signal's spectrum.

    Examples
    --------
    >>> FourierMagnitude([4, 2]).project([2, 1])
    array([3., 1.])
    """

    values: Array = attrs.field(eq=False)
    _sizes: Array = attrs.field(repr=False)  # with −1 where there is no measurement

    def __init__(self, values: ArrayLike, *, name: str | None = None) -> None:
        given = as_numbers(
            np.ma.filled(values * 1.0, np.nan) if np.ma.isMaskedArray(values) else values, "values"
        )
        missing = np.isnan(given)
        sizes = as_real(as_point(np.where(missing, given.dtype.type(0), given), "values"), "values")
        if sizes.min() < 0:
            raise ValueError(f"values must be magnitudes, but the least is {sizes.min():g}.")
        self._store(values=owned(np.where(missing, np.nan, sizes)), name=name)
        self._store(_sizes=np.where(missing, -1, sizes))

    @cached_property
    def _symmetric(self) -> bool:
        sizes = self._sizes
        mirrored = np.roll(np.flip(sizes), 1, tuple(range(sizes.ndim)))
        alike = norm(mirrored - sizes) <= 100 * self._traits.epsilon * norm(sizes.clip(0))
        return alike and np.array_equal(mirrored < 0, sizes < 0)

    def _nearest(self, x: Array) -> Array:
        real = x.dtype.kind == "f" and self._symmetric
        spectrum = np.fft.rfftn(double(x)) if real else np.fft.fftn(double(x))
        sizes = np.abs(spectrum)
        measured = (wanted := self._sizes[..., : sizes.shape[-1]]) >= 0
        void = measured & (sizes <= 8 * EPSILON[sizes.dtype.char] * sizes.max())
        spectrum[void], sizes[void] = 1, 1
        spectrum *= np.where(measured, wanted, 1) / np.where(measured, sizes, 1)
        if real:
            return like(np.fft.irfftn(spectrum, x.shape, tuple(range(x.ndim))), x)
        return like(np.fft.ifftn(spectrum), x)

    @property
    def _traits(self) -> SetTraits:
        return SetTraits(self.values.shape, EPSILON[self.values.dtype.char])
