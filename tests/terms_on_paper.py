"""Terms for ``minimise``, written out, and answers from methods that it does not use."""

import numpy as np
from methods_on_paper import shrink
from reference import norm
from scipy.optimize import linprog

from opalg import Gradient


def fit(X, b, weight=1):
    return Gradient(lambda x: weight * X.T @ (X @ x - b), weight * norm(X, 2) ** 2)


def deviations(b, weight=1):
    return lambda y, step: b + shrink(y - b, weight * step)


def squares(b, weight=1):
    return lambda y, step: (y + weight * step * b) / (1 + weight * step)


def lasso(X, b, penalty):
    """By coordinate descent, which does not see the columns' units."""
    x = np.zeros(X.shape[1])
    for _ in range(500):
        for j, a in enumerate(X.T):
            x[j] = shrink(x[j] + a @ (b - X @ x) / (a @ a), penalty / (a @ a))
    return x


def linear(c):
    return lambda x, step: x - step * np.asarray(c, float)


def pinball(b, q):
    return lambda z, step: z - np.clip(z - b, -step * q, step * (1 - q))


def quantile_fit(A, b, q):
    """By HiGHS."""
    (m, n), rows = A.shape, np.eye(len(A))
    cost = np.r_[np.zeros(n), np.full(m, q), np.full(m, 1 - q)]
    bounds = [(None, None)] * n + [(0, None)] * (2 * m)
    return linprog(cost, A_eq=np.hstack([A, rows, -rows]), b_eq=b, bounds=bounds).x[:n]


def raw_table(rng, m, n):
    """Columns that are correlated, off centre, and in units up to 1e5 apart. The last is all 1."""
    A = (rng.normal(size=(m, n)) + rng.normal(size=(m, 1)) + 3) * 10 ** rng.uniform(-2, 3, n)
    A[:, -1] = 1
    return A, A @ (rng.normal(size=n) / norm(A, axis=0)) * m**0.5 + rng.normal(size=m)


def lasso_miss(A, b, weights, x):
    """By what share of its terms the worst optimality condition is missed."""
    slope = A.T @ (r := b - A @ x)
    misses = np.where(x != 0, abs(slope - weights * np.sign(x)), abs(slope) - weights)
    return (misses / (abs(A).T @ abs(r))).max()
