"""Certificates against published thresholds, and against a search for a counterexample."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from matplotlib.mathtext import MathTextParser
from methods_on_paper import SETS, campoy
from reference import expression, generators, norm, normal, subspaces, system

import opalg as oa
from opalg import GradientStep, Identity, P, R, Splitting, certify

A, B, C = SETS


def gradient(step):
    return GradientStep(lambda x: x, 1, step)


def aamr(beta):
    return oa.Relax((2 * beta * P(B) - Identity()) @ (2 * beta * P(A) - Identity()), 0.5)


@pytest.mark.parametrize(
    ("op", "alpha", "multipliers"),
    [
        (oa.DouglasRachford(A, B), 1 / 2, [1, 1]),
        (oa.cyclic_projections(SETS), 3 / 4, [1, 1, 1]),
        (oa.ryu(SETS), 1 / 2, [0.5] * 3),
        (oa.malitsky_tam(SETS), 0.9, [0.9] * 3),
        (Splitting(campoy, [*SETS, A], copies=3), 1 / 2, [3, 1, 1, 1]),
        (P(A) @ gradient(1.5), 2 / 2.5, None),
        (oa.davis_yin(A, B, gradient(0.5)), 2 / 3.5, None),
        (oa.cyclic_projections([A, B] * 5000), 1 - 1 / 10_001, None),
        (oa.Kaczmarz(np.eye(2), [1, 1], relaxation=1.5), 6 / 7, None),
        (oa.product_douglas_rachford(SETS), 1 / 2, [1, 1]),
        (0.5 * P(A) @ P(B) + 0.5 * P(C) @ P(B), 2 / 3, None),
        (Splitting(lambda z, A: 0.5 * A(z), [A]), 1 / 2, None),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_known_constants(op, alpha, multipliers):
    certificate = certify(op)
    assert certificate.converges is True
    assert certificate.averaged == pytest.approx(alpha, abs=1e-4 if "0.5 *" in repr(op) else 1e-9)
    assert multipliers is None or certificate.multipliers == pytest.approx(multipliers)
    assert len(str(certificate).splitlines()) < 15
    for formula in re.findall(r"\$.*?\$", certificate._repr_latex_() or ""):
        assert MathTextParser("path").parse(formula).width > 0


def test_the_constant_of_modified_reflections_is_tight():
    turns = (
        0.8 * np.exp(1j * np.linspace(0, 6.283, 2000)) - 0.2
    )  # 1.6 J − I, where J turns the plane
    T = (1 + np.outer(turns, turns)) / 2
    assert certify(aamr(0.8)).averaged == pytest.approx(
        (abs(T - 1) ** 2 / (2 - 2 * T.real)).max(), abs=1e-4
    )


THRESHOLDS = {
    "ryu": (lambda t: oa.ryu(SETS, t), 1),
    "malitsky_tam": (lambda t: oa.malitsky_tam([*SETS, A, B], t), 1),
    "graph": (lambda t: oa.graph_douglas_rachford([*SETS, A], theta=t), 2),
    "relaxed projector": (lambda t: oa.Relax(P(A), t), 2),
    "relaxed Douglas-Rachford": (lambda t: oa.Relax(oa.DouglasRachford(A, B), t), 2),
    "gradient step": (gradient, 2),
    "forward-backward": (lambda t: oa.Prox(abs) @ gradient(t), 2),
    "davis_yin, step": (lambda t: oa.davis_yin(A, B, gradient(t)), 2),
    "davis_yin, theta": (lambda t: oa.davis_yin(A, B, gradient(1.2), t), 1.4),
    "davis_yin, long step": (lambda t: oa.davis_yin(A, B, gradient(3), t), 0.5),
    "modified reflections": (aamr, 1),
}


@pytest.mark.parametrize(("build", "threshold"), THRESHOLDS.values(), ids=THRESHOLDS)
def test_both_sides_of_each_threshold(build, threshold):
    for factor in (1e-3, 0.5, 1 - 1e-6):
        assert certify(build(threshold * factor)).converges
    for factor in (1 + 1e-6, 1.5) if build is aamr else (1, 1 + 1e-6, 1.5):
        certificate = certify(build(threshold * factor))
        assert certificate.averaged is None
        if certificate.converges:  # by a Lyapunov function, just past where it is averaged
            assert threshold == 0.5 and factor < 1.5
        else:
            assert "does not mean" in str(certificate)


def random_splitting(rng):
    """The tables of a graph method with a gradient step, often with an entry changed."""
    n = rng.integers(2, 5)
    Z = rng.integers(-2, 3, (n, n - 1)).astype(float)
    Z[-1] -= Z.sum(axis=0)
    extra = np.tril(rng.integers(0, 3, (n, n)), -1)
    L = np.tril(-Z @ Z.T, -1) + extra
    degrees = np.maximum((L + L.T).sum(axis=1), 0.5)
    tables = [
        Z / degrees[:, None],
        2 * L / degrees[:, None],
        np.eye(n - 1),
        -rng.uniform(0.1, 2.3) * Z.T,
    ]
    if rng.random() < 0.5:
        table = tables[rng.integers(4)]
        table[tuple(rng.integers(table.shape))] += rng.choice([-1, 1]) * 10 ** rng.uniform(-5, 0)

    def function(z, *parts):
        z, x = z if n > 2 else [z], []
        for i, J in enumerate(parts):
            x.append(
                J(sum(map(np.multiply, tables[0][i], z)) + sum(map(np.multiply, tables[1][i], x)))
            )
        return [
            sum(map(np.multiply, w, z)) + sum(map(np.multiply, v, x))
            for w, v in zip(*tables[2:], strict=True)
        ]

    return function, n


def test_no_pair_of_points_breaks_a_certificate(rng):
    certified = 0
    for _ in range(150):
        function, n = random_splitting(rng)
        alphas = rng.choice([0.5, 0.5, 0.5, 0.3, 0.7], n)
        parts = [A if a == 0.5 else gradient(2 * a) for a in alphas]
        if alpha := certify(Splitting(function, parts, copies=n - 1)).averaged:
            certified += 1
            # The worst averaged maps turn the plane, and their worst pair is a singular vector.
            turns = np.exp(
                2j * np.pi * np.r_[rng.random((300, n)), rng.integers(2, size=(40, n)) / 2]
            )
            maps = [lambda u, j=j: j * u for j in (1 - alphas + alphas * turns).T]
            units = np.eye(n - 1)[:, :, None] * np.ones(340)
            T = np.array([function(e if n > 2 else e[0], *maps) for e in units]).T
            assert norm(T - (1 - alpha) * np.eye(n - 1), 2, axis=(1, 2)).max() <= alpha + 1e-8
    assert 20 < certified < 130


@pytest.mark.parametrize("affine", [False, True])
@settings(max_examples=40)
@given(rng=generators)
def test_certificates_of_random_trees_hold(affine, rng):
    op = expression(rng, subspaces(rng, 3, n=2, rows=1)[0] if affine else SETS, rng.integers(4))
    if (alpha := certify(op).averaged) is not None:
        for x, step in 3 * normal(rng, (30, 2, 2)):
            assert norm(op(x + step) - op(x) - (1 - alpha) * step) <= alpha * norm(step) + 1e-9


def test_the_printed_identity_is_true(rng):
    certificate = certify(oa.ryu(SETS, 0.25))
    z, x = normal(rng, 2), normal(rng, 3)
    u, d = np.array([z[0], x[0] + z[1], x[0] + x[1] - z.sum()]), 0.25 * (x[2] - x[:2])
    text = re.search(r"= (.*) ≥", str(certificate).splitlines()[-1])[1]
    text = re.sub(r"(\d) ([‖xz])", r"\1 * \2", text.replace("Σ λᵢ qᵢ", "q"))
    names = {"z": z, "d": d, "norm": norm, **{f"x{i}": v for i, v in enumerate(x)}}
    right = eval(
        re.sub(r"‖Δ(.*?)‖²", r"norm(\1)**2", text),
        names | {"q": certificate.multipliers @ (2 * x * (u - x))},
    )
    assert right == pytest.approx(norm(z) ** 2 - norm(z + d) ** 2)


@pytest.mark.parametrize(
    ("op", "obstacle"),
    [
        (R(B) @ R(A), "nonexpansive but no more"),
        (oa.DouglasRachford(A, oa.Sparse(1)), r"Sparse\(1\) is not known to be convex"),
        (P(A) @ oa.Map(abs), "use Prox"),
        (oa.Shuffle(P(A) @ P(B)), "changes from step to step"),
        (oa.Accelerate(P(A)), "certify the operator inside"),
        (oa.ryu(SETS, 1.5), "α is 3/2"),
        (3 * P(A) - 2 * P(B), "negative multiplier"),
        (2 * P(A), "No certificate"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_the_obstacle_is_named(op, obstacle):
    assert not certify(op)
    assert re.search(obstacle, str(certify(op)))


def test_landweber_is_certified_by_its_true_norm(rng):
    op = oa.Landweber(*system(rng, 20, 9))
    assert certify(op).averaged == pytest.approx((1 - np.linalg.eigvalsh(oa.as_matrix(op))[0]) / 2)
