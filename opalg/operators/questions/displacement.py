"""Tx − x itself: from a kernel, or without the rounding of x, which a long step multiplies."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, Move
from ...kernels.sweeps.sweep import Sweep
from ...values import remembered
from ..node import Node, question


@remembered
def from_kernel(op: Node) -> Callable[..., tuple[float, float, float]] | None:
    """``Rows.displacer``, if the expression is sweeps over one sparse system and nothing else."""
    sweeps = sweeps_in(op)
    if not 0 < len(sweeps) <= 2 or any(s.varies or s.blocks is not None for s in sweeps):
        return None
    rows = sweeps[0].rows
    if any(s.rows is not rows or s.relaxation != 1 for s in sweeps):
        return None
    orders = [s.order for s in sweeps]
    return rows.displacer(np.concatenate(orders) if orders[1:] else orders[0])


@question(native=True)
def sweeps_in(op: Node) -> list[Sweep]:
    """The sweeps in turn, if the expression is nothing else."""
    return []


@question(native=True)
def about(op: Node, x: Array, misses: dict[int, Array]) -> Move | None:
    """δ ↦ T(x + δ) − x, if that can be had. Sweeps over the same rows share their ``misses``."""
    return None
