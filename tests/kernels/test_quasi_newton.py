"""BFGS and its line search, and the normal equations, against their definitions."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from numpy.testing import assert_allclose
from reference import generators, normal

from opalg.kernels.linalg.normal_equations import factoriser
from opalg.kernels.linalg.quasi_newton import FullBFGS, LimitedBFGS, line_search


@given(rng=generators)
def test_both_forms_of_bfgs_solve_a_quadratic_in_as_many_steps_as_it_has_unknowns(rng):
    A, b = normal(rng, (12, 5)), normal(rng, 12)
    for hessian in (FullBFGS(np.eye(5)), LimitedBFGS(1.0, 5)):
        x = np.zeros(5)
        for _ in range(5):
            d = hessian.direction(g := A.T @ (A @ x - b))
            move = -(g @ d) / np.sum((A @ d) ** 2) * d
            hessian.update(move, A.T @ (A @ move))
            x = x + move
        assert_allclose(x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-7)


@pytest.mark.parametrize("root", [1e-12, 0.3, 1, 5e3])
def test_the_line_search_finds_a_flat_step_at_the_edge_of_a_domain(root):
    def trial(step):
        return (step / root) ** 3 - 1 if step < 2 * root else math.nan, "kept"

    step, kept = line_search(trial, -1.0, math.inf)
    assert step == pytest.approx(root, rel=0.04) and kept == "kept"


def test_the_line_search_on_a_ray_that_always_falls_or_never():
    assert line_search(lambda step: (-1.0, None), -1.0, 500.0)[0] == 500
    assert line_search(lambda step: (1.0, None), -1.0, 500.0) is None


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("rows", "identity"), [(30, False), (30, True), (2, True), (40_000, False)]
)
def test_normal_equations(form, dtype, rows, identity, rng):
    A, B = (normal(rng, (m, 9), dtype) * np.logspace(0, 3, 9) for m in (rows, 2))
    pauses = factoriser([form(A), form(B)] + [None] * identity, 9)
    with pytest.raises(StopIteration) as end:
        while True:
            next(pauses)
    for weights in ([1, 2, 3], [10, 20, 1], [1e-2, 5, 1]):
        N = weights[0] * A.conj().T @ A + weights[1] * B.conj().T @ B
        N, x = N + weights[2] * identity * np.eye(9), normal(rng, 9, dtype)
        assert_allclose(end.value.value(weights[: 2 + identity])(N @ x), x, atol=1e-4)
