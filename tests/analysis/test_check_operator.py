"""Plausible mistakes, each of which has to be caught."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import generators, norm, normal

import opalg as oa
from opalg import Guarantee, Map, P, check_operator

H, K = oa.Hyperplane([1, 2, 2], 3), oa.Hyperplane([1, 0, 1], 1)
Q, POINT = P(K) @ P(H), [1.0, -2.0, 0.5]


def projector(function, base=oa.ConvexSet):
    return P(type("Mine", (base,), {"project": lambda self, x: function(x)})())


def operator(function, guarantee=Guarantee.EXACT, **members):
    members |= {"apply": lambda self, x: function(x), "guarantee": guarantee}
    return type("Mine", (oa.Operator,), members)()


def rescale(x):
    return x / max(abs(x).sum(), 1)


MISTAKES = {
    "rescaling onto the l1 ball": (projector(rescale), "nearest"),
    "the same as a map": (Map(rescale), "decrease"),
    "the same inside an expression": (
        oa.DouglasRachford(oa.Ball(9, 1), projector(rescale)),
        "nearest",
    ),
    "normalising onto the simplex": (projector(lambda x: abs(x) / abs(x).sum(), oa.Set), "nearest"),
    "an oblique projection": (projector(lambda x: x - [x.sum(), 0, 0], oa.AffineSet), "nearest"),
    "a normal that is not unit": (projector(lambda x: x - x.sum() / 3**0.5), "idempotent"),
    "a box called affine": (projector(lambda x: x.clip(0, 1), oa.AffineSet), "decrease"),
    "a sphere called convex": (projector(lambda x: x / norm(x)), "decrease"),
    "clipping in place": (projector(lambda x: x.clip(0, 1, out=x)), "input untouched"),
    "a reflection as a map": (Map(oa.R(H)), "decrease"),
    "an expansion": (Map(lambda x: 2 * x - 1), "decrease"),
    "no fixed point": (Map(lambda x: x + 1), "decrease"),
    "too large a decrease": (
        operator(lambda x: (H.project(x), 1.01 * H.distance(x) ** 2), "bound"),
        "decrease",
    ),
    "too small for exact": (
        operator(lambda x: (H.project(x), 0.99 * H.distance(x) ** 2)),
        "decrease",
    ),
    "false symmetry": (operator(Q.apply, is_symmetric=True), "symmetry"),
    "a false mirror": (operator(Q.apply, reversed=lambda self: P(H)), "symmetry"),
    "NaN": (Map(lambda x: np.where(x > 0, x, np.nan)), "runs"),
}


@pytest.mark.parametrize(("op", "claim"), MISTAKES.values(), ids=MISTAKES)
def test_mistakes_are_caught(op, claim):
    report = check_operator(op, POINT)
    assert not report.passed
    assert claim in [check.claim for check in report.checks if check.passed is False]
    assert report.counterexample
    assert f"FAILED  {claim}" in str(report)


def test_the_counterexample_is_one():
    found = check_operator(projector(rescale), POINT).counterexample
    assert abs(found["y"]).sum() <= 1 + 1e-12
    assert norm(found["x"] - found["y"]) < norm(found["x"] - rescale(found["x"]))


@pytest.mark.parametrize(
    "point", [POINT, np.float32(POINT), np.zeros(3), [1j, 2, 3], [1e9, 0, 1e8]]
)
@pytest.mark.parametrize(
    "op",
    [
        Q,
        operator(Q.apply),
        operator(oa.R(H).apply),
        Map(lambda x: x / 3),
        Map(lambda x: x - oa.Ball(0, 1).project(x)),
        oa.DouglasRachford(oa.Ball(0, 1), oa.Ball(5, 1)),
        P(oa.Sparse(1)) @ P(H),
        2 * P(H),
        P(oa.Ball([1e9, 0, 0], 1e9)),
        oa.Kaczmarz([[1, 2, 2], [1, 2, 1], [1, 0, 1]], [1, 2, 3], order="random", rng=0),
    ],
    ids=repr,
)
def test_sound_operators_pass(op, point):
    report = check_operator(op, point, samples=12)
    assert report.passed, report
    assert report.counterexample is None


def test_a_known_solution_stands_in_for_the_search():
    slow = operator(lambda x: (x - 1e-4 * np.tanh(x - 50), 0.0), "bound")
    assert not check_operator(slow, POINT).passed
    assert check_operator(slow, POINT, solution=[50, 50, 50]).passed


@pytest.mark.parametrize("size", [2, 50])
@pytest.mark.parametrize("skew", [0.4, 1e-4])
@pytest.mark.parametrize(
    "claim",
    [
        lambda f: oa.Gradient(f, 1),
        lambda f: oa.GradientStep(f, 1),
        oa.Prox,
        lambda f: oa.Conjugate(lambda x, t: f(x), 1),
    ],
)
def test_a_gradient_or_a_prox_has_a_symmetric_jacobian(claim, skew, size):
    Q = 0.5 * np.eye(size)
    assert oa.check_operator(claim(lambda x: Q @ x), np.ones(size), samples=6)
    Q[0, 1], Q[1, 0] = skew, -skew
    report = oa.check_operator(claim(lambda x: Q @ x), np.ones(size), samples=6)
    assert not report and "not symmetric" in str(report)


def true_claims(rng, n):
    """With kinks, with curves, in single precision, and on a subspace."""
    A, v, t = normal(rng, (7, n)), normal(rng, n), 10 ** rng.uniform(-2, 2)
    v, L, mu = v / np.linalg.norm(v), np.linalg.norm(A, 2) ** 2, 10 ** rng.uniform(-2, 2)

    def on_a_line(x, t):
        return v * (v @ x) / (1 + mu * t)

    def elastic(x, t):
        return np.sign(x) * np.maximum(abs(x) - t, 0) / (1 + mu * t)

    yield oa.Gradient(lambda x: A.T @ np.clip(A @ x, -1, 1), L)
    yield oa.Gradient(lambda x: A.T @ np.tanh(A @ x) + mu * x, L + mu, strong=mu)
    yield oa.Gradient(lambda x: np.float32(A.T) @ np.float32(A @ x), L)
    yield oa.Gradient(lambda x: x - oa.Simplex().project(x), 1)
    yield oa.Prox(lambda x, t: x / (1 + mu * t), t, strong=mu, lipschitz=mu)
    yield oa.Prox(oa.L1Ball(1).project)
    for prox in (on_a_line, elastic):
        yield oa.Prox(prox, t, strong=mu)
        yield oa.Conjugate(prox, t, strong=mu)


@settings(max_examples=6)
@given(generators, st.sampled_from([2, 20]), st.sampled_from([0, 1e-3, 1, 1e3]))
def test_true_claims_pass(rng, n, size):
    for op in true_claims(rng, n):
        assert (report := oa.check_operator(op, size * normal(rng, n), samples=8)), report
