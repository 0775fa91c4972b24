"""Functions and sets as users write them, in NumPy."""

import math
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy import zeros

import opalg as oa
from opalg import P, PerformanceWarning, compiled

RNG = np.random.default_rng(0)
A, DATA = RNG.standard_normal((2, 4, 4))
SPARSE, KNOWN = scipy.sparse.csr_matrix(np.triu(A)), DATA > 0


def masked(x):
    x[np.abs(x) < 0.5] = 0
    x[x > 0.5] -= 0.5
    x[x < -0.5] = x[x < -0.5] + 0.5
    x[np.where(x > 1)] = 1
    return x


def reduces_a_selection(x):
    return x - x[x > 0].sum() + np.mean(x[x > 0]) * x[x < 0].max() + np.linalg.norm(x[x < 0])


def simplex(x):
    u = np.sort(x.ravel())[::-1]
    sums = np.cumsum(u) - 1
    last = np.nonzero(u * np.arange(1, x.size + 1) > sums)[0][-1]
    return np.maximum(x - sums[last] / (last + 1), 0)


def simplex_by_masks(x):
    u, counts = np.sort(x, axis=None)[::-1], np.arange(x.size) + 1
    stays = u - (sums := u.cumsum() - 1) / counts > 0
    return np.clip(x - sums[stays][-1] / float(counts[stays][-1]), 0, None)


def singular_values(x):
    U, s, V = np.linalg.svd(x, full_matrices=False)
    return U @ np.diag(np.maximum(s - 1, 0)) @ V


def eigenvalues(x):
    w, V = np.linalg.eigh(x)  # which reads one triangle
    return V.dot(np.diag(w.clip(min=0))).dot(V.T)


def through_views(x):
    row, flat, turned = x[1], x.reshape(-1), x.T
    row *= 2
    flat[0] = row[0]
    turned[2, 1:] += 1
    x[:, 0], x[:, 3] = x[:, 3].copy(), x[:, 0].copy()
    x[::2, -1] = 7
    x.flat[5] = 3
    return x + flat[-1]


def into_new_arrays(x):
    y, z = np.zeros((4, 4)), zeros(x.shape, dtype=float)
    y[1:] = np.diff(x, axis=0)
    z[:, :-1] -= x[:, 1:]
    z += y
    return z


def converts(x):
    x = np.asarray(x, dtype=float)
    return np.array(x) / math.sqrt(1 + float(np.sum(x**2))) + math.pi


def updates_data(x):
    r = DATA.copy()
    r -= A.dot(x)
    return x + A.T.dot(r) / 10


def in_place(x):
    np.clip(x, -1, 2, out=x)
    np.fill_diagonal(x, 1)
    np.divide(x, DATA, out=x, where=KNOWN)
    np.copyto(x, 0.5, where=x > 3)
    x.sort(axis=0)
    return x


def keeps_the_largest(x):
    y = np.zeros_like(x).ravel()
    chosen = np.argsort(np.abs(x), axis=None)[-3:]
    y[chosen] = x.ravel()[chosen]
    y[np.argpartition(-x.ravel(), 2)[:2]] = 9
    return y.reshape(x.shape)


def fixes_entries(x):
    x[KNOWN] = DATA[KNOWN]
    x[~KNOWN] *= 2
    x[[0, 2], [1, 1]] = 0
    return x


class Model:
    def __init__(self):
        self.data = DATA

    def residual(self, x):
        return np.asarray(x) - self.data

    def __call__(self, x):
        return x - A.dot(self.residual(x)) / 10


