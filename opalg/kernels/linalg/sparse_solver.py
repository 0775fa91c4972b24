"""The shortest solution of a large sparse system, of any rank, without a dense matrix."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, Array, norm
from ...values import Value
from ..runtime.worker import awaited
from .fill import pivoting_work
from .matrices import Matrix, owners, with_entries

_SMALL = 1500  # a factorisation with so few equations is cheap, however it fills in
_QUICK = 300  # LSQR steps within which iterating is preferred to factorising
_SHIFT = 1e-9  # with dependent rows, singular values below this, for unit rows, count as zero
_SINGULAR = 1e13  # the norm of an inverse, for unit rows, that rounding alone could explain

Solve = Callable[[Array], Array]


class LU:
    """SuperLU's factors of a CSC matrix. If that is singular, ``RuntimeError`` is raised."""

    def __init__(self, K: Matrix, *, definite: bool = False) -> None:
        from scipy.sparse.linalg import splu

        _refuse_singular_pattern(K)
        self.is_real = K.dtype.kind != "c"
        plain = {"relax": 1, "panel_size": 1}  # its blocks of columns cost memory, and gain little
        if definite:  # it needs no pivots, and so can be ordered as for Cholesky's method
            self.factors = splu(K, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}, **plain)
        else:
            self.factors = splu(K, **plain)

    def solve(self, r: Array) -> Array:
        """K⁻¹ r. Real factors take only real vectors."""
        if self.is_real and r.dtype.kind == "c":
            return self.solve(r.real.copy()) + 1j * self.solve(r.imag.copy())
        return np.asarray(self.factors.solve(r))

    def __getstate__(self) -> dict[str, Any]:
        """SciPy's object has no pickle, so its triangles are sent."""
        if not isinstance(F := self.factors, _Triangles):
            F = _Triangles(F.L, F.U.T.tocsc(), F.perm_r, F.perm_c)
        return vars(self) | {"factors": F}


def nudged(K: Matrix) -> Matrix:
    """Its diagonal gains a few roundings. SuperLU is not safe after a pivot that is exactly 0."""
    is_diagonal = K.indices == owners(K)
    return with_entries(K, K.data * (1 + FEW_ROUNDINGS * EPSILON["d"] * is_diagonal))


def _refuse_singular_pattern(K: Matrix) -> None:
    """SuperLU writes out of bounds if it comes to a column with no row left to pivot on."""
    if not K.diagonal().all():
        from scipy.sparse.csgraph import structural_rank

        if structural_rank(K.T) < K.shape[0]:
            raise RuntimeError("Its pattern makes it singular.")


class _Triangles:
    """L and Uᵀ, with the permutations of the rows and the columns."""

    def __init__(self, L: Matrix, Ut: Matrix, rows: Array, columns: Array) -> None:
        self.triangles, self.rows, self.columns = [L, Ut], rows, columns

    @cached_property
    def _solvers(self) -> list[Any]:
        """A lower triangle is its own factor. ``spsolve_triangular`` would copy it each time."""
        from scipy.sparse.linalg import splu

        solvers = [splu(T, "NATURAL", diag_pivot_thresh=0, relax=1) for T in self.triangles]
        self.triangles = []
        return solvers

    def solve(self, r: Array) -> Array:
        (lower, upper), permuted = self._solvers, np.empty_like(r)
        permuted[self.rows] = r
        return np.asarray(upper.solve(lower.solve(permuted), "T")[self.columns])


