"""Splittings with k, calls with a step of their own, and methods that are generators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opalg as oa
from opalg import Algorithm, ConvergenceWarning, Gradient, Prox, Splitting, compare, plot

D, TARGET, ANSWER = np.array([1, 0.1]), np.array([3, 4]), [2.9, 3]


def shrink(x, step):
    return np.sign(x) * np.maximum(abs(x) - step / 10, 0)


def fista(z, H, G, *, k):
    x, y = z
    u = G(y - H(y))
    return u, u + k / (k + 3) * (u - x)


def as_stack(z, H, G, *, k):
    u = G(z[1] - H(z[1]))
    return z + np.array([u - z[0], u + k / (k + 3) * (u - z[0]) - z[1]])


def in_place(z, H, G, *, k):
    x, y = z
    y -= H(y)
    return (u := G(y)), u + k / (k + 3) * (u - x)


H, G = Gradient(lambda x: D * (x - TARGET), 1), Prox(shrink, 1)


@pytest.mark.parametrize("function", [fista, as_stack, in_place])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_it_takes_the_steps_that_were_written(function, kind):
    T, z = Splitting(function, [H, G], copies=2), np.zeros((2, 2))
    for k, point in enumerate(T.iterate(np.zeros(2, kind), max_iter=9)):
        assert point.dtype == kind
        assert_allclose(point, z, rtol=1e-5)
        z = np.array(fista(z, H, G, k=k))
    assert_allclose(T.solve(np.zeros(2, kind)).x, ANSWER, rtol=1e-3)


def test_it_traces_compares_plots_and_is_a_factor():
    T = Splitting(fista, [H, G], copies=2)
    assert G in T.trace([0, 0], deep=True).factors and T.guarantee is oa.Guarantee.NONE
    assert_allclose(oa.Relax(T, 0.9).solve([0, 0]).x, ANSWER)
    assert compare({"T": T}, [0, 0], ANSWER).to_dict()["error"][0] < 1e-8
    assert plot.path(T, [0, 0]).lines


def test_a_table_may_end_with_the_run():
    T = Splitting(lambda z, H, *, k: z - [1, 0.5][k] * H(z), [H])
    assert_allclose(T.solve([0, 0], rtol=0, max_iter=2).x, [3, 0.58])


@pytest.mark.parametrize("length", [lambda k: 2.0**-k, lambda k: (k + 1) ** -3])
def test_a_small_step_is_no_small_error(length):
    T = Splitting(lambda z, H, G, *, k: G(z - length(k) * H(z), length(k)), [H, G])
    with pytest.warns(ConvergenceWarning):
        assert not T.solve([0, 0], rtol=1e-4, max_iter=500).converged


@pytest.mark.parametrize("length", [lambda k: (k + 1) ** -0.3, lambda k: float(k > 6)])
def test_steps_that_shrink_slowly_or_begin_idle_reach_the_answer(length):
    T = Splitting(lambda z, H, *, k: z - length(k) * H(z), [H])
    assert_allclose(T.solve([0, 0], rtol=1e-7).x, TARGET, rtol=1e-5)


def test_an_anchor_is_held_to_the_residual_of_its_map():
    def halpern(z, T, *, k):
        return (z[1] + (k + 1) * T(z[0])) / (k + 2), z[1]

    x = Splitting(halpern, [oa.Box(0, 1)], copies=2).solve([3, 3, 3], rtol=1e-3).iterate[0]
    assert abs(x - 1).max() < 5e-3


def test_parts_may_take_turns():
    sets = [oa.Box(0, 1), oa.HalfSpace([-1, -1], -1.5)]
    assert Splitting(lambda z, *C, k: C[k % 2](z), sets).solve([0, 0]).distances.max() < 1e-9


def test_linear_maps_lead_between_the_copies(rng):
    def step(z, F, G, K, *, k):
        tau = 0.1 + 0.1 / (k + 1)
        u = F(z[0] - tau * K.T(z[1]), tau)
        return u, G(z[1] + tau * (K @ (2 * u - z[0])), tau)

    A, b = rng.normal(size=(2, 3)), rng.normal(size=2)
    parts = [Prox(lambda x, s: x / (1 + s), 1), oa.Conjugate(oa.Box(b, b), 1), oa.Linear(A)]
    assert_allclose(Splitting(step, parts, copies=2).solve(np.zeros(3)).x, np.linalg.pinv(A) @ b)


def test_a_part_named_k_and_a_default_keep_their_meaning():
    assert oa.certify(Splitting(lambda z, k: k(z), [G]))
    assert oa.certify(Splitting(lambda z, H, *, k=1: z - k * H(z), [H]))


def test_a_step_of_its_own_needs_no_k():
    T = Splitting(lambda z, H, G: G(z - H(z) / 2, 0.5), [H, G])
    assert_allclose(T.solve([0, 0]).x, ANSWER)
    exec(oa.certify(Splitting(lambda z, G: G(G(z, 2), 3), [G])).script(), {})
    for part, cause in [(H, "only a Prox"), (Prox(np.positive), "takes none")]:
        with pytest.raises(TypeError, match=cause):
            Splitting(lambda z, G: G(z, 2), [part])
    with pytest.raises(ValueError, match="must be positive"):
        Splitting(lambda z, G, *, k: G(z, 5 - k), [G]).solve([9, 9])


def heron(x):
    yield x
    while True:
        x += (np.array([2, 9]) / x - x) / 2
        yield x


def test_an_algorithm_runs_like_any_method():
    start = np.ones(2)
    points = list(Algorithm(heron).iterate(start, max_iter=2))
    assert_allclose(points[:2], [[1, 1], [1.5, 5]])
    assert_allclose(Algorithm(heron).solve(start).x, [2**0.5, 3])
    assert (start == 1).all() and plot.path(Algorithm(heron), start).lines


def test_how_an_algorithm_ends():
    result = Algorithm(lambda x: (x + k for k in (1, 2))).solve([0])
    assert (result.status, result.x) == (oa.Status.STOPPED, 2) and "returned" in result.message
    with pytest.warns(ConvergenceWarning):
        assert Algorithm(lambda x: iter([x + 1, x * np.nan])).solve([0]).status == "diverged"
    for function, cause in [(abs, "must yield"), (lambda x: iter([[1, 2]]), "yields shape")]:
        with pytest.raises((TypeError, ValueError), match=cause):
            Algorithm(function).solve([0])


def test_a_measure_is_recorded_and_drawn():
    def total(x):
        return x.sum() - 3

    table = compare({"Heron": Algorithm(heron)}, [1, 1], measure=total)
    assert_allclose(table.measures["Heron"][:2], [-1, 3.5])
    assert table.to_dict()["measure"] == [pytest.approx(2**0.5)] and "measure" in repr(table)
    ax = plot.convergence(table)
    assert (ax.get_ylabel(), ax.get_yscale()) == ("total", "linear")
    with pytest.raises(TypeError, match="measure must return a real number"):
        compare({"Heron": Algorithm(heron)}, [1, 1], measure=abs)
