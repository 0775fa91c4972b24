"""Exact work with a dense matrix of any rank, whatever the units of its rows and columns."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, Array, Shape, norm
from .matrices import beside
from .scaling import column_norms, column_scales, inverses, scaled, uneven

_SVD = 4  # it takes as long as so many times m n min(m, n) operations of a sparse solver
_SLIGHT = 1e-9  # a relative error that is not worth a second factorisation to estimate


def svd_work(shape: Shape) -> float:
    """The operations to make a ``Factorisation``."""
    return _SVD * math.prod(shape) * min(shape)


def svd_doubles(shape: Shape) -> int:
    """The memory that it takes at its peak, with LAPACK's own."""
    return 4 * math.prod(shape) + 5 * min(shape) ** 2


class Factorisation:
    """The SVD of R A S, for scales R and S that even out the rows and the columns.

    The rank is decided there, but "shortest" and "best fit" are meant in the units of ``A``.
    ``epsilon`` is the precision in which ``A`` was given. With ``rows_as_given``, R is I.
    """

    def __init__(self, A: Array, epsilon: float, *, rows_as_given: bool = False) -> None:
        self.epsilon = epsilon
        self.A, self.columns = A, np.ones(A.shape[1])
        if uneven(norms := column_norms(A), 8):
            self.columns = column_scales(A, norms)
        B = scaled(A, columns=self.columns)
        lengths = np.linalg.norm(B, axis=1)
        shortest = lengths.min(where=lengths > 0, initial=np.inf)
        self.weighted = lengths.max() > 1e3 * shortest and not rows_as_given
        self.rows = inverses(lengths) if self.weighted else np.ones(len(A))
        B *= self.rows[:, None]
        U, sigma, V = np.linalg.svd(B, full_matrices=False)
        relative = sigma / (sigma[0] or 1)
        # Coarse data has a lower rank only if its rounding stands well apart from the rest.
        level = exact = EPSILON["d"] * max(4, 2 * math.sqrt(max(A.shape)))
        if not ((relative > 2 * epsilon) & (relative < 200 * epsilon)).any():
            level = max(level, 2 * epsilon)
        self.rank = rank = int(np.count_nonzero(relative > level))
        self.U, self.sigma, self.V = U[:, :rank], sigma[:rank], V[:rank] * (norms > 0)
        self.range = U[:, : (relative > exact).sum()]  # a proof has to hold for the data as it is
        self.plain = not rank or bool((self.columns == 1).all())
        self.condition = float(1 / relative[rank - 1]) if rank else 1.0
        self.noise = min(4 * level * self.condition, 1e-3)  # in the entries of V
        # If the singular values tail off into rounding, the rank itself is in doubt.
        self.in_doubt = self.condition > (1e13 if rank == len(sigma) else 1e10)
        self.onto = rank == np.count_nonzero(lengths)  # then every right side has a solution

    def solve(self, b: Array, x: Array, *, fit: bool) -> Array:
        """The solution nearest to ``x``. If there is none, a ``fit`` weighs the rows as given."""
        for _ in range(4):
            x = x + (step := self._shortest(self._coordinates(b - self.A @ x, fit)))
            if norm(step / self.columns) <= EPSILON["d"] * norm(x / self.columns):
                break
        return x

    def error(self, b: Array, start: Array, x: Array, *, fit: bool) -> float:
        """The likely relative error of ``solve``'s answer ``x``.

        A fit can lose twice as many digits as a solution, or none, by how its residual lies. And
        unlike units can magnify the rounding in a null vector. So if either could matter, x is
        found again from data that differs by a rounding.
        """
        size, plain = norm(x / self.columns), self.condition * EPSILON["d"]
        misfit = norm(b - self.A @ x) if fit and not self.onto else 0.0
        may_bend = misfit and (self.weighted or self.condition * plain * misfit > _SLIGHT * size)
        spread = self.columns.max() / self.columns.min()
        may_tilt = size and self.rank < len(x) and not self.onto and plain * spread**2 > _SLIGHT
        if not (may_bend or may_tilt):
            return plain
        other = self._shaken.solve(b, start, fit=fit)
        return max(plain, norm((other - x) / self.columns) / max(size, 1e-6 * misfit))

    def multipliers(self, move: Array) -> Array:
        """y with Aᴴ y = move, if that is in the span of the rows."""
        return np.asarray(self.rows * (self.U @ (self.V @ (move * self.columns) / self.sigma)))

    def outside_range(self, b: Array) -> Array:
        """y with Aᴴ y = 0 and ⟨y, b⟩ > 0, if b is not in the range."""
        z = beside(self.range, self.rows * b)
        z[abs(z) < self.noise * abs(z).max()] = 0
        return np.asarray(self.rows * z)

    @cached_property
    def _shaken(self) -> "Factorisation":
        signs = np.random.default_rng(0).choice([-1, 1], self.A.shape)
        return Factorisation(self.A * (1 + EPSILON["d"] * signs), self.epsilon)

    @cached_property
    def row_space(self) -> Array:
        """Orthonormal rows with the span of those of ``A``."""
        return self.V if self.plain else self._graded[1].conj().T * self.A.any(axis=0)

    def _coordinates(self, r: Array, fit: bool) -> Array:
        """V S⁻¹ δ, for the steps δ that take the residual ``r`` away."""
        if self.onto or not (fit and self.weighted):
            return np.asarray(self.U.conj().T @ (self.rows * r) / self.sigma)
        order, Q, R = self._range
        return np.asarray(np.linalg.solve(R, Q.conj().T @ r[order]) / self.sigma)

    @cached_property
    def _range(self) -> tuple[Array, Array, Array]:
        order = np.argsort(self.rows, kind="stable")  # Householder's QR needs long rows first
        Q, R = np.linalg.qr((self.U / self.rows[:, None])[order])
        return order, Q, R

    @cached_property
    def _graded(self) -> tuple["Staircase", Array, Array]:
        stairs = staircase(self.V, 1 / self.columns, self.noise)
        Q, R = np.linalg.qr(stairs.rows.conj().T)
        return stairs, Q, R

    def _shortest(self, c: Array) -> Array:
        if self.plain or self.rank == self.A.shape[1]:
            return np.asarray(self.columns * (self.V.conj().T @ c))
        stairs, Q, R = self._graded
        c = stairs.mixing @ c
        step = Q @ np.linalg.solve(R.conj().T, c)
        # The rounding of a light unknown would swamp a heavy one, so each is solved for again.
        for rows, inverse in reversed(stairs.steps):
            step += inverse @ (c[rows] - stairs.rows[rows] @ step)
        return np.asarray(step)


