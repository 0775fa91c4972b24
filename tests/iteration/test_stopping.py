"""Small steps are not a small error, and every run can be stopped."""

import itertools
import math
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from methods_on_paper import shrink
from numpy.testing import assert_allclose
from reference import generators, norm, normal
from scipy.fft import dct, idct
from scipy.sparse.linalg import aslinearoperator

import opalg as oa
from opalg.kernels.runtime import worker
from opalg.solvers.points import polyhedral


def forward_backward(X, b):
    G = oa.GradientStep(lambda x: X.T @ (X @ x - b), norm(X, 2) ** 2)
    return oa.Prox(shrink, G.step) @ G


WRAPPERS = [lambda T: T, oa.Inertial, oa.Anderson, oa.Accelerate, lambda T: oa.Relax(T, 1.3)]


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("length", [1e5, 1e6, 1e8])
def test_a_lasso_with_one_large_column(wrap, length):
    X = np.random.default_rng(0).normal(size=(100, 3)) * [1, 1, length]
    result = wrap(forward_backward(X, X @ [1, -2, 3])).solve(np.zeros(3), max_iter=2000)
    if result.converged:
        assert_allclose(result.x, [0.991, -1.990, 3], atol=2e-3)
    else:
        assert "rescale" in result.message


# At 1e12 a relaxed run settles too slowly for the pull to show, which docs/limits.md allows.
@pytest.mark.parametrize(
    ("wrap", "length"),
    [*itertools.product(WRAPPERS, [1e8, 1e9]), *itertools.product(WRAPPERS[:-1], [1e12])],
)
def test_steps_that_are_lost_in_the_rounding_of_the_start(wrap, length):
    X = np.random.default_rng(0).normal(size=(100, 3)) * [1, 1, length]
    with pytest.warns(oa.ConvergenceWarning, match="rescale"):
        wrap(forward_backward(X, X @ [1, -2, 3 / length])).solve(np.ones(3), max_iter=300)


def test_entries_that_stay_at_the_start_for_a_good_reason(rng):
    X, b = normal(rng, (30, 4)) * [1, 1, 1, 0], normal(rng, 30)
    G = oa.GradientStep(lambda x: X.T @ (X @ x - b), norm(X, 2) ** 2)
    T = oa.P(oa.Box([5, -9, -9, -9], 9)) @ G  # one entry is at its bound, and one is free
    x = T.solve([5, 1, 1, 1]).x
    assert (x[0], x[3]) == (5, 1) and T.solve(x).converged
    barrier = oa.GradientStep(lambda x: 1 - 1 / np.sqrt(x - 0.5), 1)  # NaN near 0
    assert barrier.solve([1.5]).converged
    assert oa.GradientStep(lambda x: [math.log(x[0] - 0.5)], 1).solve([1.5]).converged


@given(generators)
def test_a_free_entry_that_rounding_feeds_is_not_frozen(rng):
    n = rng.choice([8, 16, 256])
    seen, b = rng.random(n) < 0.6, normal(rng, n)
    G = oa.GradientStep(lambda x: idct(dct(seen * (x - b))), 1, step=rng.choice([0.5, 1]))
    assert_allclose(G.solve(normal(rng, n)).x[seen], b[seen], atol=1e-8)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_landweber_does_not_take_small_units_for_a_contradiction(kind, rng):
    X = normal(rng, (100, 3)) * [1, 1, 1e12]
    with pytest.warns(oa.ConvergenceWarning, match="max_iter"):
        oa.Landweber(kind(X), X @ [1, -2, 3e-12]).solve(np.zeros(3), max_iter=100)


def test_a_well_scaled_problem_pays_a_few_steps_at_most(rng):
    T = forward_backward(normal(rng, (100, 3)), 9 * normal(rng, 100))
    steps = T.steps(np.zeros(3), rtol=0, max_iter=999)
    small = next(step.k for step in steps if step.residual <= 1e-10 * norm(step.x))
    assert T.solve(np.zeros(3)).iterations <= small + 3
    with pytest.warns(oa.ConvergenceWarning, match="Inertial or Anderson"):
        T.solve(np.zeros(3), max_iter=3)


