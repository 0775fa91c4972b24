"""Polyhedra, against NNLS, HiGHS and the conditions of optimality."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from numpy.testing import assert_allclose
from reference import generators, nearest_in_polyhedron, norm, normal

import opalg as oa
from opalg import Box, ConvergenceWarning, Polyhedron, feasible_point, nearest_point
from opalg.polyhedra import qp

stores = pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
routes = pytest.mark.parametrize("extra", [True, False])


def problem(rng, m, n):
    """Rows with one bound, two, and equal ones, and the same as A y ≤ b."""
    A = normal(rng, (m, n)) * (rng.random((m, n)) < 0.7)
    middle, room = A @ rng.uniform(-0.5, 0.5, n), rng.random(m) * (np.arange(m) >= 2)
    lower = np.where((rng.random(m) < 0.5) & (room > 0), -np.inf, middle - room)
    finite, eye = np.isfinite(lower), np.eye(n)
    rows = np.vstack([A, -A[finite], eye, -eye])
    return (
        A,
        lower,
        middle + room,
        rows,
        np.r_[middle + room + 1e-12, -lower[finite], np.ones(2 * n)],
    )


@pytest.fixture
def without_qp(monkeypatch):
    monkeypatch.setattr(qp, "solver", lambda: None)


@stores
@routes
@pytest.mark.parametrize("m", [8, 130])
@settings(max_examples=5)
@given(rng=generators)
def test_projections_and_nearest_points_match_nnls(store, extra, m, rng):
    A, lower, upper, rows, levels = problem(rng, m, 12)
    M, x0 = Polyhedron(store(A), lower, upper), 3 * normal(rng, 12)
    with pytest.MonkeyPatch.context() as patch:
        if not extra:
            patch.setattr(qp, "solver", lambda: None)
        assert_allclose(
            M.project(x0), nearest_in_polyhedron(rows[:-24], levels[:-24], x0), atol=1e-9
        )
        assert M.project(x0) in M
        assert_allclose(
            nearest_point([M, Box(-1, 1)], x0).x, nearest_in_polyhedron(rows, levels, x0), atol=1e-7
        )
        assert (rows @ feasible_point([Box(-1, 1), M], x0).x - levels).max() < 1e-8


def test_without_numba(without_numba, without_qp, rng):
    A, lower, upper, rows, levels = problem(rng, 30, 12)
    x0 = 3 * normal(rng, 12)
    found = nearest_point([Polyhedron(A, lower, upper), Box(-1, 1)], x0).x
    assert_allclose(found, nearest_in_polyhedron(rows, levels, x0), atol=1e-7)


@routes
@pytest.mark.parametrize("far", [3, 1e6])
def test_beside_other_sets_it_is_its_rows(extra, far, rng, request):
    if not extra:
        request.getfixturevalue("without_qp")
    A, b, x0 = normal(rng, (20, 6)), rng.random(20) + 0.3, far * normal(rng, 6)
    M, others = Polyhedron(A, upper=b), [oa.Ball(0.1, 0.6), oa.Hyperplane(np.ones(6), 0.2)]
    expected = nearest_point([*map(oa.HalfSpace, A, b), *others], x0).x
    assert_allclose(nearest_point([others[0], M, others[1]], x0).x, expected, atol=1e-7)
    for result in (
        feasible_point([M, *others], x0),
        oa.Accelerate(oa.cyclic_projections([M, *others]), 5).solve(x0),
    ):
        assert len(result.distances) == 3 and result.distances.max() < 1e-8


@stores
@routes
@pytest.mark.parametrize("entry_point", [nearest_point, feasible_point])
def test_units_offsets_and_single_precision(store, extra, entry_point, rng, request):
    if not extra:
        request.getfixturevalue("without_qp")
    A, b, x0 = normal(rng, (30, 8)), rng.random(30), 3 * normal(rng, 8)
    x = entry_point([Polyhedron(store(np.float32(A)), upper=np.float32(b))], np.float32(x0)).x
    assert x.dtype == np.float32 and (A @ x - b).max() < 1e-4
    shift = 1e8 * normal(rng, 8)
    x = entry_point([Polyhedron(store(A), upper=b + A @ shift)], x0 + shift).x - shift
    assert (A @ x - b).max() < 1e-4
    if entry_point is nearest_point:
        assert_allclose(x, nearest_in_polyhedron(A, b, x0), atol=1e-4)
    if extra or entry_point is feasible_point:
        units = np.geomspace(1e-4, 1e4, 8)
        x = entry_point([Polyhedron(store(A * units), upper=b)], x0 / units).x * units
        assert (A @ x - b).max() < 1e-6


@stores
@routes
def test_an_empty_polyhedron(store, extra, rng, request):
    if not extra:
        request.getfixturevalue("without_qp")
    A = normal(rng, (40, 5))
    M = Polyhedron(store(A), lower=1)
    with pytest.raises(ValueError, match="empty"):
        M.project(np.zeros(5))
    for entry_point in (nearest_point, feasible_point):
        with pytest.warns(ConvergenceWarning, match="do not meet"):
            result = entry_point([M, Box(-9, 9)], np.zeros(5))
        assert (
            result.status == "inconsistent"
            and result.distances[0] > 0.1
            and not result.distances[1]
        )


def test_the_message_names_the_route_and_the_extra(rng, monkeypatch):
    A = scipy.sparse.random(4000, 600, 0.05, random_state=rng, data_rvs=rng.standard_normal)
    assert "Hildreth" in nearest_point([Polyhedron(A, upper=1)], normal(rng, 600) / 4).message
    D = scipy.sparse.diags([1.0, -2, 1], [0, 1, 2], (398, 400))
    convex, x0 = Polyhedron(D, lower=0), normal(rng, 400)
    assert "PIQP" in nearest_point([convex], x0).message
    monkeypatch.setattr(qp, "solver", lambda: None)
    with pytest.warns(ConvergenceWarning, match=r'pip install ".\[qp\]"'):
        nearest_point([convex], x0, max_iter=200)


def test_the_data_is_copied_and_checked():
    A = scipy.sparse.csr_array(np.eye(2))
    M = Polyhedron(A, upper=1)
    A.data[:], A.indices[:] = 5, 0
    assert_allclose(M.project([3, 3]), [1, 1])
    with pytest.raises(ValueError, match="row 0 of A is all zeros"):
        Polyhedron([[0, 0]], lower=1)
    with pytest.raises(TypeError, match="A must be real"):
        Polyhedron([[1j]], lower=1)


def netlib(data):
    for path in sorted((data / "lp").glob("*.npz")):
        lp = np.load(path)
        A = scipy.sparse.csr_array((lp["data"], lp["indices"], lp["indptr"]), tuple(lp["shape"]))
        bounds = [lp[f"{kind}_{side}"] for kind in ("row", "col") for side in ("lower", "upper")]
        yield A, bounds, bool(lp["feasible"]), np.random.default_rng(0).standard_normal(A.shape[1])


def right_verdict(result, A, bounds, feasible):
    assert result.status != ("inconsistent" if feasible else "converged")
    if result.converged:
        x, values = result.x, A @ result.x
        assert (abs(values.clip(*bounds[:2]) - values) <= 1e-6 * (abs(A) @ abs(x) + 1)).all()
        assert (x == x.clip(*bounds[2:])).all()
    return result.status in ("converged", "inconsistent")


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
def test_nearest_points_of_netlib(data):
    right = [0, 0]
    for A, bounds, feasible, x0 in netlib(data):
        result = nearest_point([Polyhedron(A, *bounds[:2]), Box(*bounds[2:])], x0)
        right[feasible] += right_verdict(result, A, bounds, feasible)
        if result.converged:  # by HiGHS, no feasible point lies beyond the plane through x
            away = (result.x - x0) / norm(result.x - x0)
            near = np.maximum(bounds[2], result.x - 1), np.minimum(bounds[3], result.x + 1)
            best = scipy.optimize.milp(away, constraints=(A, *bounds[:2]), bounds=near)
            assert best.fun > away @ result.x - 1e-6 * norm(result.x - x0)
    assert right[True] >= 31 and right[False] >= 13


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
def test_feasible_points_of_netlib_without_the_extra(data, without_qp):
    right = [0, 0]
    for A, bounds, feasible, x0 in netlib(data):
        result = feasible_point([Polyhedron(A, *bounds[:2]), Box(*bounds[2:])], x0, max_iter=5000)
        right[feasible] += right_verdict(result, A, bounds, feasible)
    assert right[True] >= 28 and right[False] >= 10