class Staircase(NamedTuple):
    """``rows = mixing @ V @ diag(weights)``, each of unit length."""

    rows: Array
    mixing: Array
    steps: list[tuple[slice, Array]]  # rows that begin in like columns, and their pseudoinverse


def staircase(V: Array, weights: Array, noise: float) -> Staircase:
    """Mix orthonormal rows so that each begins at the heaviest columns that it must.

    What is only ``noise`` in a heavy column becomes exactly 0. Multiplied by the weights, it
    would outweigh the true entries of the light columns.
    """
    grades, rest = np.frexp(weights)[1] // 4, np.eye(len(V), dtype=V.dtype)
    rows, mixing, steps, done = [], [], [], 0
    for grade in np.unique(grades)[::-1]:
        columns = np.flatnonzero(grades == grade)
        U, sigma, _ = np.linalg.svd(rest @ V[:, columns], full_matrices=len(rest) > len(columns))
        count, turned = int(np.count_nonzero(sigma > noise)), U.conj().T @ rest
        block = (turned[:count] @ V) * np.where(grades <= grade, weights / weights[columns[0]], 0)
        lengths = np.linalg.norm(block, axis=1, keepdims=True)
        rows.append(block / lengths)
        mixing.append(turned[:count] / (lengths * weights[columns[0]]))
        steps.append((slice(done, done := done + count), np.linalg.pinv(rows[-1])))
        if not len(rest := turned[count:]):
            break
    return Staircase(np.vstack(rows), np.vstack(mixing), steps)
