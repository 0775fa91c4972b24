"""Tx − x itself: from a kernel, or without the rounding of x, which a long step multiplies."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array, Move, in_turn
from ..kernels.linalg.matrices import product
from ..kernels.sweeps.sweep import Sweep
from ..values import remembered
from .nodes import Formula, LeafNode, Node, SequenceNode


@remembered
def displacement_kernel(node: Node) -> Callable[..., tuple[float, float, float]] | None:
    """``Rows.displacer``, if the tree is one or two plain sweeps over one sparse system."""
    sweeps = [formula and formula.sweep for formula in _chain(node)]
    if not 0 < len(sweeps) <= 2 or (first := sweeps[0]) is None:
        return None
    orders = [
        s.order for s in sweeps if s and _is_plain(s) and s.rows is first.rows and s.relaxation == 1
    ]
    if len(orders) < len(sweeps):
        return None
    return first.rows.displacer(np.concatenate(orders) if orders[1:] else orders[0])


def displaced(node: Node, x: Array) -> Move | None:
    """δ ↦ T(x + δ) − x, if that can be had. Sweeps over the same rows share their misses."""
    moves, misses = list[Move](), dict[int, Array]()
    for formula in _chain(node):
        match formula:
            case Formula(displaced=at) if at is not None:
                moves.append(at(x))
            case Formula(sweep=Sweep(rows=rows) as sweep) if (
                _is_plain(sweep) and rows.upper is None
            ):
                if id(rows) not in misses:
                    misses[id(rows)] = rows.misses(product(rows.matrix, x))
                moves.append(partial(sweep.prepared, b=misses[id(rows)]))
            case _:
                return None
    return partial(in_turn, moves)


@remembered
def _chain(node: Node) -> list[Formula | None]:
    """The formula of each factor in turn, and None for one that is no leaf."""
    if isinstance(node, SequenceNode):
        return [formula for part in node.parts for formula in _chain(part)]
    return [node.formula if isinstance(node, LeafNode) else None]


def _is_plain(sweep: Sweep) -> bool:
    return not sweep.varies and sweep.blocks is None