class SparseSolver(Value):
    """Solves ``A x = r`` for a matrix whose rows have about unit length.

    Large matrices that are well conditioned, as random ones are, tend to fill in when
    factorised, and LSQR solves them quickly. The rest are factorised once.
    """

    def __init__(self, A: Matrix) -> None:
        self.A, self.Ah = A, A.conj().T.tocsr()
        self.iterative = min(A.shape) > _SMALL and self._solves(
            partial(self._lsqr, limit=_QUICK), 1e4
        )

    def __call__(self, r: Array) -> Array:
        size = norm(r)
        if r.dtype.kind == "c" and self.A.dtype.kind != "c":
            return self(r.real.copy()) + 1j * self(r.imag.copy())
        if not size:
            return np.zeros(self.A.shape[1], r.dtype)
        size = 2.0 ** math.frexp(size)[1]
        x = self._lsqr(r / size, 4 * _QUICK) if self.iterative else None
        return size * (self._direct[0](r / size) if x is None else x)

    @property
    def trusted(self) -> bool:
        """False if there are singular values that can be told neither from 0 nor from the rest."""
        return self.iterative or self._direct[1]

    @property
    def is_injective(self) -> bool:
        """Whether there is no null space."""
        v = np.random.default_rng(2).standard_normal(self.A.shape[1])
        return norm(self(self.A @ v) - v) < 1e-4

    def _lsqr(self, r: Array, limit: int) -> Array | None:
        from scipy.sparse.linalg import lsqr

        x, _, steps = lsqr(self.A, r, atol=1e-15, btol=1e-15, conlim=0, iter_lim=limit)[:3]
        return x if steps < limit else None

    def _solves(self, solve: Callable[[Array], Array | None], roundings: float = 8) -> bool:
        """Whether it takes a random point's image back to that point's part in the row space."""
        v = np.random.default_rng(0).standard_normal(self.A.shape[1]).astype(self.A.dtype)
        with np.errstate(all="ignore"):
            if (x := solve(self.A @ v)) is None:
                return False
            # What is left is in the null space: its image is 0, and it is orthogonal to x.
            lost, image = abs(np.vdot(x, v - x)), norm(self.A @ (v - x))
        return bool(image <= roundings * EPSILON["d"] * norm(v) and lost <= 1e-4 * norm(v))

    @cached_property
    def _direct(self) -> tuple[Solve, bool]:
        return awaited(pivoting_work(self.A), self._factorised)

    def _factorised(self) -> tuple[Solve, bool]:
        """The first factorisation that passes the test, or else the one that always exists."""
        for solve in self._candidates():
            if self._solves(solve):
                return solve, True
        return self._augmented(_SHIFT, _SHIFT, _SHIFT), False

    def _candidates(self) -> Iterator[Solve]:
        (m, n), makers = self.A.shape, [partial(self._augmented, _SHIFT, _SHIFT, _SHIFT)]
        makers.append(
            partial(self._augmented, *((_SHIFT, 0, _SHIFT) if m <= n else (0, _SHIFT, 0)))
        )
        for make in ([self._square] if m == n else []) + makers:
            try:
                yield make()
            except RuntimeError:  # it is singular
                continue

    def _square(self) -> Solve:
        lu = LU(self.A.tocsc())
        probe = np.random.default_rng(1).standard_normal(self.A.shape[0]).astype(self.A.dtype)
        with np.errstate(all="ignore"):
            x = lu.solve(probe)
            if not norm(lu.factors.solve(x / norm(x), "H")) < _SINGULAR:
                raise RuntimeError("It is singular to rounding.")
        return partial(_refined, self.A, lu, slice(None))

    def _augmented(self, top: float, bottom: float, exact_top: float) -> Solve:
        """Solve s x + Aᴴ y = 0, A x − t y = r. Shifts that are not meant are refined away."""
        from scipy.sparse import bmat, identity

        m, n = self.A.shape

        def system(s: float, t: float) -> Matrix:
            return bmat([[s * identity(n), self.Ah], [self.A, -t * identity(m)]], format="csc")

        meant = system(exact_top, 0 if exact_top else bottom)
        return partial(_refined, meant, LU(system(top, bottom)), slice(n))


def _refined(K: Matrix, lu: LU, wanted: slice, r: Array) -> Array:
    """Some unknowns of K z = [0; r]."""
    r = np.r_[np.zeros(K.shape[0] - len(r)), r]
    z, last = np.zeros(len(r), K.dtype), np.inf
    for _ in range(50):
        change = lu.solve(r - K @ z)
        size = norm(change[wanted])
        if size > 0.9 * last:
            break
        z, last = z + change, size
        if size <= 1e-15 * norm(z[wanted]):
            break
    return z[wanted]