FUNCTIONS = [
    *(masked, reduces_a_selection, simplex, simplex_by_masks, singular_values, eigenvalues),
    *(through_views, into_new_arrays, converts, updates_data, in_place, keeps_the_largest),
    *(fixes_entries, Model(), Model().residual, partial(np.clip, a_min=0, a_max=1), np.tanh),
    lambda x: x * np.maximum(1 - 1 / np.linalg.norm(x, axis=1, keepdims=True), 0),
    lambda x: x / np.linalg.norm(x, 2) + np.linalg.norm(x[0], 1) + np.linalg.norm(x, "nuc"),
    lambda x: np.fft.ifft2(np.fft.fft2(x) * KNOWN).real + np.fft.irfft(np.fft.rfft(x)),
    lambda x: np.linalg.solve(np.eye(4) + A.T @ A, x) + np.linalg.lstsq(A, x, rcond=None)[0],
    lambda x: SPARSE @ x + SPARSE.T.dot(x) + SPARSE * x + x @ SPARSE,
    lambda x: np.roll(x, 1, axis=0) - np.pad(x, 1)[2:, 2:] + np.flip(x) + np.triu(x),
    lambda x: np.einsum("ij,jk->ik", A, x) + np.outer(x[0], x[1]) + np.add.outer(x[0], x[1]),
    lambda x: np.vstack([x[2:], np.concatenate((x[0], [1, 2, 3, 4])).reshape(2, 4)]),
    lambda x: np.stack([row - row.mean() for row in x]) + np.median(x) + x.std() + np.trace(x),
    lambda x: scipy.special.expit(x) + np.logaddexp(0, x) + np.cbrt(x) + abs(x) ** 1.5,
    lambda x: np.where(x > 0, 1, -1) * (x > 1).mean() + np.round(x) % 2 + np.sign(x) * (x < 1),
    lambda x: np.select([x < 0, x < 1], [-x, x**2], 1.0) + np.maximum.accumulate(x),
    lambda x: np.eye(4)[x.argmax(axis=1)] + np.take_along_axis(x, x.argsort(1), 1),
    lambda x: np.atleast_2d(x[None, ..., 0]) + np.full(4, x[0, 0]) + np.ones((len(x), 1)),
    lambda x: np.nan_to_num(x) + np.tile(x[0], (4, 1)) + np.convolve(x[0], [1, 2], "same"),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_functions_compile_unchanged(function, rng):
    op = oa.Map(function)
    step = compiled.as_function(op)
    for x in 2 * rng.standard_normal((2, 4, 4)):
        given = x.copy()
        np.testing.assert_allclose(step(x), op(x), rtol=1e-10, atol=1e-12)
        np.testing.assert_array_equal(x, given)


def branches(x):
    return x if np.linalg.norm(x) <= 1 else x / np.linalg.norm(x)


def takes_max(x):
    return x / max(1, np.linalg.norm(x))


def lists_entries(x):
    return np.array([x[0], x[1]]) / np.maximum(1, np.linalg.norm(x))


def uses_scipy(x):
    return x / np.maximum(1, scipy.linalg.norm(x))


def shortens(x):
    return x / np.maximum(1, np.linalg.norm(np.sort(x[x != 0])))


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (branches, "np.where"),
        (takes_max, "np.maximum"),
        (lists_entries, "np.stack"),
        (uses_scipy, "other than NumPy's"),
        (shortens, "length depends on the point"),
    ],
)
def test_other_functions_run_in_the_ordinary_loop(function, remedy):
    op = oa.Map(function) @ P(oa.Hyperplane([1, 1], 1))
    starts, words = [[3, 0], [0, 4]], rf"{function.__name__} \(test_users_code.py, line .*{remedy}"
    with pytest.raises(TypeError, match=words):
        compiled.as_function(op)
    with pytest.warns(PerformanceWarning, match=words) as one:
        result = compiled.solve(op, starts[0])
    with pytest.warns(PerformanceWarning, match=words) as many:
        results = compiled.solve_many(op, starts)
    assert [warning.filename for warning in (*one, *many)] == [__file__] * 2
    np.testing.assert_array_equal(result.x, op.solve(starts[0]).x)
    np.testing.assert_array_equal(results.x, [op.solve(x).x for x in starts])
    assert results.converged.all() and results.iterations[0] == result.iterations


def test_a_function_that_compiles_to_something_else_is_found_out():
    def by_type(x):
        return x / 2 + (1 if isinstance(x, np.ndarray) else 2)

    for solve, start in (compiled.solve, [0]), (compiled.solve_many, [[0]]):
        with pytest.warns(PerformanceWarning, match="other points when it is compiled"):
            assert solve(oa.Map(by_type), start).x.item() == pytest.approx(2)


def test_random_draws_are_not_frozen(rng):
    op = oa.Map(lambda x: x + rng.standard_normal())
    with pytest.warns(PerformanceWarning, match="draws random numbers"):
        moves = compiled.solve(op, [0], rtol=0, max_iter=50).history.residual
    assert len(set(moves)) == 51


class Shifted(oa.Set):
    shift = 0.0

    def project(self, x):
        return np.maximum(x, self.shift + LEVELS["low"])


LEVELS = {"low": 0.0}


def test_a_change_to_what_a_function_sees_is_noticed(monkeypatch):
    target, M = np.ones(100), Shifted()
    op = P(M) @ oa.Map(lambda x: (x + target) / 2)
    changes = [
        (lambda: None, 1),
        (lambda: target.fill(2), 2),
        (lambda: monkeypatch.setitem(LEVELS, "low", 3.0), 3),
        (lambda: monkeypatch.setattr(Shifted, "shift", 1.0), 4),
        (lambda: vars(M).update(shift=2.0), 5),
    ]
    for change, expected in changes:
        change()
        found = compiled.solve(op, np.zeros(100), rtol=0, max_iter=200)
        np.testing.assert_allclose(found.x, expected)
