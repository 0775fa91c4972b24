"""Low rank with noise or with a slight damping, where x could stray into the null space."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from exact import nearest_fit
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

from opalg import ConvergenceWarning, least_squares, solve_linear
from opalg.solvers.linear import timetable


def ridge(A, b, damp):
    U, sigma, V = np.linalg.svd(A, full_matrices=False)
    return (sigma > 1e-12 * sigma[0]) * sigma / (sigma**2 + damp**2) * (b @ U) @ V


def of_rank_13(rng, m, n, condition):
    U, V = (np.linalg.qr(rng.standard_normal((size, 13)))[0] for size in (m, n))
    return U * np.geomspace(1, 1 / condition, 13) @ V.T


@pytest.mark.parametrize("damp", [1e-5, 1e-6, 1e-8])
@pytest.mark.parametrize("kind", ["tall", "with an intercept", "wide", "matrix-free"])
def test_slightly_damped_dummy_variables(kind, damp, rng):
    """A small design, repeated along the diagonal until no SVD is affordable."""
    small = np.hstack([np.eye(k)[rng.integers(k, size=60)] for k in (7, 5)])
    small = np.c_[small, np.ones(60)] if kind == "with an intercept" else small
    small = small.T if kind == "wide" else small
    b = rng.standard_normal(len(small)) + 5
    A = sp.kron(sp.eye_array(300), small, "csr")
    A = aslinearoperator(A) if kind == "matrix-free" else A
    expected = np.tile(ridge(small, b, damp), 300)
    found = least_squares(A, np.tile(b, 300), damp=damp)
    assert norm(found.x - expected) < 1e-8 * norm(expected)


@pytest.mark.parametrize("damp", [1e-5, 1e-8])
def test_a_slightly_damped_real_matrix_with_empty_columns(damp, data):
    A, b = (scipy.io.mmread(data / "matrices" / f"Maragal_2{end}.mtx") for end in ("", "_b"))
    expected = ridge(A.toarray(), b.ravel(), damp)
    assert norm(least_squares(A, b.ravel(), damp=damp).x - expected) < 1e-12 * norm(expected)


def test_the_svd_keeps_to_the_rows_of_a_real_matrix_in_unlike_units(data, rng):
    A = scipy.io.mmread(data / "matrices" / "lp_share1b.mtx").toarray()
    expected = np.linalg.lstsq(A, b := A @ rng.standard_normal(253))[0]
    assert norm(solve_linear(aslinearoperator(A), b).x - expected) < 1e-9 * norm(expected)


@pytest.mark.parametrize(("noise", "rtol"), [(1e-6, None), (5e-6, 1e-8)])
@pytest.mark.parametrize("seed", range(10))
def test_a_vast_x_excuses_no_noise(seed, noise, rtol):
    A = of_rank_13(rng := np.random.default_rng(seed), 150, 40, 100)
    b = A @ rng.standard_normal(40) + noise * rng.standard_normal(150)
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(aslinearoperator(A), b, rtol=rtol)
    assert found.status == "inconsistent" and norm(found.x - ridge(A, b, 1e-20)) < 1e-9


def test_a_vast_x_excuses_no_noise_in_single_precision(tmp_path):
    A = of_rank_13(rng := np.random.default_rng(8), 600, 300, 10)
    b = A @ rng.standard_normal(300)
    b += 1e-3 * norm(b) / 600**0.5 * rng.standard_normal(600)
    np.save(tmp_path / "A.npy", A.astype("f"))
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(np.load(tmp_path / "A.npy", "r"), b.astype("f"), max_iter=300)
    assert not found.converged


def test_a_dependent_column_in_single_precision_hides_no_proof(rng):
    A, b = rng.standard_normal((30, 10)), rng.standard_normal(30)
    A[:, 0] = A[:, 1] + A[:, 2]
    with pytest.warns(ConvergenceWarning):
        assert solve_linear(A.astype("f"), b.astype("f")).status == "inconsistent"


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_dummy_variables_beside_a_year_need_no_svd(unit, dtype, rng):
    dummies, years = np.eye(4)[rng.integers(4, size=500)], rng.integers(1990, 2020, 500)
    plain = np.c_[dummies, years, rng.standard_normal(500)]
    phase = np.exp(1j) if dtype == "D" else 1
    A, b, x0 = np.c_[plain, np.full(500, unit * phase)], rng.standard_normal(500), np.arange(7.0)
    x, null = np.r_[np.linalg.lstsq(plain, b)[0], 0], np.r_[[-unit * phase] * 4, 0, 0, 1]
    expected = x - null * np.vdot(null, x - x0) / np.vdot(null, null)
    found = least_squares(A, b, x0)
    assert found.message.endswith("x is from a factorisation.")
    assert norm(found.x - expected) < 1e-9 * norm(expected)
    with pytest.warns(ConvergenceWarning):
        assert solve_linear(A, b).status == "inconsistent"


@pytest.fixture
def no_room(monkeypatch):
    """For a factorisation, so that small problems stand for large ones."""
    monkeypatch.setattr(timetable, "_ROOM", 0)
    monkeypatch.setattr(timetable, "_FEW_COPIES", 0)


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("has_room", [True, False])
def test_a_weighted_fit_with_a_dependent_column(has_room, seed, request):
    if not has_room:
        request.getfixturevalue("no_room")
    rng = np.random.default_rng(seed)
    F = rng.integers(-50, 50, (2000, 20)) * 2.0 ** np.round(3.6 * rng.standard_normal((2000, 1)))
    A, b = np.c_[F, F[:, 0] + F[:, 1]], rng.standard_normal(2000)
    found, expected = least_squares(A, b, max_iter=500), ridge(A, b, 1e-20)
    assert not found.converged or norm(found.x - expected) < 1e-6 * norm(expected)
    assert not has_room or found.message.endswith("x is from a factorisation.")


@pytest.mark.parametrize("damp", [1e-200, 1e160])
def test_a_damp_whose_square_cannot_be_stored_is_named(damp):
    with pytest.raises(ValueError, match="damp has size"):
        least_squares(np.eye(2), [1, 1], damp=damp)


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_scaled_sweeps_do_not_pass_off_a_point_of_the_null_space(seed, no_room):
    """They may fail on these, but may not be wrong."""
    W = sp.random_array((60, 60), density=0.02, rng=(rng := np.random.default_rng(seed)))
    W.data = 10 ** rng.uniform(0, 6, W.nnz)
    A = sp.diags_array((W + W.T).sum(axis=1)) - (W + W.T)
    expected = ridge(A.toarray(), b := A @ rng.standard_normal(60), 1e-4)
    found = least_squares(A, b, damp=1e-4, max_iter=500)
    assert not found.converged or norm(found.x - expected) < 1e-4 * norm(expected)


@pytest.mark.parametrize("weight", [1e8, 1e16, 1e20])
def test_light_rows_are_not_taken_for_rounding(weight, rng):
    """A heavy weight makes the entries sum to 1, and only the other rows tell them apart."""
    A = np.vstack([np.full(5, weight), np.eye(5), np.eye(5)])
    y = rng.standard_normal(5)
    found = least_squares(A, np.r_[weight, y, y])
    assert norm(found.x - (y - y.mean() + 1 / 5)) < 1e-9


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_an_answer_that_a_rounding_moves_far_is_not_called_converged(seed):
    """An intercept, a start that is far from 0, a duration, and their sum."""
    starts, durations, b = np.random.default_rng(seed).integers(-50, 50, (3, 12)) * 1.0
    A = np.c_[np.ones(12), 2**26 + starts, durations, 2**26 + starts + durations]
    found, expected = least_squares(A, b), nearest_fit(A, b, np.zeros(4))
    assert not found.converged or norm(found.x - expected) < 3e-4 * norm(expected)


def test_a_regular_matrix_in_single_precision_is_not_refuted():
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(np.float32([[1, 1], [1, 1 + 2**-23]]), np.float32([0, 1]))
    assert found.status == "stalled"


@pytest.mark.filterwarnings("ignore::opalg.ConvergenceWarning")
@pytest.mark.parametrize("damp", [0, 1e-9])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_fit_does_not_converge_without_a_small_singular_value(form, damp, no_room, rng):
    sigma, V = np.r_[np.ones(99), 1e-8], np.linalg.qr(rng.standard_normal((100, 100)))[0]
    A, b = np.eye(110, 100) * sigma @ V, np.r_[np.ones(99), 1e-6, np.ones(10)]
    found, expected = least_squares(form(A), b, damp=damp, max_iter=300), ridge(A, b, damp)
    assert not found.converged or norm(found.x - expected) < 1e-4 * norm(expected)
