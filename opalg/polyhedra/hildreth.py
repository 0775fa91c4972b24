"""Hildreth's sweep: Dykstra's method on rows, whose corrections are one multiplier each."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, Move, inner, norm, squared_norm
from ..inputs import is_sparse
from ..kernels.linalg.matrices import entry_count, raw
from ..kernels.linalg.mixing import Trial, mixed
from ..kernels.runtime import jit
from ..kernels.sweeps import sweep_loops
from .constraints import Constraints

_MEMORY = 10  # of Anderson mixing
_OVERHEAD = 6e4  # the Python round a sweep, in operations
_SET_UP = 2e6  # and that round a factorising solver
_PASSES = 300  # that such a solver makes over the entries
_FEW_ROWS = 16  # they are swept before Numba could be imported


def sweeps_for(C: Constraints, operations: float) -> float:
    """About how many sweeps take as long as a solver that needs so many operations."""
    return (_SET_UP + _PASSES * entry_count(C.A) + operations / 3) / (
        _OVERHEAD + 2 * entry_count(C.A)
    )


def trials(
    C: Constraints, others: Sequence[Move], x0: Array, state: Array | None = None
) -> Iterator[Trial]:
    """Sweeps over the rows, the other sets and the bounds, with Anderson mixing.

    The state holds the multipliers of rows and bounds, and then the move owed to each other set.
    """
    sweep, m, n, count = sweeper(C), C.m, C.n, C.m + C.n
    shape, x0 = x0.shape, x0.ravel()
    at_start, extent = C.values(x0), norm(x0)
    lower, upper = C.lower - at_start, C.upper - at_start

    def evaluate(state: Array) -> Trial:
        image = state.copy()
        pushes = image[m:].reshape(-1, n)
        x = x0 + (pushes.sum(axis=0) if others else pushes[0])
        sweep(image[:m], x)
        dual = 0.0
        for push, move in zip(pushes[1:], others, strict=True):
            x = move(y := x - push)[0]
            dual -= inner(np.subtract(x, y, out=push), x - x0)
        x = np.minimum(np.maximum(y := x - pushes[0], C.low), C.high)
        np.subtract(x, y, out=pushes[0])
        multipliers, change = image[:count], image - state
        sides = np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0))
        # The sweep is coordinate descent on this dual objective.
        dual += squared_norm(x - x0) / 2 - inner(multipliers, sides)
        size = norm(x)
        return Trial(
            x.reshape(shape),
            image,
            change,
            norm(change),
            size,
            dual,
            MANY_ROUNDINGS * EPSILON["d"] * (size + extent) * norm(image),
        )

    return mixed(evaluate, np.zeros(count + n * len(others)) if state is None else state, _MEMORY)


def sweeper(C: Constraints) -> Callable[[Array, Array], None]:
    """The function that adds the multipliers' move to x, and then sweeps, in place."""
    A, bounds = C.A, (C.scales, C.lower, C.upper)
    loops = sweep_loops() if C.m > _FEW_ROWS else None
    if loops is not None and is_sparse(A):
        return partial(loops.sparse_hildreth, raw(A), *bounds)
    if loops is not None:
        return partial(loops.dense_hildreth, A, *bounds)
    if C.m > _FEW_ROWS and is_sparse(A):
        jit.warn_once_uncompiled()
    return partial(_row_by_row, C)


def _row_by_row(C: Constraints, multipliers: Array, x: Array) -> None:
    A, columns = C.A, slice(None)
    x += C.transposed @ (multipliers * C.scales)
    for i, (scale, low, high) in enumerate(
        zip(C.scales.tolist(), C.lower.tolist(), C.upper.tolist(), strict=False)
    ):
        if is_sparse(A):
            entries = slice(A.indptr[i], A.indptr[i + 1])
            row, columns = A.data[entries], A.indices[entries]
        else:
            row = A[i]
        value = float(row.dot(x[columns])) * scale - multipliers[i]
        if change := (new := min(max(value, low), high) - value) - multipliers[i]:
            x[columns] += (change * scale) * row
            multipliers[i] = new
