"""The hand-over to PIQP, an interior-point solver. It needs the ``qp`` extra.

Its tolerances are absolute in part. So it is given unit rows, in coordinates about the start, with
the distance from there as the unit of length, and without the bounds that are far away.
"""

import importlib
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import Array, norm
from ..errors import how_to_install
from ..inputs import is_sparse
from ..kernels.linalg.matrices import Matrix, by_columns
from ..kernels.linalg.scaling import uneven
from .constraints import Constraints, Estimate
from .rays import polished

ADVICE = f"A QP solver may succeed where sweeps do not. {how_to_install('qp')}"
FACTORISATIONS = 30  # in a usual solve

_ACCURACY = 1e-11  # a little beyond the default tolerance
_GAP = 1e-14  # the error can be its square root, and a few more steps cost less than a polish
_FAR = 1e5  # units of length. A bound beyond that is left out, until an answer crosses it
_MOST_ITERATIONS = 100  # it needs under half as many where it succeeds
_UNEVEN = 100  # columns whose norms differ by more may defeat the solver's own scaling
_SANE = 1e100  # a failed solve may leave anything


def solver() -> Any:
    """The module, or None without it."""
    try:
        return importlib.import_module("piqp")
    except ImportError:
        return None


def estimates(C: Constraints, x0: Array) -> Iterator[Estimate]:
    """The nearest point, or if there is none, the point where the rows are missed least."""
    return _estimates(C, x0, np.ones(C.n))


def estimates_in_even_columns(C: Constraints, x0: Array) -> Iterator[Estimate]:
    """The same in other units, if the columns are uneven. Then the distance has weights."""
    if not uneven(C.rows.column_norms, _UNEVEN):
        return
    even, units = C.in_units(C.units), C.units
    rows = even.scales / np.where(C.scales > 0, C.scales, 1)
    middle = units.min() * units.max()
    for x, multipliers, ray in _estimates(even, x0 / units, units * units / middle):
        multipliers = middle * multipliers * np.concatenate([rows, 1 / units])
        yield Estimate(x * units, multipliers, None if ray is None else ray * rows)


def _estimates(C: Constraints, x0: Array, curvature: Array) -> Iterator[Estimate]:
    lower, upper = C.bounds_on_step(x0)
    unit = norm(np.clip(0, lower, upper)) or 1.0
    while True:
        near = _FAR * unit
        low, high = np.where(lower < -near, -np.inf, lower), np.where(upper > near, np.inf, upper)
        move, multipliers, solved = _minimise(C.unit_rows, curvature, low / unit, high / unit)
        found = Estimate((x0 + unit * move).clip(C.low, C.high), unit * multipliers)
        if not solved or unit * norm(move) <= near:
            break
        unit *= norm(move)
    if solved:
        yield found
        return
    yield found._replace(ray=found.multipliers[: C.m])
    move, multipliers = _least_miss(C, low / unit, high / unit)
    x, ray = (x0 + unit * move).clip(C.low, C.high), unit * multipliers[: C.m]
    for better in chain([ray], polished(C, ray)):
        yield Estimate(x, unit * multipliers, better)


def _least_miss(C: Constraints, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Each row gets an unknown of its own, which is its miss. At their least, the rows cancel."""
    B, free = C.unit_rows, np.full(C.m, np.inf)
    if is_sparse(B):
        ends = B.indptr[1:]
        data, indices = np.insert(B.data, ends, 1), np.insert(B.indices, ends, C.n + np.arange(C.m))
        pointers = B.indptr + np.arange(C.m + 1, dtype=ends.dtype)
        B = type(B)((data, indices, pointers), shape=(C.m, C.n + C.m))
    else:
        B = np.hstack([B, np.eye(C.m)])
    curvature = np.concatenate([np.zeros(C.n), np.ones(C.m)])
    x, multipliers, _ = _minimise(B, curvature, np.r_[lower, -free], np.r_[upper, free])
    return x[: C.n], multipliers[: C.m + C.n]


def _minimise(B: Matrix, curvature: Array, lower: Array, upper: Array) -> tuple[Array, Array, bool]:
    """Σ curvature x² / 2, between bounds on [B; I] x. The point, the multipliers, and success."""
    piqp, (m, n) = solver(), B.shape
    equal = lower[:m] == upper[:m]
    bounded = ~equal & (np.isfinite(lower[:m]) | np.isfinite(upper[:m]))
    if is_sparse(B):
        method, places = piqp.SparseSolver(), np.arange(n + 1, dtype=np.int32)
        Q, columns = by_columns(curvature, places[:-1], places, (n, n)), B.tocsc()
        E, G = (_some_rows(columns, chosen) for chosen in (equal, bounded))
    else:
        method, Q = piqp.DenseSolver(), np.diag(curvature).T
        E, G = (np.asfortranarray(B[chosen]) for chosen in (equal, bounded))
    method.settings.eps_abs = method.settings.eps_rel = _ACCURACY
    method.settings.eps_duality_gap_abs = method.settings.eps_duality_gap_rel = _GAP
    method.settings.max_iter = _MOST_ITERATIONS
    rows = E, lower[:m][equal], G, lower[:m][bounded], upper[:m][bounded]
    method.setup(Q, np.zeros(n), *rows, lower[m:], upper[m:])
    solved = method.solve() == piqp.PIQP_SOLVED
    found, multipliers = method.result, np.zeros(m + n)
    multipliers[:m][equal] = -found.y
    multipliers[:m][bounded] = found.z_l - found.z_u
    multipliers[m:] = found.z_bl - found.z_bu
    x, multipliers = (np.where(abs(v) < _SANE, v, 0) for v in (found.x, multipliers))
    return x, multipliers, solved


def _some_rows(A: Matrix, chosen: Array) -> Matrix:
    """Of a CSC matrix. SciPy's indexing would take as long as solving a small problem."""
    kept, count = chosen[A.indices], int(chosen.sum())
    if count == len(chosen):
        return A
    pointers = np.concatenate([[0], kept.cumsum()], dtype=np.int32)[A.indptr]
    numbers = (chosen.cumsum(dtype=np.int32) - 1)[A.indices[kept]]
    return by_columns(A.data[kept], numbers, pointers, (count, A.shape[1]))
