"""Resolvents, cocoercive operators, names, and parts that only stand for their class."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opalg as oa
from opalg import Cocoercive, Resolvent, Splitting, certify, check_operator

TURN = np.array([[0.0, 1], [-1, 0]])
FIRM = np.linalg.inv(np.eye(2) + TURN)  # it is 1-cocoercive, and no gradient


def resolvent_of(A):
    return lambda x, step: np.linalg.solve(np.eye(2) + step * A, x)


def test_forward_backward_finds_the_zero_of_a_sum():
    parts = [Resolvent(resolvent_of(3 * TURN), 0.5), Cocoercive(lambda x: FIRM @ x - [1, 2], 1)]
    T = Splitting(lambda z, A, C: A(z - 0.5 * C(z)), parts)
    assert_allclose(T.solve([0, 0], rtol=1e-12).x, np.linalg.solve(3 * TURN + FIRM, [1, 2]))
    assert "0 ∈ A(x) + C(x)" in str(certify(T))


@pytest.mark.parametrize(
    ("true", "false"),
    [
        (Cocoercive(FIRM.dot, 1), Cocoercive(FIRM.dot, 1.1)),
        (Cocoercive(FIRM.dot, 1, strong=0.5), Cocoercive(FIRM.dot, 1, strong=0.6)),
        (Resolvent(resolvent_of(TURN), 2), Resolvent(resolvent_of(-0.1 * np.eye(2)), 2)),
        *(
            tuple(Resolvent(resolvent_of(FIRM), 2, **{claim: c}) for c in pair)
            for claim, pair in {
                "cocoercive": (1, 1.1),
                "strong": (0.5, 0.6),
                "lipschitz": (0.71, 0.6),
            }.items()
        ),
    ],
)
def test_check_operator_tests_each_claim(true, false):
    assert check_operator(true, [1, 2]).passed
    assert not check_operator(false, [1, 2]).passed


@pytest.mark.parametrize(
    "make",
    [
        lambda **name: oa.Prox(step=1, **name),
        lambda **name: oa.Conjugate(step=1, **name),
        lambda **name: oa.Gradient(lipschitz=1, **name),
        lambda **name: oa.GradientStep(lipschitz=1, **name),
        lambda **name: oa.Monotone(lipschitz=1, **name),
        lambda **name: oa.Map(averaged=0.5, **name),
        lambda **name: Cocoercive(beta=1, **name),
        Resolvent,
    ],
)
def test_a_part_with_no_function_is_named_and_proved_but_does_not_run(make):
    with pytest.raises(TypeError, match="no function"):
        make()([1, 2])
    for part, name in [(make(), "Q"), (make(name="W"), "W")]:
        T = Splitting(lambda z, Q, J: J(z - Q(z) / 4), [part, Resolvent(strong=3)])
        is_step = isinstance(part, oa.GradientStep) and name == "Q"  # Q is not its function
        assert is_step or name in certify(T).latex()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Cocoercive(abs, 0), "beta must be positive"),
        (lambda: Cocoercive(abs), "beta"),
        (lambda: Resolvent(step=-1), "step must be positive"),
        (lambda: Resolvent(cocoercive=-1), "cocoercive"),
        (lambda: Resolvent(strong=2, lipschitz=1), "strong"),
        (lambda: Resolvent(name=3), "name"),
    ],
)
def test_bad_claims_are_refused(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()
