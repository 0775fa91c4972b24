"""The function that a run calls, and what it costs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from reference import expression, generators, normal

import opalg as oa
from opalg import P, R
from opalg.kernels.linalg.sums import COMPILED

BALLS = [oa.Ball([0, 0], 2), oa.Ball([1, 1], 1), oa.Ball([2, 0], 2)]


class Counted(oa.ConvexSet):
    def __init__(self, M, calls):
        self.M, self.calls = M, calls

    def project(self, x):
        self.calls.append(self.M)
        return self.M.project(x)


def cost(op, x):
    return op.solve(x, rtol=0, max_iter=0).history.projections[0]


@pytest.mark.parametrize(
    ("build", "count"),
    [
        (lambda A, B, C: 0.2 * P(A) + 0.8 * (R(B) @ P(A)), 2),
        (lambda A, B, C: oa.raar(A, B), 2),
        (lambda A, B, C: oa.string_averaging([[A, B, C], [A, B, A], [B, C]]), 6),
        (lambda A, B, C: P(C) @ oa.Accelerate(oa.Average([R(A), P(B) @ R(A)])), 3),
        (lambda A, B, C: 0.5 * (P(B) @ P(A)) + 0.5 * (P(B) @ R(A)), 3),
        (lambda A, B, C: oa.Average([P(A), P(B) @ P(A)], workers=2), 3),
    ],
)
def test_a_shared_projection_is_taken_and_counted_once(build, count):
    calls, x = [], np.array([7.0, -4.0])
    op = build(*(Counted(M, calls) for M in BALLS))
    point, decrease = op.apply(x)
    assert len(calls) == count == cost(op, x)
    trace = op.trace(x, deep=True)
    assert_allclose(point, trace.points[-1])
    assert decrease == pytest.approx(trace.decrease)


@given(generators)
def test_the_code_of_any_tree_equals_its_trace(rng):
    op, x = expression(rng, BALLS, 4), 5 * normal(rng, 2)
    (point, decrease), trace = op.apply(x), op.trace(x, deep=True)
    assert_allclose(point, trace.points[-1], atol=1e-12)
    assert decrease == pytest.approx(trace.decrease, abs=1e-10)


def test_a_users_map_is_called_wherever_it_is_written():
    calls = []
    T = oa.Map(lambda x: calls.append(1) or x / 2)
    (0.2 * T + 0.8 * (R(BALLS[0]) @ T))([1, 2])
    assert len(calls) == 2


def test_threads_do_not_see_each_others_shared_projections(rng):
    op, points = oa.raar(oa.Ball(0, 1), oa.Box(0, 1)), normal(rng, (200, 20_000))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(op, points)), [op(x) for x in points])


def test_a_product_costs_its_sets(rng):
    sets, x = [oa.Ball(centre, 9) for centre in normal(rng, (10, 3))], np.zeros(3)
    assert cost(oa.cyclic_projections(sets), x) == 10
    assert cost(oa.product_douglas_rachford(sets), x) == 11  # with the consensus


def mixed_copies(z, A, B, C):
    b = B((a := A(z[0] - 0.5 * z[2])) + z[1])
    c = C(a - z[0] + 0.3 * b - z[1] + 0.25 * z[2] + 0.1 * A(z[1]))
    return z[0] + 0.5 * (c - a), z[1] + 0.5 * (c - b), a


@pytest.mark.parametrize("numba", [True, False])
@pytest.mark.parametrize("size", [COMPILED // 3, COMPILED // 3 + 1, COMPILED])
@pytest.mark.parametrize(("dtype", "centre"), [(float, 1), (np.float32, 1), (float, 1j)])
def test_short_and_long_points_get_the_function_as_written(numba, size, dtype, centre, request):
    if not numba:
        request.getfixturevalue("without_numba")
    rng = np.random.default_rng(size)
    sets = [oa.Ball(0, 9), oa.Ball(np.full(size, centre), 5), oa.Ball(-1, 7)]
    z = normal(rng, (3, size), dtype)
    z.flags.writeable = False
    expected = np.array(mixed_copies(z, *(M.project for M in sets)))
    found = oa.Splitting(mixed_copies, sets, copies=3)(z)
    assert found.dtype == expected.dtype
    assert_allclose(found, expected, atol=20 * np.finfo(dtype).eps)


@given(generators)
def test_the_code_for_long_points_equals_the_trace(rng):
    sets = [oa.Ball(c, 40) for c in normal(rng, (3, COMPILED))]
    op, x = expression(rng, sets, 3), 5 * normal(rng, COMPILED)
    x.flags.writeable = False
    (point, decrease), trace = op.apply(x), op.trace(x, deep=True)
    assert_allclose(point, trace.points[-1], atol=1e-12)
    assert decrease == pytest.approx(trace.decrease, abs=1e-7)
