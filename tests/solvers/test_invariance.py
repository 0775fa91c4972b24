"""A verdict and an answer do not depend on how the problem is written down."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from reference import generators, norm

import opalg as oa

# Each takes (A, lower, upper, x0) to another form, and gives the way back for a point.


def reordered(rng, A, lower, upper, x0):
    order = rng.permutation(len(A))
    return A[order], lower[order], upper[order], x0, lambda x: x


def rows_in_other_units(rng, A, lower, upper, x0):
    s = 10 ** rng.uniform(-9, 9, len(A))
    return s[:, None] * A, s * lower, s * upper, x0, lambda x: x


def whole_in_other_units(rng, A, lower, upper, x0):
    s = 10 ** rng.uniform(-12, 12)
    return A, s * lower, s * upper, s * x0, lambda x: x / s


def shifted(rng, A, lower, upper, x0):
    c = 1e6 * rng.normal(size=len(x0))
    return A, lower + A @ c, upper + A @ c, x0 + c, lambda x: x - c


def with_a_repeated_row(rng, A, lower, upper, x0):
    order = np.r_[: len(A), rng.integers(len(A))]
    return A[order], lower[order], upper[order], x0, lambda x: x


def with_far_bounds(rng, A, lower, upper, x0):
    far = 10 ** rng.uniform(10, 30)
    return A, lower.clip(-far), upper.clip(None, far), x0, lambda x: x


def in_another_layout(rng, A, lower, upper, x0):
    strided = (np.repeat(v, 2)[::2] for v in (lower, upper, x0))
    return np.asfortranarray(A), *strided, lambda x: x


FORMS = pytest.mark.parametrize(
    "form",
    [
        *(reordered, rows_in_other_units, whole_in_other_units, shifted),
        *(with_a_repeated_row, with_far_bounds, in_another_layout),
    ],
)


def agree(entry_point, form, rng, *problem, same_point=True):
    *other, back = form(rng, *problem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oa.ConvergenceWarning)
        first, second = entry_point(*problem), entry_point(*other)
    assert first.status == second.status
    if first.converged and same_point:
        assert_allclose(back(second.x), first.x, atol=1e-6 * norm(first.x))
    return first.status


@FORMS
@pytest.mark.parametrize("empty", [False, True])
@pytest.mark.parametrize("entry_point", [oa.nearest_point, oa.feasible_point])
@settings(max_examples=5)
@given(rng=generators)
def test_polyhedra(entry_point, form, empty, rng):
    A = rng.normal(size=(14, 6))
    upper = A @ rng.normal(size=6) + rng.random(14)
    lower = np.where(rng.random(14) < 0.5, upper - 1, -np.inf)
    if empty:  # the last row asks for more than the sum of three others allows
        A[-1], lower[-1], upper[-1] = A[:3].sum(0), upper[:3].sum() + 0.1, np.inf

    def solve(A, lower, upper, x0):
        return entry_point([oa.Polyhedron(A, lower, upper)], x0)

    problem = A, lower, upper, 3 * rng.normal(size=6)
    status = agree(solve, form, rng, *problem, same_point=entry_point is oa.nearest_point)
    assert status == ("inconsistent" if empty else "converged")


@FORMS
@pytest.mark.parametrize(("m", "noise"), [(4, 0), (12, 0), (12, 1)])
@settings(max_examples=5)
@given(rng=generators)
def test_equations(form, m, noise, rng):
    A = rng.normal(size=(m, 7))
    b = A @ rng.normal(size=7) + noise * rng.normal(size=m)

    def solve(A, b, _, x0):
        return oa.solve_linear(A, b, x0)

    status = agree(solve, form, rng, A, b, b, rng.normal(size=7))
    assert status == ("inconsistent" if noise else "converged")


@pytest.mark.parametrize("form", [reordered, whole_in_other_units, shifted, in_another_layout])
@settings(max_examples=5)
@given(rng=generators)
def test_fits(form, rng):
    A, b = rng.normal(size=(12, 5)), rng.normal(size=12)

    def solve(A, b, _, x0):
        return oa.least_squares(A, b, x0)

    assert agree(solve, form, rng, A, b, b, rng.normal(size=5)) == "converged"
