"""The route for a large, wide, dense system: accelerated sweeps over a copy in 16 bits.

Each pass solves for the true residual to four digits. Its steps leave the span of the true rows,
so they carry their multipliers along, and the point is made from those.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from ...acceleration.accelerate import gearhart_koshy
from ...acceleration.cuts import Hyperplanes
from ...arrays import DOUBLE, EPSILON, Array, norm
from ...iteration.coordinates import Coordinates
from ...iteration.state import IterationState
from ...kernels.linalg.matrices import may_be_copied
from ...kernels.sweeps import sweep_loops
from ...kernels.sweeps.rounded import PRECISION, RoundedRows
from ...optimality.evidence import Candidate
from ..goals import Goal, run_to
from ..search import Events, jump
from .problem import LinearProblem
from .refinement import aim, proposal

_BEYOND_CACHE = 2**22  # entries, which take 32 MiB
_MOST_SWEEPS = 48  # in a pass. A problem that needs more is too ill-conditioned for so few bits
_LEAST_GAIN = 100  # and so is one whose true residual falls by less


def suits_rounding(problem: LinearProblem) -> bool:
    """Whether it is such a system, in real doubles, with columns that need no scaling."""
    system, A = problem.system, problem.system.products.A
    if problem.fit or not isinstance(A, np.ndarray) or A.size < _BEYOND_CACHE:
        return False
    is_plain = {A.dtype, problem.b.dtype, problem.x0.dtype} == {DOUBLE} and A.flags.c_contiguous
    is_wide = len(A) < A.shape[1] and may_be_copied(A)
    return is_plain and is_wide and sweep_loops() is not None and system.scales is None


def by_rounded_sweeps(problem: LinearProblem, best: Candidate) -> Events:
    """It proposes nothing unless every pass goes well."""
    system, x, y, condition = problem.system, problem.x0, np.zeros(len(problem.b)), 1.0
    r = problem.residual(x)
    residual = norm(r * system.row_scales)
    relative, absolute = aim(problem, x)
    while residual > (wanted := relative * norm(x - problem.x0) + absolute):
        goal = Goal(PRECISION, wanted / residual, _MOST_SWEEPS)
        states = _states(system.rounded, r / residual, len(x))  # which single precision can hold
        end = yield from run_to(goal, states, Coordinates(x, np.array(residual)))
        assert end.state.normals is not None
        y, condition = y + residual * end.state.normals, max(condition, end.condition)
        r = problem.residual(x := problem.x0 - system.products.backward(y))
        before, residual = residual, norm(r * system.row_scales)
        if not end.reached or residual > max(before / _LEAST_GAIN, wanted):
            return
    yield jump(x, residual, 0)
    yield attrs.evolve(proposal(problem, x, False, condition * residual), multipliers=[y])


def _states(rows: RoundedRows, b: Array, size: int) -> Iterator[IterationState]:
    """Gearhart–Koshy steps from 0, with every cut kept. x is −Aᵀ ``normals``.

    Each state has the residual from before its step, so that the last sweep is not wasted.
    """
    x, y = np.zeros(size), np.zeros(len(b))
    cuts = Hyperplanes(_MOST_SWEEPS + 1, x, compiled=False)
    while True:
        d, more, decrease = rows.sweep(b, x)
        move = norm(d)
        step = cuts.step(d, gearhart_koshy(decrease, move or 1.0), move, EPSILON["f"] * move, more)
        t, _, direction = step or (0.0, 0.0, d)
        x, y = x + t * direction, y - t * more
        yield IterationState(x, norm(x), decrease**0.5, t * move, 0.0, len(b), t, normals=y)
