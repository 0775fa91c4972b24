"""Splittings that are written as functions."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from matplotlib.mathtext import MathTextParser
from methods_on_paper import SETS, campoy
from numpy.testing import assert_allclose, assert_array_equal
from reference import generators, inner, norm, normal, subspaces, system, take

import opalg as oa
from opalg import Accelerate, Guarantee, P, R, Splitting, plot


def ryu(z, A, B, C):
    a = A(z[0])
    b = B(a + z[1])
    c = C(a - z[0] + b - z[1])
    return z[0] + 0.5 * (c - a), z[1] + 0.5 * (c - b)


NAMED = {
    "ryu": (oa.ryu, 3),
    "malitsky_tam": (oa.malitsky_tam, 3),
    "malitsky_tam, 2": (oa.malitsky_tam, 2),
    "malitsky_tam, 14": (oa.malitsky_tam, 14),
    "complete graph": (oa.graph_douglas_rachford, 4),
    "ring": (
        lambda s: oa.graph_douglas_rachford(
            s, [(0, 1), (1, 2), (2, 3), (3, 0)], [(0, 1), (1, 2), (2, 3)], 1.5
        ),
        4,
    ),
    "campoy": (lambda s: Splitting(campoy, s, copies=3), 4),
    "sweeps as parts": (lambda s: oa.ryu([P(s[1]) @ P(s[0]), s[2], oa.Relax(P(s[3]), 0.7)]), 4),
}


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
def test_it_equals_its_function(dtype, rng):
    z, T = 4 * normal(rng, (2, 2), dtype), Splitting(ryu, SETS, copies=2)
    assert T(z).dtype == dtype
    assert_allclose(T(z), ryu(z, *(M.project for M in SETS)), atol=1e-5)
    assert_array_equal(T(z[0]), T([z[0], z[0]]))
    assert_allclose(T.shadow(z), SETS[0].project(z[0]))


def test_malitsky_and_tams_formula(rng):
    sets, z = [*SETS, oa.Simplex()], normal(rng, (3, 2))
    J = [M.project for M in sets]
    x = [J[0](z[0])]
    x += [J[1](z[1] - z[0] + x[0])]
    x += [J[2](z[2] - z[1] + x[1])]
    x += [J[3](x[0] + x[2] - z[2])]
    assert_allclose(oa.malitsky_tam(sets, 0.7)(z), z + 0.7 * np.diff(x, axis=0))
    assert_allclose(oa.graph_douglas_rachford(sets[:2])(z[0]), oa.DouglasRachford(*sets[:2])(z[0]))


@pytest.mark.parametrize(("build", "count"), NAMED.values(), ids=NAMED)
@settings(max_examples=4)
@given(rng=generators)
def test_on_subspaces_the_decrease_is_exact_against_lapack(build, count, rng):
    sets, project, _ = subspaces(rng, count, n=2 * count, rows=1)
    T = build(sets)
    z = normal(rng, T(np.zeros(2 * count)).shape)
    L, offset = oa.as_matrix(T), T(0 * z).ravel()
    if "x0 = P" in str(T) and " @ " not in str(T):  # any fixed point will do
        y = np.linalg.lstsq(np.eye(z.size) - L, offset, rcond=1e-11)[0].reshape(z.shape)
    else:
        y = np.array([project(z[0]), 0 * z[0]])
    point, decrease = T.apply(z)
    assert T.guarantee is Guarantee.EXACT
    assert decrease == pytest.approx(norm(z - y) ** 2 - norm(point - y) ** 2, rel=1e-7)
    assert_allclose(oa.as_matrix(T.reversed()), L.T, atol=1e-10)
    assert T.reversed().reversed() == T
    for method in (T, oa.Symmetrise(T)):
        assert Accelerate(method, None).solve(z).distances.max() < 1e-7


@pytest.mark.parametrize("build", [oa.ryu, oa.malitsky_tam, oa.graph_douglas_rachford])
def test_all_cuts_need_a_tenth_of_the_plain_iterations(build, rng):
    T = build(subspaces(rng, 3, n=100, rows=30)[0])
    plain, fast = (op.solve(np.zeros(100), max_iter=10**5) for op in (T, Accelerate(T, None)))
    assert 10 * fast.iterations <= plain.iterations
    assert fast.distances.max() < 1e-8


@pytest.mark.parametrize(
    ("function", "expression"),
    [
        (lambda z, A, B, C: C(B(A(z))), lambda A, B, C: P(C) @ P(B) @ P(A)),
        (
            lambda z, A, B, C: sum([A(z), B(z), 2 * C(z)]) / 4,
            lambda *s: oa.simultaneous_projections(s, [1, 1, 2]),
        ),
        (
            lambda z, A, B, C: 0.2 * (a := A(z)) + 0.8 * (2 * B(a) - a),
            lambda A, B, C: 0.2 * P(A) + 0.8 * (R(B) @ P(A)),
        ),
        (lambda z, A, B, C: 3 * A(z) - 2 * B(z), lambda A, B, C: 3 * P(A) - 2 * P(B)),
        (lambda z, A, B, C: A(z) + B(z), lambda A, B, C: P(A) + P(B)),
    ],
)
def test_it_reproduces_the_rules_of_the_algebra(function, expression, rng):
    T, E, x = Splitting(function, SETS), expression(*SETS), np.array([4.0, 3.0])
    assert_allclose(T(x), E(x))
    assert T.apply(x)[1] == pytest.approx(E.apply(x)[1])
    assert T.guarantee is E.guarantee


@given(generators)
def test_on_convex_sets_the_cut_holds(rng):
    T, z, y = oa.ryu(SETS), 5 * normal(rng, (2, 2)), np.array([[0.2, 0.3], [0, 0]])
    point, decrease = T.apply(z)
    assert T.guarantee is Guarantee.BOUND
    assert inner(z - point, z + point - 2 * y) >= decrease - 1e-12


def test_it_traces_counts_prints_checks_and_plots():
    T, z = Splitting(ryu, SETS, copies=2), np.array([[4.0, 3], [1, -2]])
    trace, seen = T.trace(z, deep=True), []
    ryu(z, *(lambda u, M=M: seen.extend([u, M.project(u)]) or seen[-1] for M in SETS))
    assert_allclose(trace.points[1:-1], seen, atol=1e-14)
    for factor, source, point in zip(trace.factors, trace.sources, trace.points[1:], strict=True):
        assert_allclose(factor(trace.points[source]), point)
    assert str(T).splitlines()[2:4] == [
        "x2 = P(C)(-z[0] - z[1] + x0 + x1)",
        "z[0] ← z[0] - 1/2 x0 + 1/2 x2",
    ]
    assert MathTextParser("path").parse(T._repr_latex_()).width > 0
    assert oa.check_operator(T, [1, 1], samples=8).passed
    assert_array_equal(pickle.loads(pickle.dumps(T))(z), T(z))
    table = oa.compare({"T": T, "fast": Accelerate(T, 5)}, [4, 3], [0, 0])
    assert table.results["T"].history.projections[0] == len(table.results["T"].distances) == 3
    (line,) = (line for line in plot.path(T, [4, 3], 3).lines if line.get_label() == "iterates")
    assert_allclose(line.get_xydata(), [T.shadow(y) for y in take(T, [4, 3], 3)])


def test_the_rate_is_that_of_a_run(rng):
    T = oa.ryu(subspaces(rng, 3)[0])
    assert oa.linear_rate(T) == pytest.approx(oa.observed_rate(T.solve(np.zeros(8))), abs=2e-3)


def test_the_shadow_can_be_chosen_and_passes_over_gradient_steps():
    G, x = oa.GradientStep(lambda x: x, 2), np.array([4.0, 3.0])
    assert_allclose(Splitting(lambda z, G, A: A(G(z)), [G, SETS[2]]).shadow(x), [1, 1])
    assert_allclose(Splitting(lambda z, G, A: A(G(z)), [G, SETS[2]], shadow=0).shadow(x), x / 2)


@pytest.mark.parametrize("wrap", [lambda T: T, Accelerate, lambda T: Accelerate(T, 5)])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_verdicts(wrap, offset):
    def balls(gap):
        return [oa.Ball(np.add(c, offset), 1) for c in ([0, 0], [1, 0.5], [2 + gap, 0])]

    z0 = [[offset, offset + 3], [0, 0]]  # the second copy is a correction
    assert wrap(oa.ryu(balls(-0.3))).solve(z0).distances.max() < 1e-4
    with pytest.warns(oa.ConvergenceWarning, match="do not meet"):
        assert wrap(oa.ryu(balls(1))).solve(z0).x.shape == (2,)


def test_one_with_no_certificate_runs_with_no_guarantee():
    def wrong(z, A, B, C):
        b = B((a := A(z[0])) + z[1])
        c = C(a - z[0] + b + z[1])
        return z[0] + 0.5 * (c - a), z[1] + 0.5 * (c - b)

    T = Splitting(wrong, SETS, copies=2)
    assert T.guarantee is Guarantee.NONE and "multipliers" in str(oa.certify(T))
    assert len(take(T, [4, 3], 5)) == 6
    with pytest.warns(oa.GuaranteeWarning, match="wrong"):
        Accelerate(T)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Splitting(ryu, SETS, copies=3), "copies is 3, but ryu returns 2"),
        (lambda: Splitting(ryu, SETS, copies=2, shadow=3), "numbered 0 to 2"),
        (lambda: Splitting(ryu, SETS, copies=2, shape=3), r"shape is \(3,\)"),
        (lambda: oa.ryu([oa.Box(0, 1)] * 3).solve(np.eye(2)), "one point or a stack"),
        (lambda: oa.ryu(SETS[:2]), "must hold 3"),
        (lambda: oa.graph_douglas_rachford(SETS, [(0, 1)]), "must connect"),
        (lambda: oa.davis_yin(oa.Prox(max, 2), SETS[0], oa.GradientStep(abs, 1)), "must be equal"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_real_start_turns_complex_with_the_data(rng):
    A, b = system(rng, 3, 4, complex)
    x = Accelerate(oa.ryu(map(oa.Hyperplane, A, b)), None).solve(np.zeros(4)).x
    assert_allclose(A @ x, b, atol=1e-8)
