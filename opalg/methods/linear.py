"""Linear systems and least squares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from ..acceleration.guard import WENT_BACK
from ..arrays import EPSILON, Array, double, inner, like, norm
from ..inputs import as_point, as_row_values
from ..iteration.driver import Options, Run, split_options, warn_if_missed
from ..iteration.reading import Reading
from ..iteration.result import Result, Status
from ..iteration.stopping import Limits
from ..kernels.matrices import entry_count, is_matrix_free
from ..kernels.products import Products
from ..operators.kaczmarz import Kaczmarz
from ..operators.landweber import Landweber
from .affine import AffineSolver


def solve_linear(
    A: Any, b: ArrayLike, x0: ArrayLike | None = None, **options: Unpack[Options]
) -> Result:
    """The solution of ``A x = b`` that is nearest to ``x0``.

    The method is ``Kaczmarz`` with long memory while that is cheap beside a sweep, and else the
    symmetric sweep with memory 2. A matrix-free ``A`` gets ``Landweber`` in the place of a sweep.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Of any shape and rank.
    b : array_like
    x0 : array_like, optional
        0 by default, which gives the shortest solution.
    **options
        Those of ``solve``. Without ``rtol`` the run aims 100 times below the usual tolerance,
        and settles for the usual one if rounding gets in the way.

    Examples
    --------
    >>> solve_linear([[1, 0, 1]], [2], x0=[0, 7, 0]).x
    array([1., 7., 1.])
    """
    limits, watching = split_options(options)
    products, right, start = _problem(A, b, x0)
    system = _Refuting(products, right, limits)
    result = Run(system, start, limits).finish(*watching)
    if system.outside is not None and result.status is Status.INCONSISTENT:
        fit = _fit(products, right, system.outside, result.x, limits).finish()
        cause = f"b has a part of norm {norm(system.outside):.3g} outside the range of A"
        message = f"Inconsistent after {result.iterations} iterations: {cause}."
        result = attrs.evolve(result, x=fit.x, message=f"{message} x fits the rest of b.")
    if result.converged and (row := system.impossible_row()) is not None:
        message = f"Inconsistent: row {row} of A is all zeros, but b[{row}] is not 0."
        result = attrs.evolve(result, status=Status.INCONSISTENT, message=message)
    failed = limits.has_tolerance and result.status._failed
    if failed and "least_squares" not in result.message:
        advice = "For the best fit to inconsistent data use least_squares."
        result = attrs.evolve(result, message=f"{result.message} {advice}")
    warn_if_missed(result.status, result.message, limits)
    return result


def least_squares(
    A: Any, b: ArrayLike, x0: ArrayLike | None = None, **options: Unpack[Options]
) -> Result:
    """The minimiser of ``‖A x − b‖`` that is nearest to ``x0``.

    A first run removes from ``b`` its projection ``z`` onto ``Aᴴ z = 0``, and a second solves
    ``A x = b − z``. The arguments are those of ``solve_linear``. Each run may take ``max_iter``
    iterations; the callback, ``iterations`` and ``history`` belong to the second.

    Examples
    --------
    >>> least_squares([[1, 0], [0, 1], [1, 1]], [0, 0, 3]).x.round(8)
    array([1., 1.])
    """
    limits, watching = split_options(options)
    products, right, start = _problem(A, b, x0)
    first = _outside_range(products.check(), right, limits, watching[1])
    result = _fit(products, right, first.x, start, limits).finish(*watching)
    if result.status in (Status.STALLED, Status.INCONSISTENT) and first.converged:
        # A sweep magnifies the rounding of b in rows that are far shorter than the others.
        result = _fit(products, right, first.x, result.x, limits, by_rows=False).finish(*watching)
    stage = f"Removing the part of b outside the range of A, of norm {norm(first.x):.6g},"
    if first.converged or result.status is Status.STOPPED or not limits.has_tolerance:
        message = f"{result.message} {stage} took {first.iterations} more."
        result = attrs.evolve(result, message=message)
    else:
        message = f"{stage} failed. {first.message}"
        result = attrs.evolve(result, status=first.status, message=message)
    warn_if_missed(result.status, result.message, limits)
    return result


def _problem(A: Any, b: ArrayLike, x0: ArrayLike | None) -> tuple[Products, Array, Array]:
    """The checked arguments. Without a start, the data sets the precision."""
    products = Products(A)
    right = as_row_values(b, "b", products.shape)
    if x0 is None:
        return products, right, np.zeros(products.shape[1], np.result_type(products.dtype, right))
    start = as_point(x0, "x0")
    if start.shape != products.shape[1:]:
        raise ValueError(
            f"x0 has shape {start.shape}, but A has shape {products.shape}: "
            f"x0 needs shape {products.shape[1:]}, one entry for each column."
        )
    return products, right, start


def _outside_range(products: Products, b: Array, limits: Limits, progress: bool = False) -> Result:
    """The projection of b onto Aᴴ z = 0. That may be 0, so the tolerance also looks at b."""
    zeros = np.zeros(products.shape[1], np.result_type(products.dtype, b))
    floor = EPSILON[zeros.dtype.char] ** 0.85 * norm(b) * limits.has_tolerance
    run = Run(_System(products.adjoint(), zeros), double(b), limits._replace(atol=floor))
    return run.finish(None, progress)


def _fit(
    products: Products, b: Array, z: Array, start: Array, limits: Limits, by_rows: bool = True
) -> Run:
    """The run for A x = b − z, which is consistent only up to the rounding in b."""
    rest = like(b - z, np.empty(0, np.result_type(products.dtype, b)))
    system = _System(products, rest, by_rows)
    noise = 1e3 * EPSILON["d"] * norm(b) * float(np.mean(system.scales))
    return Run(system, start, limits._replace(slack=noise))


class _System(AffineSolver):
    """``A x = b``, by sweeps if the rows can be read."""

    def __init__(self, products: Products, b: Array, by_rows: bool = True) -> None:
        self.products, self.b = products, b
        m, n = products.shape
        self.scales: Array | float  # from misses to distances
        if is_matrix_free(products.A) or not by_rows:
            step = Landweber(products, b)
            self.scales = 1 / step._norm
            super().__init__(step, 4 * (m + n), min(m, n))
        else:
            sweep = Kaczmarz(products.matrix(), b)
            self.scales = sweep._rows.scales
            super().__init__(sweep, entry_count(products.A), min(m, n))

    def impossible_row(self) -> int | None:
        if not isinstance(self.sweep, Kaczmarz):
            return None
        return next(map(int, self.sweep._impossible_rows()), None)


class _Refuting(_System):
    """When the guard first goes back, it looks for a proof that there is no solution."""

    def __init__(self, products: Products, b: Array, limits: Limits) -> None:
        super().__init__(products, b)
        self.limits = limits
        self.outside: Array | None = None  # the part of b outside the range, once proved

    def _stream(self, x: Array) -> Iterator[Reading]:
        readings = super()._stream(x)
        del x
        for reading in readings:
            if self.limits.has_tolerance and (reading.guard or "").startswith(WENT_BACK):
                self._refute(reading)
                yield reading
                yield from readings
            yield reading

    def _refute(self, reading: Reading) -> None:
        """Any z and solution y have ⟨z, r⟩ = ⟨Aᴴ z, y − x⟩, for r = b − A x. Make Aᴴ z tiny."""
        products = self.products
        r = self.b - products.forward(double(reading.x))
        noise = 1e3 * self._epsilon * norm(self.b)
        if norm(r) <= noise:
            return
        run = _outside_range(products, r, self.limits._replace(rtol=None))
        reading.projections += int(run.history.projections[-1])
        if norm(z := run.x) > noise:
            slope = max(norm(products.backward(z)), EPSILON["d"] * norm(products.backward(r)))
            bound = abs(inner(z, r)) / slope if slope else np.inf
            reading.distance_bound = max(reading.distance_bound, bound)
            if bound > 1e4 * max(reading.size, reading.residual):
                reading.refuted, self.outside = True, z
