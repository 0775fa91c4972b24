"""Maps that are linear only over the reals, against LAPACK on their real matrices."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from pylops.signalprocessing import FFT
from reference import norm, normal
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator

import opalg as oa

RNG = np.random.default_rng(0)
N = 16
W, C = 1 + 4 * (np.arange(N) == 3), normal(RNG, (40, N), complex)
RFFT, MATRIX = FFT(N, real=True, dtype="float64"), pylops.MatrixMult(C, dtype=complex)


def rfft_adjoint(y):
    return np.fft.ifft(y, N, norm="ortho").real


def rfft(x):
    return np.fft.rfft(x, norm="ortho")


# Each with whether its domain and its range are real.
MAPS = {
    "real FFT": (RFFT @ pylops.Diagonal(W.astype(float)), True, False),
    "its adjoint": (RFFT.H, False, True),
    "full FFT of reals": (FFT(N, dtype="float64"), True, False),
    "real unknowns": (MATRIX.toreal(forw=False, adj=True), True, False),
    "real data": (MATRIX.toreal(forw=True, adj=False), False, True),
    "imaginary part": (pylops.Imag(N), False, True),
    "real part": (pylops.Real(N), True, True),
    "with a conjugate": (MATRIX + MATRIX @ pylops.Conj(N) * 0.5, False, False),
    "SciPy": (LinearOperator((N // 2 + 1, N), rfft, rfft_adjoint, dtype=complex), True, False),
}
each_map = pytest.mark.parametrize("name", MAPS)


def stacked(x):
    return np.r_[x.real, x.imag]


def by_columns(name):
    """The real matrix, and the points for which its columns stand."""
    A, is_real, _ = MAPS[name]
    eye = np.eye(A.shape[1])
    basis = eye if is_real else np.vstack([eye, 1j * eye])
    return np.stack([stacked(A.matvec(e)) for e in basis], axis=1), basis


def fit(name, b, damp=0):
    M, basis = by_columns(name)
    M, b = np.vstack([M, damp * np.eye(len(basis))]), np.r_[stacked(b), np.zeros(len(basis))]
    return np.linalg.lstsq(M, b, rcond=1e-10)[0] @ basis


def data(name, rng, *columns):
    A, _, is_real = MAPS[name]
    return normal(rng, (A.shape[0], *columns), float if is_real else complex)


def assert_is(x, expected, atol=1e-8):
    assert x.dtype == expected.dtype
    assert_allclose(x, expected, atol=atol)


@each_map
def test_the_norm(name):
    K = oa.Linear(MAPS[name][0])
    assert K.norm == pytest.approx(norm(by_columns(name)[0], 2))
    assert oa.check_operator(K, np.ones(MAPS[name][0].shape[1])).passed


def test_the_norm_of_a_large_map_and_of_a_pair():
    w = 1.0 + 4 * (np.arange(2000) == 3)
    assert 5 <= oa.Linear(FFT(2000, real=True, dtype="float64") @ pylops.Diagonal(w)).norm < 5.06
    assert oa.Linear((np.imag, lambda y: 1j * y), shape=5).norm == pytest.approx(1)


@each_map
@pytest.mark.parametrize("damp", [0, 0.7])
def test_least_squares(name, damp, rng):
    B, seen = data(name, rng, 2), []
    result = oa.least_squares(MAPS[name][0], B, damp=damp, callback=lambda s: seen.append(s.x))
    assert result.converged and seen[-1].shape == result.x.shape
    assert_is(result.x, np.stack([fit(name, b, damp) for b in B.T], axis=1))


@each_map
def test_equations(name, rng):
    A, x = MAPS[name][0], fit(name, data(name, rng))
    b, x0 = A.matvec(x), np.zeros(len(x))
    step = oa.Landweber(A, b)
    for result in (oa.solve_linear(A, b), oa.Accelerate(step, None).solve(x0), step.solve(x0)):
        assert result.converged and result.distances.max() < 1e-6
        assert_is(result.x, x, atol=1e-6)


def test_equations_that_only_complex_unknowns_could_meet(rng):
    with pytest.warns(oa.ConvergenceWarning):
        result = oa.solve_linear(MAPS["real unknowns"][0], b := C @ normal(rng, N, complex))
    (y,) = result.multipliers
    assert result.status == "inconsistent" and abs(np.vdot(y, b).real) > 0.1 * norm(y)
    assert norm((C.conj().T @ y).real) < 1e-9 * norm(y)


def test_what_the_map_does_not_see_stays_as_it_starts():
    assert_allclose(oa.solve_linear(pylops.Real(2), [1, 2], [3j, 4j]).x, [1 + 3j, 2 + 4j])


@each_map
def test_minimise(name, rng):
    A, b = MAPS[name][0], data(name, rng)
    for misfit in (oa.Gradient(lambda y: y - b, 1), lambda y, t: (y + t * b) / (1 + t)):
        result = oa.minimise([(misfit, A), lambda x, t: x / (1 + t)], np.zeros(A.shape[1]))
        assert result.converged
        assert_is(result.x, fit(name, b, damp=1), atol=1e-4)


@pytest.mark.parametrize("pair", [True, False])
@pytest.mark.parametrize("method", [oa.chambolle_pock, oa.admm])
def test_a_splitting_keeps_its_real_unknowns_in_a_box(method, pair, rng):
    name = "SciPy" if pair else "real FFT"
    K = oa.Linear((rfft, rfft_adjoint), shape=N) if pair else oa.Linear(MAPS[name][0])
    b = 2 * data(name, rng)
    T = method(oa.Box(0, 1), lambda y, t: (y + t * b) / (1 + t), K)
    result = T.solve(np.zeros(N))
    assert result.converged and oa.certify(T)
    assert_is(result.x, lsq_linear(by_columns(name)[0], stacked(b), (0, 1), "bvls").x, atol=1e-6)
    assert T.unpack(result.iterate)[0].dtype == float
