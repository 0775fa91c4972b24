"""Arithmetic in fractions, against a search and against LAPACK."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from reference import generators

from opalg.schemes import identity
from opalg.schemes.exact import simplest


@given(st.fractions(-9, 9, max_denominator=999), st.fractions(0, 1, max_denominator=999))
def test_the_simplest_fraction_against_a_search(centre, radius):
    found = simplest(centre, radius := radius / 50)
    assert abs(found - centre) <= radius
    assert all(
        abs(Fraction(round(centre * q), q) - centre) > radius for q in range(1, found.denominator)
    )


@given(generators)
def test_completing_squares_against_eigenvalues(rng):
    root = rng.integers(-2, 3, (rng.integers(1, 5), 5))
    M = root.T @ root - rng.integers(2) * np.diag(rng.random(5) < 0.3)
    found = identity.squares(dict(enumerate(dict(enumerate(map(Fraction, r))) for r in M.tolist())))
    assert (found is not None) == (np.linalg.eigvalsh(M)[0] > -1e-9)
