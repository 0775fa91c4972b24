"""Routes only propose. Make each lie in turn, and no wrong verdict may come out."""

import itertools
import warnings

import attrs
import numpy as np
import pytest
from reference import norm

import opalg as oa
from opalg.optimality.evidence import Candidate
from opalg.solvers import search as searching
from opalg.solvers.linear import entry as linear
from opalg.solvers.points import entry as points

RNG = np.random.default_rng(0)
A, X, X0 = RNG.normal(size=(9, 6)), RNG.normal(size=6), 3 * RNG.normal(size=6)
B, NOISY = A @ X, RNG.normal(size=9)
ROWS = oa.Polyhedron(A, B - 0.3, B + 0.3)
CURVED = [oa.Ball(X, 1), oa.Box(X - 0.6, X + 0.6)]
FLAT = [oa.Hyperplane(A[0], B[0]), oa.AffineSubspace(A[1:3], B[1:3])]
PANEL = [oa.Centred(RNG.integers(count, size=17000)) for count in (50, 7)]
WAGES = RNG.normal(size=17000)
PROBLEMS = {
    "tall": lambda: oa.solve_linear(A, B),
    "wide": lambda: oa.solve_linear(A[:4], B[:4], X0),
    "no solution": lambda: oa.solve_linear(A, NOISY),
    "fit": lambda: oa.least_squares(A, NOISY),
    "damped": lambda: oa.least_squares(A, NOISY, damp=0.5),
    "rows": lambda: oa.nearest_point([ROWS], X0),
    "weighted": lambda: oa.nearest_point(CURVED, X0, weights=np.arange(1, 7)),
    "curved": lambda: oa.nearest_point(CURVED, X0),
    "flat": lambda: oa.nearest_point(FLAT, X0),
    "panel": lambda: oa.nearest_point(PANEL, WAGES),
    "empty": lambda: oa.nearest_point([oa.Polyhedron(A, NOISY, NOISY)], X0),
    "any in rows": lambda: oa.feasible_point([ROWS], X0),
    "any in sets": lambda: oa.feasible_point(CURVED, X0),
}


def noise(like):
    return np.random.default_rng(1).normal(size=np.shape(like))


def another_point(c):
    return attrs.evolve(c, x=c.x + 1e-2 * noise(c.x), ray=None, error=0.0)


def a_mere_member(c):
    """X is in all the sets and solves the equations, but is nowhere the nearest."""
    return attrs.evolve(c, x=X if c.x.shape == X.shape else 0 * c.x, ray=None, error=0.0)


def leaving_the_row_space(lie, rows):
    """A route whose steps are not multiples of rows gives y, to show that it came back."""
    return lambda c: lie(attrs.evolve(c, multipliers=[np.ones(rows)]))


def a_false_proof(c):
    given = c.ray or c.multipliers or [NOISY]
    return Candidate(c.x, ray=[noise(y) for y in given])


@pytest.mark.parametrize("lie", [another_point, a_mere_member, a_false_proof])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_lying_route_gets_no_verdict(name, lie, monkeypatch):
    warnings.simplefilter("ignore", oa.ConvergenceWarning)
    truth, lies = PROBLEMS[name](), []
    assert truth.status == ("inconsistent" if name in ("empty", "no solution") else "converged")
    if name == "wide":
        lie = leaving_the_row_space(lie, rows=4)

    def lying(route, best):
        events, report = route(best), None
        for _ in range(300):
            try:
                event = events.send(report)
            except StopIteration:
                return
            if type(event) is Candidate:
                lies.append(event := lie(event))
            report = yield event

    for liars in ({0}, {1}, {2}, set(range(9))):

        def search(x0, routes, *rest, liars=liars):
            changed = (
                (lambda best, route=route: lying(route, best)) if i in liars else route
                for i, route in zip(itertools.count(), routes)
            )
            return searching.search(x0, changed, *rest)

        for entry in (linear, points):
            monkeypatch.setattr(entry, "search", search)
        result = PROBLEMS[name]()
        if result.status in ("converged", "inconsistent"):
            assert result.status == truth.status
        if result.converged and name.startswith("any"):
            assert result.distances.max() < 1e-8
        elif result.converged:
            assert norm(result.x - truth.x) < 1e-6 * norm(truth.x)
    assert lies
