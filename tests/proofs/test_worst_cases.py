"""Worst cases, against closed forms, values from PEPit 0.5.1, and real runs."""

import math
import re
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opalg as oa
from opalg import Gradient, GradientStep, P, Prox, Resolvent, Splitting, worst_case
from opalg.proofs.search import worst
from opalg.proofs.trusted.bounds import is_bound

A, B = oa.Ball(0, 1), oa.Ball(1, 1)
H, G, DESCENT = Gradient(lipschitz=1), Prox(step=1), GradientStep(lipschitz=1, step=1)
SILVER = [2**0.5, 2, 2**0.5, 2 + 2**0.5, 2**0.5, 2, 2**0.5]
T = [1.0]
for _ in range(11):
    T.append((1 + math.sqrt(1 + 4 * T[-1] ** 2)) / 2)


def fista(weight, parts=(H, G)):
    def step(z, H, G, *, k):
        u = G(z[1] - H(z[1]))
        return u, u + weight(k) * (u - z[0])

    return Splitting(step, parts, copies=2)


def dykstra(z, A, B):
    x, p, q = z
    y = A(x + p)
    new = B(y + q)
    return new, x + p - y, y + q - new


def is_just_above(found, value):
    return -3e-6 < found.bound / value - 1 < 1e-4  # the values have six digits


CLOSED_FORMS = {
    "resolvent": (Resolvent(), "move", lambda N: (1 - 1 / N) ** (N - 1) / N),
    "Douglas–Rachford": (
        oa.DouglasRachford(Resolvent(), Resolvent()),
        "move",
        lambda N: (1 - 1 / N) ** (N - 1) / N,
    ),
    "prox": (G, "gap", lambda N: 1 / (4 * N)),
    "growing steps": (
        Splitting(lambda z, G, *, k: G(z, k + 1), [G]),
        "gap",
        lambda N: 1 / (2 * N * (N + 1)),
    ),
    "Halpern": (oa.Halpern(oa.Map(averaged=1)), lambda x, T: x - T(x), lambda N: 4 / (N + 1) ** 2),
    "descent": (DESCENT, "gap", lambda N: 1 / (4 * N + 2)),
    "units": (GradientStep(lipschitz=1e4, step=1e-4), "gap", lambda N: 1e4 / (4 * N + 2)),
    "strong": (GradientStep(lipschitz=1, step=1, strong=0.1), "distance", lambda N: 0.81**N),
    "too long": (GradientStep(lipschitz=1, step=3), "distance", lambda N: 4**N),
    "forward–backward": (G @ DESCENT, "gap", lambda N: 1 / (4 * N)),
    "projected": (
        Splitting(lambda z, H, C, *, k: C(z - H(z) / (k + 1)), [H, A]),
        "gap",
        lambda N: 1 / (4 * sum(1 / k for k in range(1, N + 1))),
    ),
    "FISTA": (fista(lambda k: k / (k + 3)), "gap", lambda N: 2 / (N**2 + 5 * N + 2)),
    "inertial": (
        oa.Inertial(G @ DESCENT, lambda k: (k - 1) / (k + 2)),
        "gap",
        lambda N: 2 / (N**2 + 5 * N + 2),
    ),
    "Landweber": (  # the greatest value of s (1 − s)²ᴺ / 2
        Splitting(lambda z, K: z - K.T(K(z)), [oa.Linear(norm=1)]),
        "gap",
        lambda N: (2 * N / (2 * N + 1)) ** (2 * N) / (4 * N + 2),
    ),
}


@pytest.mark.parametrize("N", [2, 7])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name, N):
    op, measure, formula = CLOSED_FORMS[name]
    found = worst_case(op, N, measure)
    assert 0 <= found.bound / formula(N) - 1 < 1e-4
    assert found.estimate == pytest.approx(formula(N), rel=1e-4)


