"""Convex cones."""

import numpy as np

from ..arrays import Array, as_python, norm
from ..inputs import as_float, needs
from ..stand_ins import StandIn, choose, larger
from ..values import immutable
from .base import BuiltInSet, ConvexSet, SetTraits


@immutable
class SecondOrderCone(BuiltInSet, ConvexSet):
    """The vectors with ``‖x[1:]‖ ≤ x[0]``: the height comes first, and is real.

    Examples
    --------
    >>> SecondOrderCone().project([0, 2, 0])
    array([1., 1., 0.])
    """

    def _nearest(self, x: Array) -> Array:
        height, radius = as_python(x[0].real), norm(x[1:])
        is_inside = radius <= height
        level = choose(is_inside, height, larger((height + radius) / 2, 0.0))
        p: Array = x * choose(is_inside, 1.0, level / choose(radius > 0, radius, 1.0))
        p += 0.0  # so that the apex has no −0
        p[0] = level
        return p

    def _check(self, x: Array, name: str) -> None:
        needs(x.ndim == 1, "a vector", x, self, name)


@immutable
class PSDCone(BuiltInSet, ConvexSet):
    """The positive semidefinite matrices: symmetric, or Hermitian if complex.

    Any square matrix has a projection: its symmetric part, without the negative eigenvalues.

    Parameters
    ----------
    floor : float
        The least that an eigenvalue may be. Above 0, the matrices have Cholesky factors.

    Examples
    --------
    >>> PSDCone().project([[1, 2], [2, 1]])
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """

    floor: float = 0.0

    def __init__(self, floor: float = 0, *, name: str | None = None) -> None:
        self._store(floor=as_float(floor, "floor"), name=name)

    @property
    def _traits(self) -> SetTraits:
        return SetTraits(extent=abs(self.floor))

    def _nearest(self, x: Array) -> Array:
        H = _hermitian_part(x)
        values, vectors = np.linalg.eigh(H)
        values -= self.floor
        if isinstance(values, StandIn):  # it is not known which are the fewer
            return _hermitian_part((vectors * (values.clip(0) + self.floor)) @ vectors.conj().T)
        count = int(values.searchsorted(0))
        few = 2 * count < len(values) and -values[0] <= values[-1]
        chosen = slice(count) if few else slice(count, None)
        V = vectors[:, chosen]
        part = _hermitian_part((V * values[chosen]).dot(V.conj().T))
        if not few:
            part.flat[:: len(part) + 1] += self.floor
        return H - part if few else part

    def _check(self, x: Array, name: str) -> None:
        needs(x.shape == (len(x), len(x)), "a square matrix", x, self, name)


def _hermitian_part(x: Array) -> Array:
    total: Array = x + x.conj().T
    total *= 0.5
    return total
