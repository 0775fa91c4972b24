"""PyProximal's objects are used as the functions that they stand for, or refused."""

import pickle

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from reference import normal

import opalg as oa

X, B = np.array([[3, 0.4], [4, 0.3]]), np.array([0.5, 3])
M = np.array([[2.0, 1], [0, 1], [1, 3]])


def test_pyproximals_functions_take_matrices(rng):
    X = np.asfortranarray(normal(rng, (4, 3)))
    U, sigma, V = np.linalg.svd(X, full_matrices=False)
    assert_allclose(oa.Prox(pp.Nuclear((4, 3)))(X), U * np.maximum(sigma - 1, 0) @ V, atol=1e-12)
    for b in (X, X.ravel()):
        assert_allclose(oa.Prox(pp.L2(b=b))(3 * X), 2 * X)
        assert_allclose(oa.GradientStep(pp.L2(b=b), 1)(3 * X), X)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("change", [lambda f: f, lambda f: 2.0 * f, lambda f: f.H])
def test_a_function_that_flattening_would_change_is_refused(change, unit):
    f = change(pp.L21_plus_L1(unit, 0.1))
    for use in (
        lambda: oa.minimise([f, pp.L2(b=unit * X)], 0 * X),
        lambda: oa.Prox(f, 0.5)(X),
        lambda: oa.Conjugate(f, 2)(X),
    ):
        with pytest.raises(ValueError, match=r"ambiguous on a point of shape \(2, 2\)"):
            use()


def test_the_remedy_for_that():
    f = pp.L21_plus_L1(1.0, 0.1)
    with np.errstate(all="ignore"):  # it divides by 0
        result = oa.minimise([lambda x, step: f.prox(x, step), pp.L2(b=X)], 0 * X)
    assert_allclose(result.x, [[2.363, 0], [3.178, 0]], atol=1e-3)


class Largest(pp.ProxOperator):
    """The indicator of two entries, whose prox is written for vectors alone."""

    def __call__(self, x):
        return np.count_nonzero(x) <= 2

    def prox(self, x, tau):
        return x * (np.argsort(np.argsort(-abs(x))) < 2)


@pytest.mark.parametrize(
    "f",
    [
        pp.L1(),
        pp.L21(2),
        pp.Nuclear((2, 3)),
        pp.TV((2, 3)),
        pp.Simplex(6, 1),
        pp.VStack([pp.L1(), pp.L2()], nn=[1, 5]),
        Largest(),
    ],
)
def test_a_function_of_flat_vectors_gets_one(f, rng):
    x = normal(rng, (2, 3))
    assert_allclose(oa.Prox(f, 0.5)(x).ravel(), f.prox(x.flatten(), 0.5))


def test_the_tests_do_not_count_as_calls():
    f, twin = (pp.L1(sigma=lambda count: 0.1 * (count + 1)) for _ in range(2))
    assert_allclose(oa.Prox(f)(X), twin.prox(X, 1))


@pytest.mark.parametrize(
    "f",
    [
        pp.L2(sigma=2.0).H,
        pp.L2().H,
        pp.TV((2,)),
        pp.TV((2,), sigma=0.01),
        2.0 * pp.TV((2,)),
        pp.TV((2,)) + B,
        pp.VStack([pp.L1(), pp.L2()], nn=[1, 1]),
    ],
)
def test_the_gradient_of_an_envelope_is_refused(f):
    with pytest.raises(TypeError, match="Moreau envelope"):
        oa.minimise([oa.Gradient(f, 1), pp.L2(b=B)], B)
    with pytest.raises(TypeError, match="Moreau envelope"):
        oa.GradientStep(f, 1)(0 * B)


class Rosenbrock(pp.Nonlinear):
    def fun(self, x):
        return (1 - x[0]) ** 2 + (x[1] - x[0] ** 2) ** 2

    def grad(self, x):
        return np.array([2 * (x[0] - 1) - 4 * x[0] * (x[1] - x[0] ** 2), 2 * (x[1] - x[0] ** 2)])

    def optimize(self):
        raise NotImplementedError


@pytest.mark.parametrize(
    "f",
    [
        pp.L2(b=B, sigma=3.0),
        pp.L2(q=B),
        pp.L2(Op=pylops.MatrixMult(M), b=1e6 * np.ones(3)),
        pp.L2(Op=pylops.MatrixMult(M) @ pylops.Identity(2), b=1e6 * np.ones(3), niter=1),
        pp.Quadratic(pylops.MatrixMult(M.T @ M), B),
        pp.VStack([pp.L2(), pp.L2(sigma=3.0)], nn=[1, 1]),
        (2.0 * pp.L2()).precomposition(3.0, B) + B,
        pp.Euclidean(),
    ],
)
def test_a_true_gradient_is_used_even_if_the_prox_is_inexact(f):
    gradient = oa.Gradient(f, 99)
    assert_allclose(gradient(B), f.grad(B))
    assert gradient == oa.Gradient(f, 99) and ".grad" in repr(gradient)


def test_a_gradient_travels_and_needs_no_prox():
    gradient = oa.Gradient(pp.L2(b=X), 1)
    assert_allclose(gradient(0 * X), -X)
    assert_allclose(pickle.loads(pickle.dumps(gradient))(0 * X), -X)
    assert_allclose(oa.Gradient(Rosenbrock(B), 99)([1, 1]), 0)
