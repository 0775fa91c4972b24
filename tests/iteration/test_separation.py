"""Showing that sets do not meet, against linear programming."""

import numpy as np
import pytest
from reference import normal
from scipy.optimize import linprog

import opalg as oa
from opalg.iteration.haugazeau import Haugazeau


def status(op, x0):
    with pytest.warns(oa.ConvergenceWarning):
        return op.solve(x0, max_iter=300).status


def test_haugazeaus_cuts_decide_where_the_cycle_is_slow_to_close(monkeypatch):
    rng = np.random.default_rng(25)
    A, b = rng.normal(size=(24, 6)), rng.normal(size=24)
    assert "infeasible" in linprog(np.zeros(6), A, b, bounds=(None, None)).message
    op = oa.Accelerate(oa.cyclic_projections(map(oa.HalfSpace, A, b)))
    assert status(op, np.zeros(6)) == "inconsistent"
    monkeypatch.setattr(Haugazeau, "add", lambda *cut: None)
    assert status(op, np.zeros(6)) == "max_iterations"


@pytest.mark.parametrize("offset", [0, 1e7])
@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize(
    "method", [oa.malitsky_tam, oa.product_douglas_rachford, oa.cyclic_douglas_rachford]
)
def test_methods_that_drift_away_are_given_a_verdict(method, count, offset, rng):
    balls = [oa.Ball(offset + 4 * row, 1) for row in np.eye(count, 5)]
    assert status(method(balls), offset + normal(rng, 5)) == "inconsistent"
