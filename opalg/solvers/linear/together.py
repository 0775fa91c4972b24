"""Several right sides of a large sparse system, swept together so that its rows are read once.

It is the symmetric sweep with memory 2, as conjugate gradients. It only brings the columns near:
each is then checked, and finished if need be, by itself.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import EPSILON, FEW_ROUNDINGS, Array
from ...inputs import is_sparse
from ...iteration.state import IterationState
from ...kernels.linalg.conjugate import ConjugateGradients
from ...kernels.linalg.matrices import raw
from ...kernels.runtime.blocks_of_four import aligned, from_fours
from ...kernels.sweeps import sweep_loops
from ...operators.kaczmarz import sweep_of
from ..blocks import side_by_side
from .problem import LinearProblem

_LARGE = 50_000  # entries, below which reading the rows again costs nothing
_RTOL = 3e-13  # for the move, which is smaller than the residual of a single run
_CHOSEN_MARGIN = 30  # likewise, below a tolerance of the user's


def are_worth_joining(problems: Sequence[LinearProblem]) -> bool:
    """Whether the columns are real, and their system large, sparse and well scaled."""
    system, types = problems[0].system, {v.dtype.char for p in problems for v in (p.b, p.x0)}
    if not is_sparse(A := system.products.A) or types | {A.dtype.char} != {"d"}:
        return False
    large = system.work >= _LARGE and system.is_swept and problems[0].timetable.due is None
    return large and system.scales is None and sweep_loops() is not None


class Together:
    """Iterating gives the states. Each problem then has a point, and a condition number."""

    def __init__(self, problems: Sequence[LinearProblem]) -> None:
        self.count = len(problems)
        self.blocks = [_FourSides(problems[j : j + 4]) for j in range(0, self.count, 4)]

    def __iter__(self) -> Iterator[IterationState]:
        return side_by_side(self.blocks, np.zeros(1), self.points)

    def points(self) -> Array:
        return from_fours([block.method.x for block in self.blocks], self.count)

    def conditions(self) -> list[float]:
        return [float(c) for block in self.blocks for c in np.sqrt(block.longest)][: self.count]


class _FourSides:
    def __init__(self, problems: Sequence[LinearProblem]) -> None:
        sweep, self.limits = sweep_of(problems[0].system.sweep), problems[0].limits
        self.problems = problems
        self.system = raw(sweep.rows.matrix), sweep.rows.scales, sweep.order
        self.cost = len(problems) * (2 * len(sweep.order) - 1)
        self.longest = np.ones(4)  # step size, which is about the squared condition number

    def begin(self) -> None:
        m, n = self.problems[0].system.shape
        (X, R, self.room), B = aligned((3, n, 4)), np.zeros((m, 4))
        for j, problem in enumerate(self.problems):
            X[:, j], B[:, j] = problem.x0, problem.b
        R[:] = X
        sweep_loops().mirrored_sweeps(*self.system, B, R)
        R -= X
        self.method = method = ConjugateGradients(self._product, X, R)
        largest = np.sqrt(np.maximum(method.energy, method.squared_size))
        self.floor = FEW_ROUNDINGS * EPSILON["d"] * largest
        self._review()

    def _product(self, P: Array) -> tuple[Array, Array]:
        curvature = np.zeros((1, 4))
        sweep_loops().mirrored_product(*self.system, P, self.room, curvature)
        return self.room, curvature[0]

    def step(self) -> None:
        self.method.step(self.going)
        self.longest = np.maximum(self.longest, self.method.step_size)
        self._review()
        self.done |= self.limits.has_tolerance and not self.method.step_size.any()

    def _review(self) -> None:
        rtol, atol, _ = self.limits
        rtol = _RTOL if rtol is None else rtol / _CHOSEN_MARGIN
        self.residuals, self.sizes = np.sqrt([self.method.energy, self.method.squared_size])
        self.going = (
            self.residuals > np.maximum(rtol * self.sizes, self.floor) + atol / _CHOSEN_MARGIN
        )
        self.done = self.limits.has_tolerance and not self.going.any()
