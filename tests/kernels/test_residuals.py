"""Residuals far from the origin, against rational arithmetic."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from reference import generators, norm
from scipy.sparse import csr_array

from opalg.kernels.linalg.matrices import row_scales
from opalg.kernels.linalg.residuals import precise_values

exactly = np.vectorize(lambda value: Fraction(float(value)), [object])


@given(generators)
def test_a_residual_keeps_digits_that_a_plain_product_loses(rng):
    m, n = rng.integers(1, 30, 2)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6) * 10 ** rng.uniform(-15, 15, (m, 1))
    A = A.astype([float, np.float32][rng.integers(2)], order="CF"[rng.integers(2)])
    x = (1e9 + rng.normal(size=n)) * 10 ** rng.uniform(-50, 50)
    b = A @ x
    due = (exactly(b) - exactly(A) @ exactly(x)).astype(float)
    for matrix in (A, csr_array(A)):
        found = precise_values(matrix, row_scales(matrix), x).taken_from(b)
        assert (abs(found - due) <= 1e-21 * norm(A.astype(float), axis=1) * norm(x)).all()


def test_a_complex_residual(rng):
    A, x = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(3, 4), (4,)])
    b, real, imag = A @ x, exactly(A.real) @ exactly(x.real), exactly(A.imag) @ exactly(x.imag)
    found = precise_values(A, row_scales(A), x).real.taken_from(b.real)
    assert abs(found - (exactly(b.real) - real + imag).astype(float)).max() < 1e-21
