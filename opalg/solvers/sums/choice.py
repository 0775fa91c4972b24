"""Which methods suit a sum, and how soon each is worth its cost."""

from functools import partial
from typing import NamedTuple

from ...arrays import real_vector
from ...kernels.runtime.worker import BRIEF
from ...optimality.evidence import Candidate
from .douglas_rachford import by_douglas_rachford
from .forward_backward import by_forward_backward
from .matrices import Matrices
from .multipliers import MOST_UNKNOWNS, by_multipliers
from .primal_dual import by_primal_dual
from .problem import IsDue, Iterates, Method, SumOfTerms

TRIAL = 200  # iterations in which a method that suits a problem shows that it does
_LONG_TRIAL = 1000  # the same, if the others are much less likely to suit it
_FEW_UNKNOWNS = 150  # BFGS takes some steps for each, and up to here is the quickest and surest
_EASY = 20  # iterations in which forward–backward solves an easy sum, before BFGS is under way
_CHEAP = 30  # iterations: a factorisation that costs no more is made at once
_MARGIN = 100  # two more digits, from the methods for which they are cheap
_SMALL = 50_000  # entries of all points. The Anderson mixing of more would outweigh the problem


class Choice(NamedTuple):
    """A method that suits the sum."""

    method: Method
    delay: float  # the iterations that others may spend without a good prospect, before it starts
    margin: float = 1.0  # it goes on until the check passes by this factor


def choices(problem: SumOfTerms) -> list[Choice]:
    """The first is the one to start with."""
    matrices, unknowns = Matrices(problem.maps, problem.x0.size), real_vector(problem.x0).size
    quasi_newton = partial(by_multipliers, problem, matrices)
    if problem.needs_line_search:
        return [Choice(quasi_newton, 0, _MARGIN)]
    plain = partial(by_primal_dual if problem.dual else by_forward_backward, problem)
    factorising = partial(_if_affordable, problem, matrices)
    if unknowns <= _FEW_UNKNOWNS:
        return [
            Choice(quasi_newton, 0 if problem.dual else _EASY, _MARGIN),
            Choice(plain, _LONG_TRIAL if problem.dual else 0),
            Choice(factorising, _LONG_TRIAL, _MARGIN),
        ]
    found = [Choice(plain, 0)]
    if matrices.are_available and any(problem.maps):
        is_cheap = matrices.are_stored and matrices.rows <= _SMALL and matrices.cost() <= _CHEAP
        found = [
            Choice(
                factorising,
                0 if is_cheap else TRIAL if matrices.are_stored else _LONG_TRIAL,
                _MARGIN,
            ),
            Choice(plain, TRIAL * is_cheap),
        ]
    if unknowns <= MOST_UNKNOWNS:
        found.append(Choice(quasi_newton, _LONG_TRIAL, _MARGIN))
    return found


def _if_affordable(
    problem: SumOfTerms, matrices: Matrices, start: Candidate, is_due: IsDue
) -> Iterates:
    """Nothing can interrupt a factorisation, so it has to be brief."""
    if matrices.are_available and matrices.work <= BRIEF:
        yield from by_douglas_rachford(problem, matrices, start, is_due)
