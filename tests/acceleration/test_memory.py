"""Projections onto remembered cuts."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from reference import (
    generators,
    graded,
    nearest_in_polyhedron,
    never_rises,
    norm,
    normal,
    peak_bytes,
    system,
    take,
)

import opalg as oa
from opalg import Accelerate, Kaczmarz
from opalg.kernels.linalg import ring


def real(x):
    return np.r_[x.real.ravel(), x.imag.ravel()]


@pytest.mark.parametrize("memory", [2, 4, None])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(12,), (2, 3, 2)])
@given(rng=generators)
def test_each_exact_step_is_the_best_in_its_search_space(memory, dtype, shape, rng):
    solution = normal(rng, shape, dtype)
    normals = normal(rng, (12, *shape), dtype)
    op = oa.cyclic_projections(oa.Hyperplane(a, (a * solution).sum()) for a in normals)
    points = take(Accelerate(op, memory), normal(rng, shape, dtype), 7)
    for k, x in enumerate(points[:-1]):
        earlier = points[:k] if memory is None else points[max(k - memory + 1, 0) : k]
        span = np.transpose([real(y - x) for y in [*earlier, op(x)]])
        best = span @ np.linalg.lstsq(span, real(solution - x), rcond=None)[0]
        assert_allclose(real(points[k + 1] - x), best, atol=1e-6)


def test_on_a_symmetric_operator_memory_two_is_full_memory(rng):
    S, x0 = oa.Symmetrise(Kaczmarz(*system(rng, 30, 40))), np.zeros(40)
    assert_allclose(take(Accelerate(S, 2), x0, 8), take(Accelerate(S, None), x0, 8), atol=1e-8)


@pytest.mark.parametrize("n", [2 * 8192, 20_000])
@pytest.mark.parametrize("side", ["b", "upper"])
def test_long_points_take_the_same_steps_as_short_ones(n, side, rng):
    A, b = system(rng, 50, 40)
    basis, x0 = np.linalg.qr(normal(rng, (n, 40)))[0].T, 9 * normal(rng, 40)
    for wrap in (Accelerate, oa.Anderson):
        short = take(wrap(Kaczmarz(A, **{side: b}), 4), x0, 6)
        long = take(wrap(Kaczmarz(A @ basis, **{side: b}), 4), x0 @ basis, 6)
        assert_allclose(long, short @ basis, atol=1e-8)


def test_full_memory_ends_within_the_rank(rng):
    A, x = graded(rng, 60, 40, 1e5), normal(rng, 40)
    result = Accelerate(Kaczmarz(A, A @ x), memory=None).solve(np.zeros(40))
    assert result.iterations <= 41
    assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("memory", [2, 5, None])
@given(rng=generators)
def test_each_convex_step_projects_onto_the_last_cuts(memory, rng):
    A, b = normal(rng, (40, 12)), 0.01 * rng.random(40)
    op = Kaczmarz(A, upper=b)
    points, normals, levels = take(Accelerate(op, memory), 9 * normal(rng, 12), 8), [], []
    for k, x in enumerate(points[:-1]):
        image, decrease = op.apply(x)
        if (move := norm(image - x)) < 1e-6:
            break
        normals.append((x - image) / move)
        levels.append(normals[-1] @ x - (decrease + move**2) / (2 * move))
        kept = slice(-(memory or 99), None)
        expected = nearest_in_polyhedron(np.array(normals[kept]), np.array(levels[kept]), x)
        assert_allclose(points[k + 1], expected, atol=1e-7)
    for y in (np.zeros(12), *(nearest_in_polyhedron(A, b, normal(rng, 12)) for _ in range(3))):
        assert never_rises([norm(x - y) for x in points])


def test_memory_ten_needs_a_tenth_of_the_sweeps_on_inequalities():
    savings = []
    for rng in map(np.random.default_rng, range(9)):
        A, b = system(rng, 450, 180)
        op, x0 = Kaczmarz(A, upper=b + 0.1 * rng.random(450)), np.zeros(180)
        plain, fast = (T.solve(x0, rtol=1e-8, max_iter=10**5) for T in (op, Accelerate(op, 10)))
        savings.append(plain.iterations / fast.iterations)
    assert np.median(savings) >= 10


@pytest.mark.parametrize("side", ["b", "upper"])
def test_storage_grows_with_use_and_stops_at_its_limits(side, rng, monkeypatch):
    def peak(A, memory, steps):
        op = Accelerate(Kaczmarz(A, **{side: A @ normal(rng, A.shape[1])}), memory)
        op(x0 := 9 * normal(rng, A.shape[1]))
        return peak_bytes(lambda: op.solve(x0, rtol=0, max_iter=steps)) / x0.nbytes

    wide = graded(rng, 100, 20_000, 1e4)
    assert peak(wide, 10**9, 4) < 20
    assert peak(graded(rng, 30, 20, 1e4), 10**9, 100) < 500
    monkeypatch.setattr(ring, "BYTE_LIMIT", 10 * wide[0].nbytes)
    assert peak(wide, None, 60) < 25
