"""Certificates that rest on fractions: none is false, and none depends on units."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from methods_on_paper import SETS
from reference import generators

import opalg as oa
from opalg import Guarantee, Splitting, certify
from opalg.proofs.trusted import stability, verifier
from opalg.schemes import identity

A, B, C = SETS


@pytest.mark.parametrize(
    ("M", "converges"),
    [
        ([[1, 0], [0, Fraction(1, 2)]], True),
        ([[1, 1], [0, 1]], False),
        ([[0, 1], [-1, 0]], False),
        ([[-1, 0], [0, 0]], False),
        ([[0, 1 - Fraction(1, 10**30)], [-1, 0]], True),
        ([[1 + Fraction(1, 10**30), 0], [0, 0]], False),
    ],
)
def test_the_exact_test_of_a_linear_iteration(M, converges):
    rows = [{j: Fraction(c) for j, c in enumerate(row) if c} for row in M]
    assert stability.converges(rows, {0: Fraction(1), 1: Fraction(2)}) is converges


@pytest.mark.parametrize(
    ("gain", "unit"), [(1.01, 1e5), (1.0001, 1e4), (1 + 1e-11, 1), (1 + 1e-14, 1)]
)
def test_a_method_that_grows_has_no_certificate(gain, unit):
    T = Splitting(lambda z, A: gain * A(unit * z) / unit, [oa.HalfSpace([0, 1], 0)])
    assert not certify(T) and certify(T).counterexample and T.guarantee is Guarantee.NONE


def test_nonexpansive_is_not_taken_for_averaged():
    def reflections(z, A, B):
        r = 2 * A(1e6 * z) / 1e6 - z
        return 2 * B(1e6 * r) / 1e6 - r

    assert not certify(Splitting(reflections, [A, B]))
    for count in (3, 7, 49, 1000):  # the weights' sum is rounded, either way
        assert certify(oa.Average([oa.R(oa.Ball(i, 1)) for i in range(count)])).averaged is None


def in_units(function, copies, calls):
    """The same method, with each copy and each call in other units."""

    def rescaled(z, *parts):
        z = z / copies[0] if len(copies) == 1 else [p / s for p, s in zip(z, copies, strict=True)]
        parts = [lambda u, J=J, s=s: J(s * u) / s for J, s in zip(parts, calls, strict=True)]
        return [s * p for p, s in zip(function(z, *parts), copies, strict=True)]

    return rescaled


def ryu(z, A, B, C):
    b = B((a := A(z[0])) + z[1])
    c = C(a - z[0] + b - z[1])
    return z[0] + np.pi / 5 * (c - a), z[1] + np.pi / 5 * (c - b)


def mean(z, A, B, C, w=np.e / 9, v=1 / np.pi):
    return [w * A(z) + v * B(z) + (1 - w - v) * C(z)]


def modified_reflections(z, A, B, C):
    r = 1.6 * A(z) - z
    return [C((z + 1.6 * B(r) - r) / 2)]


@pytest.mark.parametrize(("function", "count"), [(ryu, 2), (mean, 1), (modified_reflections, 1)])
@settings(max_examples=15)
@given(rng=generators)
def test_units_do_not_change_alpha(function, count, rng):
    units = 10 ** rng.uniform(-9, 9, 5)
    units = units if rng.random() < 0.7 else 10 ** np.log10(units).round()
    plain = certify(Splitting(function, SETS, copies=count)).averaged
    scaled = Splitting(in_units(function, units[:count], units[2:]), SETS, copies=count)
    assert certify(scaled).averaged == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize("n", [3, 10, 20])
@pytest.mark.parametrize("theta", [1, np.pi / 3])
def test_irrational_coefficients_keep_their_proof(n, theta):
    sets = [oa.Hyperplane(np.eye(n)[i], 1) for i in range(n)]
    for edges in (None, [(i, (i + 1) % n) for i in range(n)]):
        T = oa.graph_douglas_rachford(sets, edges, theta=theta)
        assert certify(T).averaged == pytest.approx(theta / 2) and T.guarantee is Guarantee.EXACT


@pytest.mark.parametrize("n", [3, 7, 12])
def test_a_cholesky_factor_in_floating_point_keeps_its_proof(n):
    root = np.linalg.cholesky(n * np.eye(n - 1) - 1)
    Z = np.vstack([root, -root.sum(axis=0)])

    def complete_graph(z, *parts):
        x = []
        for row, J in zip(Z, parts, strict=True):
            x.append(J((2 * sum(x) + sum(map(np.multiply, row, z))) / (n - 1)))
        return [z[j] - np.e / 2 * sum(map(np.multiply, Z[:, j], x)) for j in range(n - 1)]

    T = Splitting(complete_graph, [oa.Ball(i, 99) for i in range(n)], copies=n - 1)
    assert certify(T).averaged == pytest.approx(np.e / 4) and T.guarantee is Guarantee.BOUND


def test_the_verifier_has_the_last_word(monkeypatch):
    monkeypatch.setattr(identity, "is_averaged", lambda *proof: False)
    monkeypatch.setattr(verifier, "is_lyapunov", lambda *proof: False)
    T = oa.ryu([oa.Prox(np.positive)] * 3)
    assert not certify(T) and T.guarantee is Guarantee.NONE
    assert "offered a Lyapunov function, but it could not be verified" in str(certify(T))
