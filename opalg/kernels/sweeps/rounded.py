"""A copy of a real dense matrix in 16 bits, for sweeps that are bound by the speed of memory."""

import numpy as np

from ...arrays import Array
from . import sweep_loops

PRECISION = 2**-14  # a residual that is about twice the rounding of the rows


class RoundedRows:
    """``scales`` are 1 / ‖aᵢ‖. It needs Numba."""

    def __init__(self, A: Array, scales: Array) -> None:
        (m, n), fours = A.shape, -(-len(A) // 4)
        self.Q, self.sums = np.zeros((4 * fours, n), np.int16), np.empty((fours, 10), np.float32)
        self.units, self.order = np.empty(m), np.arange(m, dtype=np.uint32)
        sweep_loops().round_rows(A, scales, self.Q, self.units, self.order, self.sums)
        self.scales = scales * self.units

    def sweep(self, b: Array, x: Array) -> tuple[Array, Array, float]:
        """The move from x, the y for which that is about Aᵀ y, and the decrease."""
        point, moves = x.astype(np.float32), np.empty(len(self.Q))
        start, system = point.astype(float), (self.scales, b / self.units, self.order)
        decrease = sweep_loops().rounded_sweep(self.Q, self.sums, *system, point, moves)
        return point - start, moves[: len(b)] / self.units, float(decrease)
