"""The routes that come before sweeps: that each is taken, and keeps the promises."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.csgraph
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import lstsq, norm

from opalg import ConvergenceWarning, least_squares, solve_linear
from opalg.solvers.linear import inverse, rounded, timetable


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


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("condition", [1, 50, 1e4])
@pytest.mark.parametrize("shape", [(500, 400), (400, 500)])
def test_a_gram_matrix_in_single_precision_costs_no_digits(shape, condition, unit, rng):
    A, b = graded(rng, *shape, condition, "d"), rng.standard_normal(shape[0])
    found, expected = least_squares(unit * A, b), lstsq(A, b)[0]
    assert norm(unit * found.x - expected) < 1e-13 * condition * norm(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_conjugate_gradients_find_the_nearest_solution(sign, rng):
    A = sign * cube(18, ends=1)
    x, x0 = rng.standard_normal((2, A.shape[0]))
    found = solve_linear(A, A @ x, x0)
    assert "conjugate gradients" in found.message and found.iterations > 20
    assert norm(found.x - (x - x.mean() + x0.mean())) < 1e-9 * norm(x)


@pytest.mark.parametrize("is_laplacian", [True, False])
def test_conjugate_gradients_where_there_is_no_solution(is_laplacian, rng):
    """They know the null space of a Laplacian. With other signs they have to hand over."""
    signs = np.ones(17**3) if is_laplacian else rng.choice([-1.0, 1], 17**3)
    A = sp.diags_array(signs) @ cube(17, ends=1) @ sp.diags_array(signs)
    b = A @ (x := A @ rng.standard_normal(17**3)) + signs
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(A, b, max_iter=1000)
    assert found.status == "inconsistent" and norm(found.x - x) < 1e-8 * norm(x)
    fit = least_squares(A, b)
    assert norm(fit.x - x) < 1e-8 * norm(x)
    assert ("conjugate gradients" in fit.message) == is_laplacian


def test_a_slight_part_outside_the_range_of_a_laplacian_is_shown(rng):
    A = cube(18, ends=1)
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(A, A @ rng.standard_normal(18**3) + 1e-8)
    assert found.status == "inconsistent" and found.iterations < 200


def test_conjugate_gradients_scale_a_jump_and_keep_the_mean_of_each_free_part(rng):
    links = sp.triu(cube(14), 1).tocoo()
    links.data *= np.where(links.row < 1000, 1e6, 1)
    links = links + links.T
    free = links - sp.diags_array(links.sum(axis=1))
    held = free + sp.diags_array(1e9 * (np.arange(14**3) < 100))
    A = sp.block_diag([free, held, 2 * free, np.zeros((1, 1))], "csr")
    x, x0 = rng.standard_normal((2, A.shape[0]))
    found = solve_linear(A, A @ x, x0)
    for part in slice(14**3), slice(2 * 14**3, -1), slice(-1, None):
        x[part] += (x0 - x)[part].mean()
    assert "conjugate gradients" in found.message and found.iterations < 400
    assert norm(found.x - x) < 1e-7 * norm(x)


@pytest.mark.parametrize("call", [solve_linear, least_squares])
@pytest.mark.parametrize(("penalty", "dtype"), [(1e10, "f"), (1e16, "d"), (1e30, "d")])
@pytest.mark.parametrize("dominates", [True, False])
def test_a_penalty_on_the_boundary_hides_no_row(dominates, penalty, dtype, call):
    side, T = 20, sp.diags([-1.0, 2, -1.0], [-1, 0, 1], (20, 20)).tolil()
    T[0, 0] = T[-1, -1] = 1
    A = cube(side, ends=1) + (0 if dominates else sp.kron(T @ T, sp.eye_array(side**2)))
    x = np.repeat(np.linspace(0, 1, side), side**2)
    A = A + sp.diags_array(penalty * np.isin(x, [0, 1]))
    found = call(A.astype(dtype), (A @ x).astype(dtype))
    assert "conjugate gradients" in found.message
    assert abs(found.x - x).max() < 1e4 * np.finfo(dtype).eps


def test_scales_are_given_up_if_a_null_vector_is_not_known(rng):
    links, signs = sp.triu(cube(18), 1), sp.diags_array(rng.choice([-1.0, 1], 18**3))
    links.data *= 10 ** rng.uniform(0, 1, links.nnz) * np.where(links.row < 2000, 300, 1)
    A = signs @ (links + links.T - sp.diags_array((links + links.T).sum(axis=1))) @ signs
    x, null = rng.standard_normal(18**3), signs.diagonal() / 18**1.5
    assert norm(solve_linear(A, A @ x).x - (x - null * (null @ x))) < 1e-8 * norm(x)


@pytest.mark.parametrize("seed", range(4))
def test_a_laplacian_in_single_precision_is_singular(seed):
    links, rng = sp.triu(cube(16), 1), np.random.default_rng(seed)
    links.data *= rng.uniform(0.5, 1.5, links.nnz)
    A = links + links.T - sp.diags_array((links + links.T).sum(axis=1))
    x = A @ rng.standard_normal(16**3)
    A, b = A.astype("f"), (A @ x + 1).astype("f")
    assert norm(least_squares(A, b).x - x) < 1e-4 * norm(x)
    with pytest.warns(ConvergenceWarning):
        assert solve_linear(A, b).status == "inconsistent"


def test_a_matrix_that_is_barely_definite_is_not_taken_for_singular():
    b = np.eye(1, 22**3)[0]
    with pytest.warns(ConvergenceWarning):
        found = least_squares(cube(22, ends=1) + sp.diags_array(b * 2.0**-36), b, max_iter=300)
    assert not found.converged


def test_superlu_is_not_given_a_singular_pattern(monkeypatch, rng):
    """It would write out of bounds."""
    splu = scipy.sparse.linalg.splu

    def checked(K, *arguments, **options):
        assert scipy.sparse.csgraph.structural_rank(K.tocsr()) == K.shape[0]
        return splu(K, *arguments, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", checked)
    A = sp.random_array((300, 300), density=0.004, rng=rng, data_sampler=lambda size: np.ones(size))
    expected = lstsq(A.toarray(), np.ones(300), rcond=1e-10)[0]
    assert norm(least_squares(A, np.ones(300)).x - expected) < 1e-9 * norm(expected)


def test_a_stored_zero_links_no_parts(rng):
    A = sp.block_diag([cube(14), 1e6 * cube(14, ends=1)], "coo")
    rows, columns = np.r_[A.row, 0, 14**3], np.r_[A.col, 14**3, 0]
    A = sp.csr_array((np.r_[A.data, 0, 0], (rows, columns)))
    x = A @ rng.standard_normal(2 * 14**3) / A.diagonal().max()
    assert norm(solve_linear(A, A @ x).x - x) < 1e-9 * norm(x)


def test_conjugate_gradients_keep_to_max_iter(rng):
    A = cube(18)
    with pytest.warns(ConvergenceWarning):
        assert solve_linear(A, rng.standard_normal(A.shape[0]), max_iter=5).iterations == 5


def test_sweeps_that_overrun_hand_over(monkeypatch, rng):
    monkeypatch.setattr(timetable, "_EASY_PROBLEM", -100)
    A, x = graded(rng, 600, 400, 1e5, "d"), rng.standard_normal(400)
    found = solve_linear(A, A @ x)
    assert found.message.endswith("x is from a factorisation.") and 10 < found.iterations < 300
    assert norm(found.x - x) < 1e-8 * norm(x)


def test_right_sides_share_a_factorisation(monkeypatch, rng):
    calls, inverses = [], inverse.of_full_rank
    monkeypatch.setattr(inverse, "of_full_rank", lambda *each: calls.append(1) or inverses(*each))
    A, X = rng.standard_normal((30, 20)), rng.standard_normal((20, 4))
    assert norm(solve_linear(A, A @ X).x - X) < 1e-12 and len(calls) == 1


@pytest.mark.parametrize("kind", ["regular", "ill-conditioned", "singular", "in unlike units"])
def test_a_memory_map_is_not_copied(kind, tmp_path, rng):
    A = graded(rng, 60_000, 100, 1e8 if kind == "ill-conditioned" else 1, "d")
    if kind in ("singular", "in unlike units"):
        A[:, 1] = A[:, 0]
        A[:, 2] *= 1 if kind == "singular" else 1e6
    np.save(tmp_path / "A.npy", A)
    stored, x = np.load(tmp_path / "A.npy", mmap_mode="r"), np.ones(100)
    least_squares(stored, b := A @ x)  # this loads what it needs
    tracemalloc.start()
    found, peak = least_squares(stored, b), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert norm(found.x - x) < 1e-4 and peak < A.nbytes / 4


def test_a_factorisation_that_would_fill_too_much_is_not_tried(monkeypatch, rng):
    monkeypatch.setattr(scipy.sparse.linalg, "splu", None)
    A = sp.random_array((8000, 8000), density=1e-3, rng=rng) + sp.eye_array(8000, k=1)
    with pytest.warns(ConvergenceWarning):
        assert not solve_linear(A, rng.standard_normal(8000), max_iter=100).converged


@pytest.mark.parametrize("kind", ["bordered", "tree"])
def test_a_sparse_factorisation_stays_sparse(kind, monkeypatch, rng):
    sizes, splu = [], scipy.sparse.linalg.splu

    def noted(*arguments, **options):
        sizes.append((factors := splu(*arguments, **options)).nnz)
        return factors

    monkeypatch.setattr(scipy.sparse.linalg, "splu", noted)
    n = 3000 if kind == "bordered" else 30_000
    parents = np.arange(n - 1) if kind == "bordered" else rng.integers(np.arange(1, n))
    W = sp.csr_array((np.ones(n - 1), (np.arange(1, n), parents)), (n, n))
    A = sp.diags_array((W + W.T).sum(axis=1) + 1e-4 * (kind == "tree")) - (W + W.T)
    if kind == "bordered":
        A = sp.block_array([[A, np.ones((n, 1))], [np.ones((1, n)), None]], format="csr")
    x = rng.standard_normal(A.shape[0])
    assert norm(solve_linear(A, A @ x).x - x) < 1e-8 * norm(x)
    assert len(sizes) == 1 and sizes[0] < 3 * A.nnz


@pytest.mark.parametrize("is_tall", [True, False])
def test_a_long_sparse_matrix_that_is_too_ill_conditioned_for_its_gram_matrix(is_tall, rng):
    A = sp.diags([1.0, -2, 1], [0, 1, 2], (9000, 9002), format="csr")
    A = A.T if is_tall else A
    x = A.T @ rng.standard_normal(A.shape[0])
    found = least_squares(A, A @ x)
    assert "factorisation" in found.message and norm(found.x - x) < 1e-8 * norm(x)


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


def test_conjugate_gradients_find_an_eigenvalue_that_hardly_shows_in_b(rng):
    W = sp.random_array((4000, 4000), density=2e-3, rng=rng) + sp.eye_array(4000, k=1)
    A = sp.diags_array((W + W.T).sum(axis=1) + 1e-10) - (W + W.T)
    x = rng.standard_normal(4000)
    x += 0.01 - x.mean()
    assert abs(solve_linear(A, A @ x).x - x).max() < 1e-5
    assert solve_linear(A, b := rng.standard_normal(4000) + 1, rtol=1e-4).x.mean() == (
        pytest.approx(1e10 * b.mean(), rel=1e-3)
    )


@pytest.mark.filterwarnings("ignore:Inconsistent")  # as it is, and x is then the best fit
@pytest.mark.parametrize("outside", [1e-15, 1e-13, 3e-12, 2e-11])
@pytest.mark.parametrize("graph", ["grid", "cliques"])
def test_rounding_outside_the_range_leads_nothing_astray(graph, outside, rng):
    clique = 10 * np.eye(10) - 1
    A = cube(18, ends=1) if graph == "grid" else sp.kron(sp.eye_array(2000), clique / 3, "csr")
    x = A @ rng.standard_normal(A.shape[0])
    b = A @ x
    assert norm(solve_linear(A, b + outside * b.std()).x - x) < 1e-8 * norm(x)


@pytest.mark.parametrize("kind", ["indefinite", "rough", "not symmetric"])
def test_a_slow_grid_is_handed_to_a_factorisation(kind, rng):
    T = sp.diags([-1.2 if kind == "not symmetric" else -1.0, 2.2, -1.0], [-1, 0, 1], (90, 90))
    A, x = sp.csr_array(sp.kronsum(T, T)), rng.standard_normal(8100)
    if kind == "indefinite":
        A = A - 0.5 * sp.eye_array(8100)
    if kind == "rough":
        A = (D := sp.diags_array(10 ** rng.uniform(0, 1.9, 8100))) @ (A - 0.4 * sp.eye(8100)) @ D
    found = solve_linear(A, A @ x)
    assert "factorisation" in found.message and 1 < found.iterations < 400
    assert norm(found.x - x) < 1e-8 * norm(x)


@given(st.integers(2, 40), st.integers(2, 40), st.booleans(), st.booleans(), st.integers(0, 999))
def test_a_clear_low_rank_needs_no_svd(m, n, is_complex, is_sparse, seed):
    rng, rank = np.random.default_rng(seed), min(m, n) // 2
    A = graded(rng, m, rank, 10, "D" if is_complex else "d") @ graded(rng, rank, n, 10, "d")
    b, x0 = rng.standard_normal(m), rng.standard_normal(n)
    stored = sp.csr_array(A) if is_sparse else A
    expected = x0 + lstsq(A, b - A @ x0, rcond=1e-10)[0]
    found = least_squares(stored, b, x0)
    assert found.message.endswith("x is from a factorisation.")
    assert norm(found.x - expected) < 1e-10 * norm(expected)
    with pytest.warns(ConvergenceWarning):
        refuted = solve_linear(stored, b, x0)
    (y,) = refuted.multipliers
    assert refuted.status == "inconsistent" and norm(refuted.x - expected) < 1e-10 * norm(expected)
    assert norm(y.conj() @ A) < 1e-12 * norm(y) < 1e-6 * abs(np.vdot(y, b))


def test_a_tall_system_with_uneven_rows_is_refuted_with_its_best_fit(rng):
    A, b = rng.standard_normal((50, 8)) * np.geomspace(1, 1e3, 50)[:, None], rng.standard_normal(50)
    with pytest.warns(ConvergenceWarning):
        found = solve_linear(A, b)
    assert found.status == "inconsistent" and norm(found.x - lstsq(A, b)[0]) < 1e-14


@pytest.mark.parametrize("shape", [(30, 30), (40, 12), (12, 40)])
def test_watching_a_small_problem_does_not_change_its_answer(shape, rng):
    A, x = graded(rng, *shape, 1e9, "d"), rng.standard_normal(shape[1])
    watched = solve_linear(A, A @ x, callback=lambda step: None)
    assert watched.iterations > 1 and np.array_equal(watched.x, solve_linear(A, A @ x).x)


def test_an_empty_column_keeps_its_start():
    found = least_squares([[-20, 0], [-8, 0], [-16, 0]], [0, 0, 0], [0.0, 2])
    assert found.converged and found.x.tolist() == [0, 2]


def test_long_dependent_rows_get_a_verdict():
    A = np.c_[np.ones(30_000), np.eye(2)[np.arange(30_000) % 2]].T
    assert norm(solve_linear(A, A @ (x := [0.1, 0.2, 0.7] @ A)).x - x) < 1e-10
    with pytest.warns(ConvergenceWarning):
        assert solve_linear(sp.csr_array(A), [1, 0, 0]).status == "inconsistent"


@pytest.fixture
def rounding(monkeypatch):
    """Small matrices take the route of large ones. It lists what that route has proposed."""
    proposals, proposal = [], rounded.proposal
    monkeypatch.setattr(rounded, "_BEYOND_CACHE", 0)
    monkeypatch.setattr(timetable, "_EASY_PROBLEM", -1e4)
    monkeypatch.setattr(rounded, "proposal", lambda *each: proposals.append(1) or proposal(*each))
    return proposals


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
@pytest.mark.parametrize("m", [200, 201, 203])
def test_sweeps_in_16_bits_find_the_nearest_solution_in_doubles(m, unit, rounding, rng):
    A = rng.standard_normal((m, 500)) * np.geomspace(1, 3, m)[:, None] * unit
    A[7], A[9] = 0, A[8]
    x, x0 = rng.standard_normal((2, 500)) / np.sqrt(unit)
    found = solve_linear(A, A @ x, x0)
    assert rounding and found.optimality.stationarity < 1e-14
    assert norm(found.x - x0 - lstsq(A, A @ (x - x0))[0]) < 1e-10 * norm(x)


def test_what_16_bits_cannot_tell_apart_goes_to_other_routes(rounding, rng):
    A, x = rng.standard_normal((200, 500)), rng.standard_normal(500)
    A[1] = A[0] + 1e-5 * A[1]
    assert norm(solve_linear(A, A @ x).x - lstsq(A, A @ x)[0]) < 1e-7 and not rounding
