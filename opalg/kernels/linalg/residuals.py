"""Residuals far from the origin, where the terms of a product cancel.

The rounding of a plain ``b − A x`` is as large as that of x, but is not the image of any small
change in x. Solving for it multiplies it by the condition number. So the leading digits of A and x
are multiplied apart, without rounding, as in the scheme of Ozaki, Ogita, Oishi and Rump.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, double, norm
from ...inputs import is_sparse
from .matrices import Matrix, slices, with_entries

_FAR = 1e3  # the origin is worth moving if it is so many times further away than the sets
_BITS = 26  # of each factor, so that every partial sum of products fits in the 53 of a double


class Values(NamedTuple):
    """A x = exact + rest. Only the rest, which is small, has been rounded."""

    exact: Array
    rest: Array

    def taken_from(self, b: Array | complex) -> Array:
        """b − A x."""
        return np.asarray((b - self.exact) - self.rest)

    @property
    def real(self) -> "Values":
        return Values(self.exact.real, self.rest.real)


def is_far(x: Array, residual: float) -> bool:
    """Whether a point's rounding is large beside the way that it has to go."""
    return 0 < _FAR * residual < norm(x)


def precise_values(A: Matrix, scales: Array, x: Array) -> Values:
    """A x, to some seven digits more than a plain product. ``scales`` are 1 / ‖aᵢ‖."""
    x = double(x)
    head = _leading(x, _unit(norm(x)))
    tail, units = x - head, _unit(1 / np.where(scales > 0, scales, 1))
    if is_sparse(A):
        leading = _leading(double(A.data), np.repeat(units, np.diff(A.indptr)))
        exact = with_entries(A, leading) @ head
        return Values(exact, A @ tail + with_entries(A, A.data - leading) @ head)
    exact, rest = np.zeros((2, len(A)), np.result_type(A.dtype, x.dtype))
    for rows in slices(A):
        part = double(A[rows])
        leading = _leading(part, units[rows, None])
        exact[rows], rest[rows] = leading @ head, part @ tail + (part - leading) @ head
    return Values(exact, rest)


def _unit(length: Array | float) -> Array:
    """The last of the leading bits of a vector of this length."""
    return np.asarray(np.maximum(np.ldexp(1.0, np.frexp(length)[1] - _BITS), np.finfo(float).tiny))


def _leading(entries: Array, unit: Array) -> Array:
    return np.asarray(np.rint(entries / unit) * unit)
