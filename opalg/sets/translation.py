"""A set in coordinates about a point. The data is moved once, so the point's size drops out."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Array, double, like, norm
from ..kernels.linalg.residuals import Values, precise_values
from ..stand_ins import surely
from ..values import immutable, replaced
from .affine import FixedEntries
from .base import AffineSet, BuiltInSet, Set, SetTraits, built_in_form, projection_step, traits_of
from .convex import Box, Ellipsoid, Round
from .derived import Product, Translate
from .linear import HalfSpace, Hyperplane, Slab
from .polyhedron import Polyhedron, rows_in, with_rows


def translated(M: Set, origin: Array) -> Set:
    """``M − origin``. Its ``extent`` says how much rounding is left."""
    origin = double(origin)
    match built_in_form(M):
        case Hyperplane(a=a, b=b) as row:
            return replaced(row, b=_value(a, origin).taken_from(b).item())
        case HalfSpace(a=a, b=b) as row:
            return replaced(row, b=_value(a, origin).real.taken_from(b).item())
        case Slab(a=a, lower=lower, upper=upper) as row:
            left = _value(a, origin).real.taken_from
            return replaced(row, lower=left(lower).item(), upper=left(upper).item())
        case Box(lower=lower, upper=upper) if origin.dtype.kind == "f":
            return Box(lower - origin, upper - origin)
        case FixedEntries(mask=mask, values=values):
            return FixedEntries(mask, values - origin[mask])
        case Round(centre=centre) | Ellipsoid(centre=centre):
            return replaced(M, centre=centre - origin)
        case Polyhedron() as whole:
            return with_rows(whole, rows_in(whole).translated(origin))
        case Translate(M=inside, offset=offset):
            return translated(inside, origin - offset)
        case Product(sets=sets):
            return Product(map(translated, sets, origin))
    return Parallel(M, origin) if M.is_affine else Translate(M, -origin)


def _value(a: Array, x: Array) -> Values:
    """⟨a, x⟩."""
    return precise_values(a.conj().reshape(1, -1), np.array([1 / norm(a)]), x.ravel())


@immutable
class Parallel(BuiltInSet, AffineSet):
    """P(δ) = L δ + P(origin) − origin, with L δ = (P(s δ) − P(0)) / s for a vast s."""

    M: Set
    origin: Array

    @cached_property
    def _at_zero(self) -> Array:
        return projection_step(self.M)(np.zeros_like(self.origin))[0]

    @cached_property
    def _offset(self) -> Array:
        """It is normal to the set, once the origin's rounding along the set is taken out."""
        offset = projection_step(self.M)(self.origin)[0] - self.origin
        return np.asarray(offset - self._linear(offset))

    def _linear(self, x: Array) -> Array:
        if surely(~x.any()):
            return x
        size = norm(self._at_zero) + traits_of(self.M).extent
        s = np.ldexp(1.0, math.frexp(size)[1] - np.frexp(norm(x))[1] + 8)
        image: Array = (projection_step(self.M)(s * double(x))[0] - self._at_zero) / s
        return image

    def _nearest(self, x: Array) -> Array:
        return like(self._linear(x) + self._offset, x)

    @property
    def _traits(self) -> SetTraits:
        return traits_of(self.M)._replace(shape=self.origin.shape, extent=0.0)
