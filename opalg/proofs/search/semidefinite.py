"""Solving a program in floating point, with Clarabel. It needs the ``proofs`` extra."""

from __future__ import annotations

import importlib.util
import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import require
from ...kernels.runtime.worker import awaited
from .program import Program, Sort, times_power_of_two

_PURPOSE = "The search for a Lyapunov function"
_ACCURACY = 1e-10  # the solver's default of 1e-8 would hide the margin near a threshold


def is_available() -> bool:
    """Whether the extra is installed."""
    try:
        return all(map(importlib.util.find_spec, ("clarabel", "scipy")))
    except (ImportError, ValueError):
        return False


class Offer(NamedTuple):
    """The unknowns in their units, and how far inside their cones they are said to lie."""

    values: Array
    margin: float


class ConeSizes(NamedTuple):
    """The rows that are 0, those that are at least 0, and the order of each semidefinite matrix."""

    zeros: int
    signs: int
    matrices: list[int]
    are_sparse: bool = False  # whether the solver is to split them into cliques


class Solver:
    """Maximises the margin t, with each matrix at least t I, and the sum of the sizes 1."""

    def __init__(self, program: Program, whole: tuple[Solver, list[int]] | None = None) -> None:
        """``whole`` is the solver of a program of which this one keeps some columns."""
        self.sparse = require("scipy.sparse", "proofs", _PURPOSE)
        require("clarabel", "proofs", _PURPOSE)
        columns = program.columns
        if whole is None:
            keys = dict.fromkeys(key for c in columns for key in (*c.entries, *c.discounted))
            self.rows = {key: (i, program.size_of(key)) for i, key in enumerate(keys)}
            self.plain: Any = self._matrix(program, [c.entries for c in columns])
            self.discounted: Any = self._matrix(program, [c.discounted for c in columns])
        else:
            both = [A[:, [*whole[1], -1]] for A in (whole[0].plain, whole[0].discounted)]
            used = np.flatnonzero(np.diff(both[0].indptr) + np.diff(both[1].indptr))
            self.plain, self.discounted = (A[used] for A in both)
        signed = [k for k, c in enumerate(columns) if c.sort <= Sort.MARGIN]
        order = [*signed, *(k for block in program.blocks for k in block.columns)]
        is_off = np.array([c.sort is Sort.SQUARE and c.label[0] != c.label[1] for c in columns])
        has_margin = np.array([c.sort is not Sort.MULTIPLIER for c in columns]) & ~is_off
        inside = -self.sparse.diags_array(np.where(is_off, math.sqrt(2), 1.0)).tocsr()[order]
        total = np.zeros((1, len(columns) + 1))
        total[0, order] = ~is_off[order]
        self.rest = self.sparse.vstack(
            [total, self.sparse.hstack([inside, has_margin[order, None].astype(float)])]
        )
        self.signs, self.blocks = len(signed), [len(block.basis) for block in program.blocks]

    def without_redundancy(self) -> Solver:
        """Without the equations that others imply, on which Clarabel may fail. For no rate."""
        from scipy.linalg import qr

        R, order = qr((self.plain + self.discounted).toarray().T, mode="r", pivoting=True)
        kept = np.sort(order[: np.count_nonzero(abs(R.diagonal()) > _ACCURACY * abs(R[0, 0]))])
        self.plain, self.discounted = self.plain[kept], self.discounted[kept]
        return self

    def _matrix(self, program: Program, vectors: list[Any]) -> Any:
        matrix = np.zeros((len(self.rows), len(vectors) + 1))
        for k, (column, vector) in enumerate(zip(program.columns, vectors, strict=True)):
            for key, c in vector.items():
                i, log_size = self.rows[key]
                matrix[i, k] = times_power_of_two(c, log_size + math.log2(column.unit))
        return self.sparse.csr_array(matrix)

    def __call__(self, rate: float = 1.0) -> Offer:
        A = self.sparse.vstack([self.plain + rate**2 * self.discounted, self.rest], format="csc")
        b, cost = np.zeros(A.shape[0]), np.zeros(A.shape[1])
        b[self.plain.shape[0]], cost[-1] = 1, -1
        found = solved(cost, A, b, ConeSizes(self.plain.shape[0] + 1, self.signs, self.blocks))
        return (
            Offer(cost, -math.inf) if found is None else Offer(found[0][:-1], float(found[0][-1]))
        )


def solved(cost: Array, A: Any, b: Array, cones: ConeSizes) -> tuple[Array, Array] | None:
    """The x of least cost with b − A x in the cones, and the dual. Ctrl-C ends a long solve."""
    operations = sum(math.comb(n + 1, 2) ** 3 for n in cones.matrices)
    return awaited(operations, _by_clarabel, cost, A, b, cones)


def _by_clarabel(cost: Array, A: Any, b: Array, cones: ConeSizes) -> tuple[Array, Array] | None:
    clarabel, sparse = (require(name, "proofs", _PURPOSE) for name in ("clarabel", "scipy.sparse"))
    kinds = [clarabel.ZeroConeT(cones.zeros), clarabel.NonnegativeConeT(cones.signs)]
    kinds += map(clarabel.PSDTriangleConeT, cones.matrices)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.chordal_decomposition_enable = False, cones.are_sparse
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    settings.max_threads = 1
    no_squares = sparse.csc_array((len(cost), len(cost)))
    try:
        found = clarabel.DefaultSolver(no_squares, cost, A, b, kinds, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # its way to say that a step broke down
            raise
        return None
    x = np.array(found.x)
    is_sound = np.isfinite(x).all() and "Infeasible" not in str(found.status)
    return (x, np.array(found.z)) if is_sound else None
