"""The cut for equations whose rows cannot be read."""

from __future__ import annotations

from typing import Any

import attrs
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array, Shape, like, squared_norm
from ..boundary import checked
from ..inputs import as_row_values
from ..kernels.products import Products
from ..kernels.rows import Sweep
from ..values import brief, immutable
from .algebra import Operator
from .guarantee import Guarantee


@immutable
class Landweber(Operator):
    """``x + ω Aᴴ (b − A x)``: one product with ``A`` and one with its adjoint.

    With ``r = b − A x`` the decrease is exactly ``2 ω ‖r‖² − ω² ‖Aᴴ r‖²``. So the cut is
    ``⟨y − x, Aᴴ r⟩ = ‖r‖²``, and with ``memory=2`` the accelerated method is Craig's.
    ``ω`` is about ``1 / ‖A‖²``, found by a dozen power steps; the cut does not depend on it.

    Parameters
    ----------
    A : LinearOperator, array_like or sparse matrix
        A SciPy or PyLops operator needs ``matvec`` and ``rmatvec``.
    b : array_like

    Examples
    --------
    >>> Accelerate(Landweber([[1, 0], [1, 1]], [1, 3]), memory=2).solve([0, 0]).x
    array([1., 2.])
    """

    _products: Products
    _b: Array
    _norm: float = attrs.field(eq=False)

    def __init__(self, A: Any, b: ArrayLike) -> None:
        products = A if isinstance(A, Products) else Products(A).check()
        self._store(_products=products, _b=as_row_values(b, "b", products.shape))
        self._store(_norm=products.estimate_norm() or 1.0)

    @checked
    def apply(self, x: Array) -> tuple[Array, float]:
        """The point, and its exact decrease."""
        return self._step(x, x)

    def _about(self, x: Array, residuals: dict[int, Array]) -> Sweep:
        return lambda delta: self._step(x + delta, delta)

    def _step(self, x: Array, base: Array) -> tuple[Array, float]:
        """The move at ``x``, added to ``base``."""
        scaled = (self._b - self._products.forward(x)) / self._norm
        d = self._products.backward(scaled) / self._norm
        return like(base + d, x), 2 * squared_norm(scaled) - squared_norm(d)

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.EXACT

    def __repr__(self) -> str:
        return f"Landweber({brief(self._products.A)}, {brief(self._b)})"

    @property
    def _shape(self) -> Shape:
        return self._products.shape[1:]

    @property
    def _epsilon(self) -> float:
        return max(EPSILON[self._b.dtype.char], EPSILON[self._products.dtype.char])
