"""The routes that come before sweeps: that each is taken, and keeps the promises."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import lstsq, norm

from opalg import ConvergenceWarning, least_squares, solve_linear
from opalg.solvers.linear import inverse, schedule


def cube(side, ends=2.0):
    """The Laplacian. With ``ends`` of 1 it is singular, and its null space is the constants."""
    T = sp.diags([-1.0, 2, -1.0], [-1, 0, 1], (side, side)).tolil()
    T[0, 0] = T[-1, -1] = ends
    return sp.csr_array(sp.kronsum(sp.kronsum(T, T), T))


def graded(rng, m, n, condition, dtype):
    def turn(size):
        parts = rng.standard_normal((2, size, min(m, n)))
        return np.linalg.qr(parts[0] + 1j * parts[1] if dtype == "D" else parts[0])[0]

    return turn(m) * np.geomspace(1, 1 / condition, min(m, n)) @ turn(n).T


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("condition", [1, 1e5, 1e8])
@pytest.mark.parametrize("shape", [(40, 40), (60, 25), (25, 60)])
def test_a_factorisation_agrees_with_lapack(shape, condition, dtype, form, rng):
    A = graded(rng, *shape, condition, dtype)
    x, x0 = rng.standard_normal((2, shape[1]))
    noise = rng.standard_normal(shape[0]) / condition
    for call, b in (solve_linear, A @ x), (least_squares, A @ x + noise):
        found, expected = call(form(A), b, x0), x0 + lstsq(A, b - A @ x0)[0]
        assert found.converged and "factorisation" in found.message
        assert norm(found.x - expected) < 1e-13 * condition * norm(expected)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", "df")
@pytest.mark.parametrize("shape", [(30, 30), (50, 20), (20, 50)])
def test_a_low_rank_gives_the_nearest_solution(shape, dtype, form, rng):
    A = rng.standard_normal((shape[0], 19)) @ rng.standard_normal((19, shape[1]))
    b, x0 = A @ rng.standard_normal(shape[1]), rng.standard_normal(shape[1])
    found = solve_linear(form(A.astype(dtype)), b.astype(dtype), x0.astype(dtype))
    assert norm(found.x - x0 - lstsq(A, b - A @ x0, rcond=1e-12)[0]) < 1e4 * np.finfo(dtype).eps


@pytest.mark.parametrize("sign", [1, -1])
def test_conjugate_gradients_find_the_nearest_solution(sign, rng):
    A = sign * cube(18, ends=1)
    x, x0 = rng.standard_normal((2, A.shape[0]))
    found = solve_linear(A, A @ x, x0)
    assert "conjugate gradients" in found.message and found.iterations > 20
    assert norm(found.x - (x - x.mean() + x0.mean())) < 1e-9 * norm(x)


def test_conjugate_gradients_hand_over_if_there_is_no_solution(rng):
    A = cube(17, ends=1)
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(A, A @ rng.standard_normal(A.shape[0]) + 1, max_iter=1000)
    assert found.status == "inconsistent"


def test_conjugate_gradients_keep_to_max_iter(rng):
    A = cube(18)
    with pytest.warns(ConvergenceWarning):
        assert solve_linear(A, rng.standard_normal(A.shape[0]), max_iter=5).iterations == 5


def test_sweeps_that_overrun_hand_over(monkeypatch, rng):
    monkeypatch.setattr(schedule, "_EASY_PROBLEM", -100)
    A, x = graded(rng, 600, 400, 1e5, "d"), rng.standard_normal(400)
    found = solve_linear(A, A @ x)
    assert found.message.endswith("x is from a factorisation.") and 50 < found.iterations < 300
    assert norm(found.x - x) < 1e-8 * norm(x)


def test_right_sides_share_a_factorisation(monkeypatch, rng):
    calls, inverses = [], inverse.of_full_rank
    monkeypatch.setattr(inverse, "of_full_rank", lambda *given: calls.append(1) or inverses(*given))
    A, X = rng.standard_normal((30, 20)), rng.standard_normal((20, 4))
    assert norm(solve_linear(A, A @ X).x - X) < 1e-12 and len(calls) == 1


def test_a_memory_map_is_not_factorised_for_speed(tmp_path, rng):
    np.save(tmp_path / "A.npy", A := rng.standard_normal((100, 300)))
    found = solve_linear(np.load(tmp_path / "A.npy", mmap_mode="r"), A[:, 0])
    assert found.converged and "factorisation" not in found.message


@pytest.mark.parametrize("options", [{"rtol": 0, "max_iter": 30}, {"callback": lambda step: None}])
def test_a_run_that_is_counted_or_watched_sweeps(options, rng):
    A = rng.standard_normal((40, 100))
    assert solve_linear(A, A[:, 0], **options).iterations > 10


@pytest.mark.parametrize("barred", ["numba", "scipy"])
def test_a_small_problem_needs_neither(barred):
    code = (
        f"import sys; sys.modules['{barred}'] = None; import numpy as np, opalg\n"
        "A = np.random.default_rng(0).standard_normal((300, 200))\n"
        "assert np.allclose(opalg.solve_linear(A, A.sum(1)).x, 1)\n"
    )
    if barred == "numba":  # it is not even looked for
        code = (
            code.replace("sys.modules['numba'] = None; ", "") + "assert 'numba' not in sys.modules"
        )
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


@pytest.mark.parametrize("least", [1e-3, 1e-6, 1e-9])
def test_a_small_singular_value_is_not_taken_for_0(least, rng):
    U, V = (np.linalg.qr(rng.standard_normal((size, 10)))[0] for size in (20, 30))
    A, x = U * np.r_[np.ones(9), least] @ V.T, V.sum(axis=1)
    assert norm(solve_linear(sp.csr_array(A), A @ x).x - x) < 1e-13 / least


@pytest.mark.parametrize("constant", [0.1, 0.7, 1.3])
def test_the_rounding_of_a_long_gram_matrix_hides_no_null_vector(constant):
    row = np.array([1, constant])
    found = least_squares(sp.csr_array(np.tile(row, (50_000, 1))), np.ones(50_000))
    assert norm(found.x - row / (row @ row)) < 1e-9


def test_conjugate_gradients_count_the_steps_of_several_right_sides(rng):
    A = cube(17)
    B = rng.standard_normal((A.shape[0], 2))
    assert solve_linear(A, B).iterations >= solve_linear(A, B[:, 0]).iterations > 20
    assert solve_linear(A, B[:, 0], rtol=0, atol=1e-3).converged