def test_values_from_pepit():
    assert is_just_above(worst_case(P(B) @ P(A), 10, lambda x, A, B: x - A(x)), 0.0188677)
    miss, start = (lambda z, A, B: z[0] - A(z[0])), (lambda x: (x, 0, 0))
    op = Splitting(dykstra, [A, B], copies=3)
    assert is_just_above(worst_case(op, 10, miss, start=start), 0.0257564)
    assert is_just_above(worst_case(oa.Dykstra([A, B]), 10, miss), 0.0257564)
    op = Splitting(lambda z, H, *, k: z - SILVER[k] * H(z), [H])
    assert is_just_above(worst_case(op, 7, "gap"), 0.0184215)
    assert is_just_above(worst_case(fista(lambda k: (T[k] - 1) / T[k + 1]), 10, "gap"), 0.0126471)
    op = Splitting(lambda z, B: z - B(z - B(z) / 2) / 2, [oa.Monotone(lipschitz=1)])
    assert is_just_above(worst_case(op, 10, lambda z, B: B(z)), 0.181030)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), N=st.integers(1, 3), tau=st.floats(0.2, 1))
def test_no_run_of_chambolle_and_pock_passes_its_bound(seed, N, tau):
    rng = np.random.default_rng(seed)
    K = oa.Linear((M := rng.normal(size=(2, 2))) / np.linalg.norm(M, 2), norm=1)
    op = oa.chambolle_pock(oa.Box(-9, 9), oa.Box(0, 0), K, tau=tau, sigma=1)
    *_, before, last = run = list(op.iterate(op.pack(*rng.normal(size=(2, 2))), max_iter=N))
    assert np.sum((last - before) ** 2) <= worst_case(op, N).bound * np.sum(run[0] ** 2)


def test_a_worst_case_of_0_gets_a_small_bound():
    assert worst_case(P(A), 3).bound < 1e-4
    assert worst_case(oa.Halpern(oa.R(A)), 9, lambda x, T: x - T(x)).bound < 1e-4


def test_where_there_is_no_bound_it_is_infinite():
    op = oa.chambolle_pock(Prox(), Prox(), oa.Linear(norm=1), tau=0.9, sigma=0.9)
    for found in (worst_case(op, 3, "gap"), worst_case(op, 3, start=lambda x: (x, 0))):
        assert found.bound == found.estimate == math.inf and "No finite bound" in str(found)
        with pytest.raises(ValueError, match="bound is infinite"):
            found.latex()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((P(B) @ P(A), 3, "gap"), "minimises no function: its parts are all sets"),
        ((Resolvent(), 3, "gap"), "comes from no function"),
        ((oa.DouglasRachford(Prox(step=1), Prox(step=1)), 3, "gap"), "no minimiser"),
        ((G, 3, "error"), "measure must be"),
        ((G, 3, lambda x: x), "measure must take the iterate and the parts"),
        ((G, 0), "steps"),
        ((G, 10**9), "room for 99 steps"),
        ((oa.Map(abs), 3), "no known class"),
        ((oa.Inertial(G), 3), "Give it a schedule"),
        ((Splitting(lambda z, H, G, *, k: G(z - H(z) / (k + 1)), [H, G]), 3), "another problem"),
    ],
)
def test_what_makes_no_sense_says_why(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        worst_case(*arguments)


def test_the_verifier_has_the_last_word(monkeypatch):
    found = worst_case(DESCENT, 3, "gap")
    question, proof = found._question, found._found.proof
    assert is_bound(question, proof)
    assert not is_bound(question, proof._replace(bound=Fraction(1, 14) - Fraction(1, 10**9)))
    for key, m in proof.multipliers.items():
        assert not is_bound(question, proof._replace(multipliers=proof.multipliers | {key: 2 * m}))
    monkeypatch.setattr(worst, "is_bound", lambda *proof: False)
    assert worst_case(DESCENT, 3, "gap").bound == math.inf


@pytest.mark.parametrize("name", ["FISTA", "Halpern", "growing steps", "Landweber"])
def test_a_script_stands_alone_and_notices_a_lower_bound(name):
    op, measure, _ = CLOSED_FORMS[name]
    found = worst_case(op, 3, measure)
    assert r"\begin{proof}" in found.latex() and "e-" not in found.latex()
    lower = re.sub(r"\* start - measure", "* Q(999, 1000) * start - measure", found.script())
    for script, code in [(found.script(), 0), (lower, 1)]:
        command = [sys.executable, "-I", "-S", "-c", script]  # with no packages at all
        assert subprocess.run(command, capture_output=True).returncode == code


def test_certify_points_here():
    for op in (oa.Inertial(G, lambda k: 0.1), oa.Halpern(G), CLOSED_FORMS["FISTA"][0]):
        assert "worst_case" in str(oa.certify(op))
    with pytest.raises(TypeError, match="worst_case"):
        oa.certify(oa.Dykstra([A, B]))
