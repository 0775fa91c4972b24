"""How a run ended, and what the driver asks of whatever it runs."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeAlias

import attrs

from ..arrays import Array
from .result import Optimality, Status
from .state import IterationState

_OPENINGS = {
    Status.CONVERGED: "Converged",
    Status.MAX_ITERATIONS: "Reached max_iter",
    Status.INCONSISTENT: "Inconsistent",
    Status.STALLED: "Stalled",
    Status.DIVERGED: "Diverged",
    Status.STOPPED: "Stopped",
}


@attrs.frozen(eq=False)
class Outcome:
    """``reason`` completes "Converged after 3 iterations: …", with a remedy if the run failed."""

    status: Status
    reason: str
    iterate: Array
    residual: float
    x: Array | None = None  # the answer, if it has been worked out from the iterate
    optimality: Optimality | None = None
    multipliers: Callable[[], Sequence[Array]] | None = None

    @property
    def failed(self) -> bool:
        """Whether the run neither converged nor was told to stop."""
        return self.status not in (Status.CONVERGED, Status.STOPPED)

    def message(self, k: int) -> str:
        """The words for a run of k iterations."""
        return f"{_OPENINGS[self.status]} after {k} iteration{'s' * (k != 1)}: {self.reason}"

    def noting(self, *notes: str) -> "Outcome":
        """With more sentences in its message."""
        return attrs.evolve(self, reason=" ".join(filter(None, [self.reason, *notes])))


# A process yields a state for each iteration, and None now and then during other work. It is
# sent None to go on, or the status with which it is to end unless it has a verdict of its own.
Process: TypeAlias = Generator[IterationState | None, Status | None, Outcome]
