"""Slow, obvious twins of the library's code, and random problems with known answers."""

import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from opalg import AffineSubspace, Average, DouglasRachford, Identity, P, R, Relax, Symmetrise

norm = np.linalg.norm
generators = st.integers(0, 2**32).map(np.random.default_rng)


def inner(x, y):
    return np.vdot(x, y).real


def normal(rng, shape, dtype=float):
    x = rng.standard_normal(shape)
    return (x + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else x).astype(dtype)


def system(rng, m, n, dtype=float):
    A = normal(rng, (m, n), dtype)
    return A, A @ normal(rng, n, dtype)


def graded(rng, m, n, condition):
    """A matrix with singular values spread evenly, in logarithm, over the condition number."""
    k = min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((size, k)))[0] for size in (m, n))
    return (U * np.geomspace(1, 1 / condition, k)) @ V.T


def nearest_solution(A, b, x):
    return x + np.linalg.lstsq(A, b - A @ x, rcond=None)[0]


def nearest_in_polyhedron(A, b, x):
    """The projection onto A y ≤ b, by Lawson and Hanson's reduction to NNLS."""
    E = np.vstack([-A.T, A @ x - b])
    f = np.r_[np.zeros(len(x)), 1]
    r = E @ lsq_linear(E, f, (0, np.inf), "bvls", tol=1e-15, max_iter=10_000).x - f
    return x - r[:-1] / r[-1]


def row_by_row(A, x, b=None, lower=None, upper=None, order=None, relaxation=1):
    """The definition of a sweep, and its decrease."""
    A, x, total = np.asarray(A).astype(complex), np.asarray(x).astype(complex), 0
    for i in range(len(A)) if order is None else order:
        if A[i].any():
            value = A[i] @ x
            miss = (
                b[i] - value
                if b is not None
                else np.clip(value.real, lower[i], upper[i]) - value.real
            )
            move = miss * A[i].conj() / norm(A[i]) ** 2
            x, total = (
                x + relaxation * move,
                total + relaxation * (2 - relaxation) * norm(move) ** 2,
            )
    return x, total


def subspaces(rng, count, n=8, rows=2, dtype=float, linear=False):
    """Affine sets that meet, the projector onto their intersection, and a common point."""
    common = np.zeros(n) if linear else normal(rng, n, dtype)
    blocks = [normal(rng, (rows, n), dtype) for _ in range(count)]
    A = np.vstack(blocks)
    sets = [AffineSubspace(B, B @ common) for B in blocks]
    return sets, lambda x: nearest_solution(A, A @ common, x), common


def lines_at(theta):
    return [AffineSubspace.through([1, 2], [[np.cos(t), np.sin(t)]]) for t in (0, theta)]


def expression(rng, sets, depth=3):
    """A random tree that keeps the weakest guarantee of its sets."""

    def pick():
        return sets[rng.integers(len(sets))]

    if not depth:
        return [P(pick()), R(pick()), DouglasRachford(pick(), pick())][rng.integers(3)]
    S, T = expression(rng, sets, depth - 1), expression(rng, sets, rng.integers(depth))
    w = rng.uniform(0.1, 0.9)
    choices = [S @ T, w * S + (1 - w) * T, Relax(S, w), Average([S, T, Identity()]), Symmetrise(S)]
    if all(M.is_affine for M in sets):
        choices.append((1 + w) * S - w * T)
    return choices[rng.integers(len(choices))]


def take(op, x0, count):
    return list(op.iterate(x0, rtol=0, atol=0, max_iter=count))


def never_rises(values, slack=1e-10):
    return all(b <= a + slack for a, b in itertools.pairwise(values))


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def python(code):
    """What a new process prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert not done.returncode, done.stderr
    return done.stdout


def spy(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a: calls.append(a) or function(*a))
    return calls
