"""Moving a problem far from the origin costs only the digits that rounding takes."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from numpy.testing import assert_allclose
from reference import generators, graded, normal
from scipy.sparse.linalg import aslinearoperator

import opalg as oa

OFFSET = 2.0**26
ROUNDING = OFFSET * np.finfo(float).eps
KINDS = {
    "curved": lambda c, A: [oa.Ball(c + 0.5, 2), oa.Box(c - 1, c + 0.25)],
    "flat": lambda c, A: [oa.Hyperplane(A[0], A[0] @ c), oa.AffineSubspace(A[1:3], A[1:3] @ c)],
    "rows": lambda c, A: [oa.Polyhedron(A, upper=A @ c + 1)],
    "both": lambda c, A: [oa.Polyhedron(A, upper=A @ c + 1), oa.Ball(c, 1)],
}


def short(values):
    """With so few digits that their products with the offset are exact."""
    return np.round(64 * values) / 64


@pytest.mark.parametrize("weights", [None, np.geomspace(0.1, 10, 6)])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(rng=generators)
def test_the_nearest_point_moves_with_the_sets(kind, weights, rng):
    A, x0 = short(normal(rng, (9, 6))), short(3 * normal(rng, 6))
    near, far = (
        oa.nearest_point(KINDS[kind](np.full(6, c), A), x0 + c, weights=weights)
        for c in (0.0, OFFSET)
    )
    assert near.converged and far.converged
    assert_allclose(far.x - OFFSET, near.x, atol=1e3 * ROUNDING)


@pytest.mark.parametrize("entry_point", [oa.nearest_point, oa.feasible_point])
def test_a_gap_far_out_is_told_from_rounding(entry_point):
    c = np.full(3, OFFSET)
    with pytest.warns(oa.ConvergenceWarning):
        result = entry_point([oa.Ball(c, 1), oa.Box(c + np.array([1.5, -1, -1]), c + 3)], c + 2)
    assert result.status == "inconsistent"


@pytest.mark.parametrize("entry_point", [oa.solve_linear, oa.least_squares])
@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array, aslinearoperator])
def test_a_tall_system_far_out_keeps_its_solution(entry_point, store, rng):
    A, x = graded(rng, 60, 20, 10), OFFSET + normal(rng, 20)
    result = entry_point(store(A), A @ x, np.full(20, OFFSET))
    assert result.converged
    assert_allclose(result.x, x, rtol=0, atol=1e3 * ROUNDING)
