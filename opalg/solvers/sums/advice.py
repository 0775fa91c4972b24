"""Why a run of ``minimise`` has failed, as far as it has shown, and what would help."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...arrays import EPSILON
from ...iteration.result import Status
from ...optimality.terms import Term
from ..search import Finding
from .problem import SumOfTerms
from .turns import Turns

NO_MINIMUM = (
    "the sum falls along a ray from x, as far as numbers reach, so there may be no minimum. "
    "Check the signs of the terms, or add a constraint or a penalty."
)
_DISJOINT = (
    "the sets do not meet, as their normals in result.multipliers add up to a contradiction. "
    "Check the data, or widen the sets."
)
_GROWING = 1.2  # a size that grows by this factor at each of the last reviews has no limit in sight
_REVIEWS, _LONG_RUN = 3, 100  # so many reviews show a trend, in a run of so many iterations
_VAST = 1e10  # times the problem's own sizes
_IN_REACH = 30  # a forecast of more than so many times the run so far is no prospect
_UNLIKE = 0.1  # units that are less than this are at least a thousand times apart
_MAGNIFIED = 1e6  # an ill-conditioned problem can magnify the rounding so many times


def advice(found: Finding, turns: Turns, terms: Sequence[Term]) -> str:
    """The sentences that follow the check's own."""
    if found.status is Status.INCONSISTENT:
        return _DISJOINT
    if found.status is Status.DIVERGED:
        if stated := " and ".join(f"terms[{i}]" for i, T in enumerate(terms) if T.lipschitz):
            return f"Test the lipschitz= of {stated} with check_operator, or leave it out."
        return "Check that each function is convex, and that the sum has a minimum."
    proposals = turns.proposals
    notes = [_remedy(found, turns), _unlike_units(proposals.problem)]
    if found.status is Status.MAX_ITERATIONS and turns.k < _LONG_RUN:
        notes = ["Raise max_iter."]
    if proposals.best_k < proposals.checked_k and found.candidate.multipliers is not None:
        notes.append(f"x is from iteration {proposals.best_k}, which came nearest to passing.")
    return " ".join(filter(None, notes))


def _unlike_units(problem: SumOfTerms) -> str:
    for i, (term, columns) in enumerate(zip(problem.terms, problem.column_units, strict=True)):
        if np.min(columns) < _UNLIKE:
            return f"The columns of terms[{i}] are in very unlike units: rescale the unknowns."
        if np.min(term.row_units) < _UNLIKE:
            return f"The rows of terms[{i}] are in very unlike units: rescale them."
    return ""


def _remedy(found: Finding, turns: Turns) -> str:
    problem = turns.proposals.problem
    distances, multipliers = zip(*turns.proposals.trend or [(0, 0)], strict=True)
    if distances[-1] > _VAST * problem.length:
        return "x has grown far beyond the size of the data, so there may be no minimum."
    if _grows(distances):
        return "x is still growing. If the sum has a minimum, it is far away: raise max_iter."
    if found.status is Status.MAX_ITERATIONS and turns.forecast() < _IN_REACH * turns.k:
        more = max(float(f"{turns.forecast():.0e}"), 1)
        return f"At its rate it needs some {more:,.0f} more iterations: raise max_iter or rtol."
    if _grows(multipliers) or multipliers[-1] > _VAST * problem.length / problem.step:
        return "The multipliers keep growing, so check that the terms' domains meet."
    tolerance = problem.tolerance
    if tolerance.rtol * found.verdict.shortfall < _MAGNIFIED * EPSILON["d"]:
        return "That is about what rounding allows: raise rtol."
    return (
        "It makes no more progress. If a term hides a matrix, give it as a pair (term, K), or "
        "rescale the unknowns. For a linear program, use HiGHS."
    )


def _grows(sizes: Sequence[float]) -> bool:
    pairs = list(itertools.pairwise(sizes[-_REVIEWS - 1 :]))
    return len(pairs) == _REVIEWS and all(later > _GROWING * size for size, later in pairs)
