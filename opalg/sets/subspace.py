"""Affine subspaces given by many equations, or by a point and directions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array, double, like, norm, numerical_rank
from ..errors import OpalgWarning, warn
from ..inputs import as_array, as_point, as_row_values, floating_type, is_sparse, owned
from ..kernels.linalg.factorisation import Factorisation, svd_work
from ..kernels.linalg.matrices import Matrix, as_dense_or_csr, dense_rows, row_scales, terms
from ..kernels.linalg.scaling import column_norms, column_scales, inverses, scaled, uneven
from ..kernels.linalg.sparse_solver import SparseSolver
from ..kernels.runtime.worker import awaited
from ..kernels.sweeps.blocks import tolerated_misfit
from ..stand_ins import StandIn
from ..values import Value, brief, immutable, replaced
from .base import AffineSet, BuiltInSet, SetTraits

_SMALL = 250_000  # a sparse matrix with fewer places than this is factorised as a dense one


@immutable
class _Normals(Value):
    """P(x) = x + Vᴴ (c − V x), for V with orthonormal rows."""

    V: Array
    c: Array

    def __call__(self, x: Array) -> Any:
        return x + ((self.c - self.V @ x).conj() @ self.V).conj()


@immutable
class _Span(Value):
    """P(x) = point + Σ ⟨vᵢ, x − point⟩ vᵢ, for orthonormal rows vᵢ."""

    point: Array
    V: Array

    def __call__(self, x: Array) -> Any:
        weights = (self.V @ (x - self.point).conj().ravel()).conj()
        return self.point + (weights @ self.V).reshape(x.shape)


@immutable
class _SparseRows(Value):
    """P(x) = x + A⁺ (b − A x), for a sparse A with rows of about unit length."""

    A: Matrix
    b: Array
    solver: SparseSolver = attrs.field(eq=False)

    def __call__(self, x: Array) -> Any:
        if isinstance(x, StandIn):  # the factors are SciPy's own
            return x.by_numpy(self, x.astype(np.result_type(x.dtype, self.A.dtype, self.b.dtype)))
        return x + self.solver(self.b - self.A @ x)


@immutable
class _OnePoint(Value):
    """P(x) = the only solution."""

    point: Array

    def __call__(self, x: Array) -> Any:
        return np.zeros_like(x) + self.point


@immutable
class AffineSubspace(BuiltInSet, AffineSet):
    """The solutions of ``A x = b``, projected onto exactly.

    Parameters
    ----------
    A : array_like or sparse matrix
        Of any rank. It is factorised once; a large sparse matrix stays sparse.
    b : array_like
        One entry for each row. An error says if there is no solution, and a warning if ``A`` is
        too ill-conditioned for its rank to be known.

    Examples
    --------
    >>> AffineSubspace([[1, 1, 0], [2, 2, 0]], [2, 4]).project([3, 0, 5])
    array([ 2.5, -0.5,  5. ])
    """

    _projection: Callable[[Array], Any]
    _stated: SetTraits = attrs.field(eq=False)
    _text: str = attrs.field(eq=False)

    def __init__(self, A: Any, b: ArrayLike, *, name: str | None = None) -> None:
        matrix = as_dense_or_csr(A)
        right = as_row_values(b, "b", matrix.shape)
        epsilon = max(EPSILON[floating_type(matrix.dtype).char], EPSILON[right.dtype.char])
        text = f"AffineSubspace({brief(matrix)}, {brief(right)})"
        projection, condition = _from_equations(matrix, right, epsilon)
        self._store(_stated=SetTraits(matrix.shape[1:], epsilon, noise=condition), _text=text)
        self._store(_projection=projection, name=name)

    @classmethod
    def through(
        cls, point: ArrayLike, directions: ArrayLike, *, name: str | None = None
    ) -> AffineSubspace:
        """The subspace ``point + span(directions)``, with one direction a row.

        Examples
        --------
        >>> AffineSubspace.through([0, 1], [[1, 0]]).project([2, 5])
        array([2., 1.])
        """
        origin, rows = as_point(point, "point"), as_array(directions, "directions")
        if rows.size and origin.shape not in (rows.shape, rows.shape[1:]):
            raise ValueError(
                f"directions has shape {rows.shape}, but point has shape {origin.shape}: "
                "give one direction a row, each with the shape of the point."
            )
        epsilon = EPSILON[rows.dtype.char]
        text = f"AffineSubspace.through({brief(origin)}, {brief(rows)})"
        V = double(rows.reshape(-1, origin.size))
        if len(V):
            lengths = np.array([norm(row) or 1 for row in V])
            _, sigma, V = np.linalg.svd(V / lengths[:, None], full_matrices=False)
            V = V[: numerical_rank(sigma, (len(lengths), origin.size), epsilon)]
        self = object.__new__(cls)
        epsilon = max(epsilon, EPSILON[origin.dtype.char])
        self._store(_stated=SetTraits(origin.shape, epsilon, norm(origin)), _text=text)
        self._store(_projection=_Span(owned(double(origin)), owned(V)), name=name)
        return self

    def _nearest(self, x: Array) -> Array:
        return like(self._projection(double(x)), x)

    @property
    def _traits(self) -> SetTraits:
        return self._stated

    def __repr__(self) -> str:
        return self.name or self._text


def stretched(M: AffineSubspace, s: Array) -> AffineSubspace:
    """The set of the points s x."""
    match M._projection:
        case _Span(point=point, V=V):
            other = AffineSubspace.through(point * s, (V * s.ravel()).reshape(-1, *s.shape))
        case _Normals(V=A, c=b) | _SparseRows(A=A, b=b) if A.shape[0]:
            other = AffineSubspace(scaled(A, columns=1 / s), b)
        case _OnePoint(point=point):
            other = AffineSubspace.through(point * s, [])
        case _:
            other = M
    return replaced(other, _stated=other._stated._replace(epsilon=M._stated.epsilon))


def _from_equations(A: Matrix, b: Array, epsilon: float) -> tuple[Callable[[Array], Any], float]:
    """The projection, and the condition number as far as it is known."""
    scales = row_scales(A)
    if (void := np.flatnonzero((scales == 0) & (b != 0))).size:
        row = void[0]
        raise ValueError(f"The set is empty: row {row} of A is all zeros, but b[{row}] is not 0.")
    scales = inverses(1 / np.where(scales > 0, scales, 1))
    large = is_sparse(A) and A.shape[0] * A.shape[1] > _SMALL
    own, b = EPSILON[floating_type(A.dtype).char], double(b) * scales
    A = scaled(A if large else dense_rows(A, slice(None)), rows=scales)
    projection, misfit, condition = (_sparse if large else _dense)(A, b, own, epsilon)
    if condition == np.inf:
        doubt = (
            "A is too ill-conditioned for this precision: its smallest singular values cannot be "
            "told from 0, so"
        )
        if misfit:
            raise ValueError(f"{doubt} it is not known whether A x = b has a solution.")
        warn(f"{doubt} the projection ignores the equations that they stand for.", OpalgWarning)
    elif misfit:
        raise ValueError(
            "The set is empty: A x = b has no solution. With rows scaled to unit length, b is "
            f"{misfit:.3g} from the range of A. For the best fit use least_squares(A, b)."
        )
    return projection, min(condition, 1e4)


def _dense(
    A: Array, b: Array, own: float, epsilon: float
) -> tuple[Callable[[Array], Any], float, float]:
    F = awaited(svd_work(A.shape), Factorisation, A, own)
    x = F.solve(b, np.zeros(A.shape[1]), fit=False)
    misfit = 0.0 if F.onto else norm(F.rows * (b - A @ x))
    size = norm(F.rows * b)
    rounding = tolerated_misfit(own, size + (0.0 if F.in_doubt else norm(x / F.columns)))
    misfit = misfit if misfit > max(rounding, tolerated_misfit(epsilon, size)) else 0.0
    whole = F.rank == A.shape[1]
    projection = _OnePoint(owned(x)) if whole else _Normals(owned(F.row_space), F.row_space @ x)
    return projection, misfit, np.inf if F.in_doubt else F.condition


def _sparse(
    A: Matrix, b: Array, own: float, epsilon: float
) -> tuple[Callable[[Array], Any], float, float]:
    projection: Callable[[Array], Any] = _SparseRows(A, b, solver := SparseSolver(A))
    x = projection(projection(np.zeros(A.shape[1], b.dtype)))
    if not solver.trusted and uneven(norms := column_norms(A), 1e3):
        # Other units give the same point, if there is only one.
        even = SparseSolver(scaled(A, columns=(units := column_scales(A, norms))))
        if even.trusted and even.is_injective:
            solver, projection = even, _OnePoint(x := units * even(b))
    # Contradictions between nearly dependent rows inflate x, so it cannot excuse much.
    misfit, size = (
        norm(b - A @ x),
        norm(b) + min(norm(terms(A, x, np.arange(len(b)))), 1e5 * norm(b)),
    )
    misfit = misfit if misfit > tolerated_misfit(epsilon, size) else 0.0
    return projection, misfit, 100.0 if solver.trusted else np.inf
