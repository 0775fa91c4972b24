"""``minimise`` against closed forms and other solvers, in any units."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from hypothesis import given, settings
from methods_on_paper import shrink, turn
from numpy.testing import assert_allclose
from reference import generators, nearest_in_polyhedron, norm, normal
from scipy.optimize import linprog, lsq_linear
from terms_on_paper import deviations, fit, lasso, squares

import opalg as oa
from opalg import Box, Gradient, minimise
from opalg.optimality.evidence import Candidate
from opalg.solvers.search import jump
from opalg.solvers.sums import entry

quiet = pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")


def problems(rng, unit=1, weight=1, size=1):
    """x is in this unit, K has this size, and the whole sum has this weight."""
    X, b, D = normal(rng, (20, 5)), 3 * normal(rng, 20), np.diff(np.eye(20), axis=0)
    K, c, w = size * X, size * unit * b, weight / (size * unit) ** 2
    penalty = deviations(0, 8 * weight / unit)
    yield [fit(K, c, w), penalty], lasso(X, b, 8)
    yield [(squares(c, w), K), penalty], lasso(X, b, 8)
    yield (
        [(Gradient(lambda y: w * (y - c), w), K), Box(0, 1e20 * unit)],
        lsq_linear(X, b, (0, np.inf), "bvls").x,
    )
    yield [fit(K, c, w)], np.linalg.lstsq(X, b, rcond=None)[0]
    yield [(squares(K @ np.full(5, unit), w), K)], np.ones(5)
    yield [squares(unit * b, weight / unit**2)], b
    smooth = b - D.T @ lsq_linear(D.T, b, (-1, 1), "bvls").x
    variation = deviations(0, weight / size / unit), size * D
    yield [squares(unit * b, weight / unit**2), variation], smooth
    yield (
        [fit(np.eye(20), unit * b, weight / unit**2), variation, Box(-unit, unit)],
        smooth.clip(-1, 1),
    )
    yield (
        [squares(unit * b[:5], weight / unit**2), (Box(upper=size * unit), K)],
        nearest_in_polyhedron(X, np.ones(20), b[:5]),
    )
    cost, E = np.r_[np.zeros(5), np.ones(20)], np.block([[X, -np.eye(20)], [-X, -np.eye(20)]])
    yield [(deviations(c, weight), K)], linprog(cost, E, np.r_[b, -b], bounds=(None, None)).x[:5]
    yield (
        [(deviations(0, 1e3 * weight / size / unit), K), squares(unit * b[:5], weight / unit**2)],
        np.zeros(5),
    )


@pytest.mark.parametrize("spread", [0, 9])
@settings(max_examples=6)
@given(rng=generators)
def test_the_answer_does_not_depend_on_units(spread, rng):
    unit, weight, size = 10 ** rng.uniform(-spread, spread, 3)
    for i, (terms, expected) in enumerate(problems(rng, unit, weight, size)):
        result = minimise(terms, np.zeros(len(expected)), max_iter=30_000)
        assert norm(result.x / unit - expected) <= 1e-4 * norm(expected) + 1e-9, i


@quiet
@pytest.mark.parametrize("length", [1e-8, 1e-4, 1e3, 1e5, 1e8, 1e12])
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_with_columns_in_unlike_units_it_is_right_or_not_converged(length, noise, dtype, rng):
    X = normal(rng, (100, 3)) * [1, 1, length]
    for truth in ([1, -2, 3], [1, -2, 3 / length]):
        b = X @ truth + noise * normal(rng, 100)
        for penalty in (0, 1):
            for data in (fit(X, b), (squares(b), X)):
                terms = [data, shrink] if penalty else [data]
                result = minimise(terms, np.zeros(3, dtype), max_iter=1000)
                if result.converged:
                    assert_allclose(result.x, lasso(X, b, penalty), rtol=0.01, atol=1e-3)
                else:
                    assert "rescale the unknowns" in result.message


@quiet
@pytest.mark.parametrize("unit", [1e-2, 1e-9, 1e-15])
@pytest.mark.parametrize("top", [2, 10])
def test_a_row_in_small_units_is_not_overlooked(unit, top):
    rows = Box(upper=[top, unit]), np.diag([1, unit])
    result = minimise([squares(np.array([3, 3])), rows], [0, 0], max_iter=5000)
    assert result.converged or unit < 1e-2
    assert not result.converged or np.allclose(result.x, [min(top, 3), 1], atol=1e-3)


@pytest.mark.parametrize("offset", [1e4, 1e9])
def test_a_large_offset(offset, rng):
    b, D = 3 * normal(rng, 30), np.diff(np.eye(30), axis=0)
    near, far = (minimise([squares(b + c), (shrink, D)], np.zeros(30)).x - c for c in (0, offset))
    assert_allclose(far, near, atol=1e-3)


def test_the_multipliers_are_subgradients_that_sum_to_zero(rng):
    b, D = 3 * normal(rng, 30), np.diff(np.eye(30), axis=0)
    result = minimise([pp.L2(b=b), (pp.L1(), D), Box(-1, 1)], b)
    slope, signs, normal_ = result.multipliers
    assert_allclose(slope, result.x - b, atol=1e-4)
    assert abs(signs).max() <= 1 + 1e-9 and norm(slope + D.T @ signs + normal_) < 1e-4
    assert result.distances.tolist() == [0] and result.optimality.stationarity < 1e-6
    assert minimise([pp.L2(b=b), (pp.L1(), D), Box(-1, 1)], result.x).converged


def test_an_exact_fit_asks_for_no_vast_step_and_atol_alone_ends_a_run(rng):
    A, b = normal(rng, (4, 6)), normal(rng, 4)
    terms = [pp.L2(Op=pylops.MatrixMult(A), b=b), pp.Box(-5, 5)]
    assert_allclose(A @ minimise(terms, np.zeros(6)).x, b, atol=1e-7)
    assert minimise([*terms, shrink], np.zeros(6), rtol=0, atol=1e-5).converged


def moved(kind, offset):
    """Terms whose minimiser moves with the offset."""
    rng = np.random.default_rng(7)
    A, b, c = normal(rng, (30, 8)), normal(rng, 30), normal(rng, 8)
    total = A[:3] @ (rng.random(8) + offset)
    return {
        "total variation": [squares(3 * c + offset), (shrink, np.diff(np.eye(8), axis=0))],
        "deviations": [(deviations(b + A.sum(axis=1) * offset), A)],
        "non-negative": [(squares(b + A.sum(axis=1) * offset), A), Box(offset)],
        "linear": [lambda x, t: x - t * c, Box(offset, offset + 1), (Box(total, total), A[:3])],
    }[kind]


@pytest.mark.parametrize("kind", ["total variation", "deviations", "non-negative", "linear"])
@pytest.mark.parametrize(("offset", "start"), [(1e6, 0), (1e9, 0), (1e9, 1e9)])
def test_an_offset_excuses_only_rounding(kind, offset, start):
    x = minimise(moved(kind, 0), np.zeros(8)).x
    assert_allclose(minimise(moved(kind, offset), np.full(8, start)).x - offset, x, atol=1e-4)


def test_units_that_no_single_precision_number_could_hold(rng):
    A, b = normal(rng, (30, 4)), normal(rng, 30)
    x = minimise([(deviations(b), A)], np.zeros(4)).x
    assert_allclose(minimise([(deviations(b), 1e-20 * A)], np.zeros(4)).x, 1e20 * x, rtol=1e-4)


def test_single_precision_and_sets_alone(rng):
    x0 = normal(rng, (3, 4), np.float32)
    x0.flags.writeable = False
    result = minimise([oa.Ball(0, 1), Box(0.2, 5)], x0)
    assert result.x.dtype == np.float32 and result.distances.max() < 1e-5


@quiet
@pytest.mark.parametrize(
    "terms",
    [
        [Box(0, 1), (Box(5, 6), [[1, 1]])],
        [Box(0, 1), Box(2, 3)],
        [Gradient(np.ones_like, 1)],
        [lambda x, step: x - step, (Box(0, 1), [[1, -1]])],
    ],
    ids=["infeasible rows", "infeasible sets", "unbounded slope", "unbounded prox"],
)
def test_a_problem_without_a_minimum_is_not_converged(terms):
    assert not minimise(terms, [0, 0], max_iter=3000).converged


@quiet
@pytest.mark.parametrize("lie", ["near", "zero", "start", "tiny"])
def test_a_route_that_lies_gets_no_verdict(lie, monkeypatch, rng):
    for terms, expected in list(problems(rng))[:-1]:
        wrong = {"near": 1.01, "zero": 0, "start": -1, "tiny": 1e-20}[lie] * expected

        def liar(turns, problem, best, wrong=wrong):
            yield jump(wrong, 0.0, 1)
            for size in (0, 1e-30, 1, 1e30):
                yield Candidate(
                    wrong, [size * normal(rng, T.shape) for T in problem.terms], error=0.0
                )

        monkeypatch.setattr(entry.Turns, "route", liar)
        assert not minimise(terms, np.zeros(len(expected))).converged


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ([], "terms is empty"),
        ([3], r"terms\[0\].*callable"),
        ([shrink, oa.Sparse(1)], r"terms\[1\] must be convex"),
        ([(shrink, np.eye(3))], r"x0 has shape \(2,\), but Linear"),
        ([(np.eye(2), shrink)], r"terms\[0\]\[1\] is not a linear map"),
        ([(oa.Ball([0, 0], 1), np.eye(3, 2))], r"K x, in terms\[0\]"),
        ([oa.Monotone(turn, 1)], "use tseng"),
        ([oa.GradientStep(abs, 1)], "step cannot be chosen"),
    ],
)
def test_bad_input(terms, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        minimise(terms, [0, 0])