def test_a_multiplier_that_rounding_feeds_is_no_drift():
    assert oa.chambolle_pock(oa.Box(0, 1), oa.Box(2, 3), [[1, 1]]).solve([0, 0]).converged


def test_idle_steps_at_the_start():
    Q = oa.P(oa.Hyperplane([1, 1], 3)) @ oa.P(oa.Hyperplane([1, 0], 1))
    T = oa.Varying(lambda k, rng: oa.Identity() if k % 7 < 3 else oa.Relax(Q, 1 - 1 / (k + 2)))
    assert_allclose(T.solve([0, 0]).x, [1, 2])


def interrupt(step):
    if step.k == 2:
        raise KeyboardInterrupt


def test_an_interrupted_run_keeps_its_point(rng):
    A, b, x0 = normal(rng, (20, 30)), normal(rng, 20), np.zeros(30)
    for run in (
        lambda **o: oa.Kaczmarz(A, b).solve(x0, **o),
        lambda **o: oa.solve_linear(A, b, **o),
        lambda **o: oa.nearest_point([oa.AffineSubspace(A, b), oa.L1Ball(3)], x0, **o),
        lambda **o: oa.minimise([shrink, (oa.Box(b, b), A)], x0, **o),
    ):
        with pytest.raises(KeyboardInterrupt) as caught:
            run(callback=interrupt)
        assert caught.value.result.status == "stopped" and caught.value.result.x.any()


@pytest.fixture
def children(monkeypatch):
    """The processes that a test starts."""
    started, popen = [], subprocess.Popen

    def start(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    return started


@pytest.mark.parametrize("how", ["callback", "Ctrl-C"])
def test_a_foreign_call_that_never_ends_is_abandoned(how, children, monkeypatch):
    def endless(work, function, *arguments):
        return worker.abandonable(np.inf, map, time.sleep, itertools.repeat(600, 1))

    def stop(step):
        if children and how == "Ctrl-C":
            raise KeyboardInterrupt
        return bool(children)

    monkeypatch.setattr(polyhedral, "abandonable", endless)
    y = np.random.default_rng(0).normal(size=300)
    convex = oa.Polyhedron(scipy.sparse.csr_array(np.diff(np.eye(300), 2, axis=0)), 0)
    try:
        result = oa.nearest_point([convex], y, callback=stop)
    except KeyboardInterrupt as error:
        result = error.result
    assert result.status == "stopped" and np.isfinite(result.x).all()
    assert len(children) == 1 and children[0].poll() is not None
    assert "opalg worker" not in [thread.name for thread in threading.enumerate()]


def equations(kind, rng):
    if kind == "dense":
        return normal(rng, (20, 30))
    A = scipy.sparse.random_array((600, 600), density=0.005, rng=rng) + scipy.sparse.eye_array(600)
    return (1 + 1j) * A if kind == "square" else A.tocsr()[:500]


@pytest.mark.parametrize("kind", ["dense", "square", "wide"])
def test_a_subspace_that_is_factorised_elsewhere(kind, children, monkeypatch, rng):
    monkeypatch.setattr(worker, "BRIEF", 0)
    A = equations(kind, rng)
    b, x = normal(rng, A.shape[0]), normal(rng, A.shape[1])
    step = np.linalg.lstsq(A if kind == "dense" else A.toarray(), b - A @ x)[0]
    monkeypatch.setattr(scipy.sparse, "bmat", None)  # so that it cannot be done here
    monkeypatch.setattr(np.linalg, "svd", None)
    assert_allclose(oa.AffineSubspace(A, b).project(x), x + step, atol=1e-9)
    assert len(children) == 1


@pytest.mark.parametrize("kind", ["dense", "wide"])
def test_the_factorisation_of_a_subspace_can_be_interrupted(kind, children, monkeypatch, rng):
    monkeypatch.setattr(worker, "BRIEF", 0)
    monkeypatch.setattr(
        worker, "_next", lambda inbox: signal.default_int_handler(signal.SIGINT, None)
    )
    A = equations(kind, rng)
    with pytest.raises(KeyboardInterrupt):
        oa.AffineSubspace(A, np.ones(A.shape[0]))
    assert len(children) == 1 and children[0].poll() is not None
