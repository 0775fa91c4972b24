"""The choice of acceleration for an exact sweep."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from ..acceleration.accelerate import Accelerate
from ..acceleration.ring import capacity
from ..arrays import Array, real_vector
from ..iteration.driver import Method
from ..iteration.reading import Reading, Stream
from ..operators.algebra import Operator
from ..operators.symmetrise import Symmetrise

_IN_CACHE = 2**20  # so many remembered numbers are cheap beside any sweep
_WORTH_STARTING = 32  # fewer iterations with long memory would rarely finish the job


class AffineSolver(Method):
    """Long memory while that is cheap beside a sweep, then the symmetric sweep with memory 2.

    ``work`` is how many numbers a sweep reads, and ``rank`` bounds the independent equations.
    """

    def __init__(self, sweep: Operator, work: int, rank: int) -> None:
        self.sweep, self.work, self.rank = sweep, work, rank

    def _stream(self, x: Array) -> Iterator[Reading]:
        vector = real_vector(x)
        budget = min(max(4 * self.work, _IN_CACHE) // vector.size, capacity(None, vector))
        long = Accelerate(self.sweep, memory=None, warm_start=False)
        if budget >= min(self.rank * vector.size // x.size, vector.size):  # every cut fits
            yield from long._stream(x)
        if budget >= _WORTH_STARTING:
            best = None
            for reading in islice(long._stream(x), budget):
                yield reading
                best = reading if best is None or reading.residual < best.residual else best
            assert best is not None
            # The last point is the nearest, unless noise has thrown it off.
            x = reading.x if reading.residual < 100 * best.residual else best.x
        symmetric = self.sweep if self.sweep.is_symmetric else Symmetrise(self.sweep)
        yield from Accelerate(symmetric, memory=2, warm_start=False)._stream(x)

    def _enter(self, x0: Array) -> Array:
        return self.sweep._enter(x0)

    def _witness(self) -> Stream | None:
        return self.sweep._stream

    @property
    def _epsilon(self) -> float:
        return self.sweep._epsilon

    @property
    def _patience(self) -> float:
        return 0

    @property
    def _margin(self) -> float:
        return 100  # the error can be the residual times the condition number
