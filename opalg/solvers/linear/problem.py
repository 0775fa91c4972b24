"""One right side, as the routes see it."""

from __future__ import annotations

from typing import NamedTuple

from ...arrays import Array, double, like, norm
from ...iteration.coordinates import Coordinates
from ...iteration.monitor import Monitor
from ...iteration.options import Limits
from ...iteration.state import IterationState
from ...kernels.linalg.residuals import precise_values
from ...optimality.evidence import Candidate
from ...optimality.tolerance import Tolerance
from ..goals import Goal
from ..presolve import moved_back
from ..search import jump
from .system import System
from .timetable import Timetable


class LinearProblem(NamedTuple):
    """``A x = b``, or the ``fit`` to it, with the answer nearest to ``x0``."""

    system: System
    b: Array
    x0: Array
    fit: bool
    limits: Limits
    tolerance: Tolerance
    timetable: Timetable
    progress: Monitor  # over all routes
    is_watched: bool  # by a callback
    condition: float = 1.0  # the least that is assumed, whatever a run shows
    origin: Array | None = None  # that the presolve has taken from the unknowns

    def residual(self, x: Array) -> Array:
        """b − A x, in double precision."""
        return double(self.b - self.system.products.forward(double(x)) if x.any() else self.b)

    def state_at(self, x: Array, cost: int) -> IterationState:
        """That of an iteration that goes straight there."""
        return jump(x, norm(self.residual(x) * self.system.row_scales), cost)

    def sizes(self, x: Array, units: Array | float | None) -> Array:
        """The caller's own point, whose rounding is in the data, in these units."""
        whole = Coordinates(self.origin).back(x)
        return whole if units is None else whole / units

    def goal(self, relative: float, absolute: float, *, patient: bool = False) -> Goal:
        """For a run of sweeps, which makes way for a factorisation that falls due."""
        limit, hands_over = self.limits.max_iter, self.timetable.hands_over
        return Goal(relative, absolute, limit, patient, hands_over=hands_over)

    def misses(self) -> list[float]:
        """From the start to the rows."""
        return [norm(self.residual(self.x0) * self.system.row_scales)]

    def in_coordinates(self, coordinates: Coordinates) -> LinearProblem:
        """About an origin. A route chooses its own units, as it must come back from them."""
        origin, system = coordinates.origin, self.system
        assert origin is not None and coordinates.units is None
        if system.readable:
            b = precise_values(system.products.A, system.row_scales, origin).taken_from(self.b)
        else:
            b = self.residual(origin)
        return self._replace(b=b, x0=like(self.x0 - origin, self.x0), origin=origin)

    def restored(self, candidate: Candidate, coordinates: Coordinates) -> Candidate:
        """The multipliers belong to the rows, and so stay as they are."""
        return moved_back(candidate, coordinates)
