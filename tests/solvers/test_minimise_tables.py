"""``minimise`` on tables as they come, by each of its methods."""

import tracemalloc

import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from methods_on_paper import shrink
from numpy.testing import assert_allclose
from reference import generators, norm, normal
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit
from terms_on_paper import (
    deviations,
    fit,
    lasso_miss,
    linear,
    pinball,
    quantile_fit,
    raw_table,
    squares,
)

import opalg as oa
from opalg import Box, Gradient, minimise
from opalg.solvers.sums import choice, turns

quiet = pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
FORMS = {
    "dense": np.asarray,
    "Fortran": np.asfortranarray,
    "sparse": sp.csr_array,
    "operator": aslinearoperator,
}


@pytest.fixture
def only(monkeypatch):
    """Leaves ``minimise`` the one method with this name."""

    def restrict(name):
        def choices(problem):
            matrices = choice.Matrices(problem.maps, problem.x0.size, problem.units)
            data = (problem,) if name == "by_primal_dual" else (problem, matrices)
            return [choice.Choice(lambda *start: getattr(choice, name)(*data, *start), 0, 10)]

        monkeypatch.setattr(turns, "choices", choices)

    return restrict


def with_intercept(X):
    return np.c_[X, np.ones(len(X))], np.r_[np.ones(X.shape[1]), 0]


@pytest.mark.parametrize("form", ["prox", "gradient", "hidden", "single"])
def test_a_lasso_on_the_diabetes_table(form):
    X, b = pytest.importorskip("sklearn.datasets").load_diabetes(return_X_y=True, scaled=False)
    A, w = with_intercept(X)
    loss = {
        "prox": (squares(b), A),
        "gradient": (Gradient(lambda z: z - b, 1), A),
        "hidden": fit(A, b),
        "single": (squares(b.astype("f4")), A.astype("f4")),
    }[form]
    result = minimise([loss, deviations(0, 2000 * w)], np.zeros(11))
    assert lasso_miss(A, b, 2000 * w, result.x) < 1e-5 and not result.x.all()
    assert "ill-conditioned" not in result.message and "nearest" not in result.message


def test_logistic_regression_on_the_breast_cancer_table():
    X, labels = pytest.importorskip("sklearn.datasets").load_breast_cancer(return_X_y=True)
    A, w = with_intercept(X)
    A *= 2 * labels[:, None] - 1
    loss = Gradient(lambda z: -expit(-z), 1 / 4), A
    x = minimise([loss, deviations(0, w)], np.zeros(31)).x
    slope = A.T @ expit(-A @ x)
    assert np.where(x != 0, abs(slope - w * np.sign(x)), abs(slope) - w).max() < 1e-3
    with pytest.warns(oa.ConvergenceWarning, match="no minimum"):  # the classes are separable
        assert minimise([loss], np.zeros(31)).iterations < 1000


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@settings(max_examples=4)
@given(rng=generators)
def test_raw_tables(form, rng):
    A, b = raw_table(rng, 60, 6)
    K, w = form(A), np.r_[np.full(5, 20), 0]
    x = minimise([(squares(b), K), deviations(0, w)], np.zeros(6)).x
    assert lasso_miss(A, b, w, x) < 1e-6
    assert_allclose(
        A @ minimise([(squares(b), K), Box(0)], np.zeros(6)).x, A @ nnls(A, b)[0], atol=1e-4
    )
    x = minimise([(pinball(b, 0.87), K)], np.zeros(6)).x
    assert_allclose(A @ x, A @ quantile_fit(A, b, 0.87), atol=1e-4)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_table_with_too_many_columns_for_bfgs_to_come_first(form, rng):
    A, b = raw_table(rng, 400, 160)
    w, x0 = np.r_[np.full(159, 50), 0], np.zeros(160)
    result = minimise([(squares(b), form(A)), deviations(0, w)], x0)
    assert lasso_miss(A, b, w, result.x) < 1e-5
    assert_allclose(result.multipliers[1], A.T @ (b - A @ result.x), atol=0.05, rtol=1e-3)
    terms = [(squares(b), form(A)), Box(0)]
    assert_allclose(A @ (found := minimise(terms, x0)).x, A @ nnls(A, b)[0], atol=1e-3)
    assert minimise(terms, found.x, multipliers=found.multipliers).iterations == 0


def test_a_penalty_that_ties_columns_in_unlike_units_is_not_scaled(rng):
    A, b = raw_table(rng, 200, 60)
    x = minimise([(squares(b), A), pp.Euclidean(30.0)], np.zeros(60)).x
    assert_allclose(A.T @ (b - A @ x), 30 * x / norm(x), atol=0.01)


def test_equal_columns_and_a_column_of_zeros(rng):
    A, b = raw_table(rng, 40, 4)
    wide = np.c_[A, A[:, 0], np.zeros(40)]
    x = minimise([(deviations(b), wide)], np.zeros(6)).x
    assert_allclose(abs(wide @ x - b).sum(), abs(A @ quantile_fit(A, b, 0.5) - b).sum(), rtol=1e-6)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_the_objective_of_a_trend_filter_has_the_digits_that_are_asked_for(rtol, rng):
    b = 300 + np.arange(200) / 9 + 3 * np.sin(np.arange(200) / 8) + normal(rng, 200)
    D = np.diff(np.eye(200), 2, axis=0)
    best = b - D.T @ lsq_linear(D.T, b, (-100, 100), "bvls").x
    x = minimise([squares(b), (deviations(0, 100), sp.csr_array(D))], np.zeros(200), rtol=rtol).x
    least, found = (norm(v - b) ** 2 / 2 + 100 * abs(D @ v).sum() for v in (best, x))
    assert found <= least * (1 + 5 * rtol)


