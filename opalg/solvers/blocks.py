"""Conjugate gradients on blocks of columns, side by side, as iterations of one run."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from ..arrays import Array, norm
from ..iteration.state import IterationState
from ..kernels.runtime.threads import each


class ColumnBlock(Protocol):
    """One column or four. The arrays have a number for each."""

    residuals: Array
    sizes: Array
    done: bool
    cost: int

    def begin(self) -> None: ...

    def step(self) -> None: ...


def side_by_side(
    blocks: Sequence[ColumnBlock], x0: Array, view: Callable[[], Array]
) -> Iterator[IterationState]:
    """Until every block is done. ``view`` gives the point of the latest state."""
    going = list(blocks)
    each([block.begin for block in going])
    while True:
        residual = math.hypot(*(norm(block.residuals) for block in blocks))
        size = math.hypot(*(norm(block.sizes) for block in blocks))
        yield IterationState(
            x0, size, residual, residual, 0.0, sum(b.cost for b in going), view=view
        )
        if not (going := [block for block in blocks if not block.done]):
            return
        each([block.step for block in going])