@pytest.mark.parametrize("method", ["by_multipliers", "by_douglas_rachford", "by_primal_dual"])
@pytest.mark.parametrize("shape", [(30, 8), (5, 24)], ids=["tall", "wide"])
@pytest.mark.parametrize("density", [1, 0.04])
@pytest.mark.parametrize("dtype", [float, complex])
def test_each_method_alone_finds_a_ridge_fit(method, shape, density, dtype, only, rng):
    only(method)
    A = normal(rng, shape, dtype) * (rng.random(shape) < density)
    b, c = normal(rng, shape[0], dtype), normal(rng, shape[1])
    terms = [(squares(b), sp.csr_array(A)), squares(c), Gradient(lambda x: 2 * x, 2)]
    expected = np.linalg.solve(A.conj().T @ A + 3 * np.eye(shape[1]), A.conj().T @ b + c)
    assert_allclose(minimise(terms, np.zeros(shape[1])).x, expected, atol=1e-4)


@quiet
@pytest.mark.parametrize("method", ["by_multipliers", "by_douglas_rachford", "by_primal_dual"])
def test_no_method_runs_away(method, only, rng):
    """With steps that were always balanced, the primal–dual method went 1e9 times too far."""
    only(method)
    income = 400 + 600 * rng.exponential(size=100)
    A, food = np.c_[income, np.ones(100)], 70 + 0.6 * income * (1 + 0.1 * normal(rng, 100))
    for terms, answer in [
        ([linear([-1, -1]), Box(0), oa.HalfSpace([1, 1e-3], 1)], [0, 1000]),
        ([(pinball(food, 0.9), A)], quantile_fit(A, food, 0.9)),
        ([(squares(food), A), Box(0)], nnls(A, food)[0]),
    ]:
        sizes = []
        result = minimise(terms, [0, 0], callback=lambda s, a=sizes: a.append(norm(s.x)))
        assert max(sizes) < 300 * norm(answer)
        assert result.converged or method == "by_primal_dual"
        assert not result.converged or np.allclose(result.x, answer, rtol=1e-3, atol=1e-4)


def test_a_norm_that_is_too_small_does_not_make_the_steps_unstable(only, monkeypatch, rng):
    only("by_primal_dual")
    b, D = 3 * normal(rng, 30), np.diff(np.eye(30), axis=0)
    monkeypatch.setattr("opalg.solvers.sums.arguments.rough_norm", lambda K: 0.85 * norm(D, 2))
    expected = b - D.T @ lsq_linear(D.T, b, (-1, 1), "bvls").x
    assert_allclose(minimise([squares(b), (shrink, D)], np.zeros(30)).x, expected, atol=1e-4)


def test_a_method_that_makes_no_progress_hands_over(rng):
    """Matrix-free maps start with the primal–dual method, which alone takes far longer here."""
    b = 300 + np.cumsum(normal(rng, 200))
    D = np.diff(np.eye(200), 3, axis=0)
    result = minimise([squares(b), (deviations(0, 1e4), aslinearoperator(D))], np.zeros(200))
    assert 2000 < result.iterations < 10_000
    x, y = result.x, result.multipliers[1].clip(-1e4, 1e4)  # so y bounds the minimum from below
    primal, dual = norm(x - b) ** 2 / 2 + 1e4 * abs(D @ x).sum(), y @ D @ b - norm(y @ D) ** 2 / 2
    assert primal - dual < 1e-5 * primal


@pytest.mark.parametrize("side", [48, 260])
def test_an_image_of_whole_numbers_is_denoised_in_little_memory(side, rng):
    u, v = np.mgrid[:side, :side] / side
    image = (60 + 120 * (np.hypot(u - 0.4, v - 0.5) < 0.3) + 10 * normal(rng, (side, side))).astype(
        "u1"
    )
    K, x0 = pylops.Gradient((side, side), edge=False, kind="forward"), np.zeros(side**2)
    terms, rtol = [pp.L2(b=image.ravel()), (pp.L21(2, 5.0), K)], 1e-6 if side < 100 else 1e-3
    minimise(terms, x0, rtol=0, max_iter=2)  # the compiled loops are loaded
    tracemalloc.start()
    result = minimise(terms, x0, rtol=rtol)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    y = result.multipliers[1].ravel()
    primal, dual = (
        terms[0](result.x) + terms[1][0](K @ result.x),
        y @ (K @ image.ravel().astype(float)) - norm(K.T @ y) ** 2 / 2,
    )
    assert np.hypot(*y.reshape(2, -1)).max() < 5 + 1e-6 and primal - dual < 5 * rtol * primal
    assert side < 100 or peak < 25 * x0.nbytes
