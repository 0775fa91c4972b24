"""``minimise`` on raw tables, beside CVXPY with Clarabel. Then its cost on tall tables and images.

The tables come with scikit-learn and statsmodels, whose documentation credits their sources. No
column is scaled or centred, and each table gains a column of ones that is not penalised.
"""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy.special import expit
from sklearn import datasets as learn
from statsmodels import datasets as stats
from sums import denoising
from timing import heading, parser, peak_bytes, race, row

import opalg as oa

small = parser(__doc__).parse_args().small


def shrink(weight):
    return lambda x, step: np.sign(x) * np.maximum(abs(x) - step * weight, 0)


def squares(b):
    return lambda z, step: (z + step * b) / (1 + step)


def with_ones(X):
    """The matrix, and a weight for each unknown that leaves out the intercept."""
    A = np.c_[X, np.ones(len(X))]
    return A, np.r_[np.ones(A.shape[1] - 1), 0]


def table(name):
    data = getattr(stats, name).load_pandas()
    return np.asarray(data.exog.select_dtypes("number"), float), np.asarray(data.endog, float)


# Each kind gives the terms, the number of unknowns, and the objective and constraints for CVXPY.


def lasso(X, b, weight):
    A, w = with_ones(X)
    terms = [(squares(b), A), shrink(weight * w)]
    return terms, len(w), lambda x: (cp.sum_squares(A @ x - b) / 2 + weight * cp.norm1(x[:-1]), [])


def group_lasso(X, b, weight, size):
    A, w = with_ones(X)
    groups = [slice(j, min(j + size, len(w) - 1)) for j in range(0, len(w) - 1, size)]

    def shrink_groups(x, step):
        for g in groups:
            x[g] *= 1 - step * weight / max(np.linalg.norm(x[g]), step * weight)
        return x

    def model(x):
        return cp.sum_squares(A @ x - b) / 2 + weight * sum(cp.norm(x[g]) for g in groups), []

    return [(squares(b), A), shrink_groups], len(w), model


def nonnegative(X, b):
    A, w = with_ones(X)
    terms = [(squares(b), A), oa.Box(np.where(w, 0, -np.inf))]
    return terms, len(w), lambda x: (cp.sum_squares(A @ x - b) / 2, [x[:-1] >= 0])


def quantile(X, b, q):
    A, w = with_ones(X)
    terms = [(lambda z, step: z - np.clip(z - b, -step * q, step * (1 - q)), A)]
    return terms, len(w), lambda x: (cp.sum(cp.maximum(q * (b - A @ x), (q - 1) * (b - A @ x))), [])


def huber(X, b, width):
    A, w = with_ones(X)
    terms = [(oa.Gradient(lambda z: np.clip(z - b, -width, width), 1), A)]
    return terms, len(w), lambda x: (cp.sum(cp.huber(A @ x - b, width)) / 2, [])


def poisson(X, counts):
    A, w = with_ones(X)
    terms = [(oa.Gradient(lambda z: np.exp(z) - counts), A)]
    return terms, len(w), lambda x: (cp.sum(cp.exp(A @ x)) - counts @ A @ x, [])


def logistic(X, labels):
    A, w = with_ones(X)
    A *= np.where(labels, 1, -1)[:, None]
    terms = [(oa.Gradient(lambda z: -expit(-z), 1 / 4), A), shrink(w)]
    return terms, len(w), lambda x: (cp.sum(cp.logistic(-A @ x)) + cp.norm1(x[:-1]), [])


def support_vectors(X, labels):
    A, w = with_ones(X)
    A *= np.where(labels, 1, -1)[:, None]
    terms = [(lambda z, step: z + np.clip(1 - z, 0, step), A), lambda x, step: x / (1 + step * w)]
    return terms, len(w), lambda x: (cp.sum(cp.pos(1 - A @ x)) + cp.sum_squares(x[:-1]) / 2, [])


def trend(b, order, weight):
    D = scipy.sparse.eye_array(len(b), format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    terms = [squares(b), (shrink(weight), D)]
    return terms, len(b), lambda x: (cp.sum_squares(x - b) / 2 + weight * cp.norm1(D @ x), [])


def portfolio(prices):
    returns = prices[1:] / prices[:-1] - 1
    mean, wanted = returns.mean(axis=0), np.quantile(returns.mean(axis=0), 0.7)
    V = returns - mean
    terms = [(squares(0), V), oa.Simplex(), oa.HalfSpace(-mean, -wanted)]

    def model(x):
        return cp.sum_squares(V @ x) / 2, [x >= 0, cp.sum(x) == 1, mean @ x >= wanted]

    return terms, len(mean), model


def problems():
    cancer, wine = learn.load_breast_cancer(return_X_y=True), learn.load_wine(return_X_y=True)
    digits, (income, food) = learn.load_digits(return_X_y=True), stats.engel.load().data.T.values
    firms = stats.grunfeld.load_pandas().data.pivot(index="year", columns="firm", values="value")
    co2 = stats.co2.load_pandas().data.co2.interpolate().to_numpy()
    yield "lasso", "diabetes", lasso(*learn.load_diabetes(return_X_y=True, scaled=False), 2000)
    yield "lasso", "Longley", lasso(*table("longley"), 1e4)
    yield "group lasso", "wine", group_lasso(wine[0][:, 1:], wine[0][:, 0], 5, 3)
    yield "nonnegative least squares", "state crime", nonnegative(*table("statecrime"))
    yield "0.9 quantile", "Engel", quantile(income, food, 0.9)
    yield "median", "stack loss", quantile(*table("stackloss"), 0.5)
    yield "Huber regression", "copper", huber(*table("copper"), 50)
    yield "Poisson regression", "RAND health", poisson(*table("randhie"))
    yield "ℓ₁ logistic regression", "breast cancer", logistic(*cancer)
    yield "ℓ₁ logistic regression", "affairs", logistic(*table("fair"))
    yield "support vectors", "digits", support_vectors(digits[0], digits[1] == 8)
    yield "support vectors", "iris", support_vectors(*learn.load_iris(return_X_y=True))
    yield "trend filtering", "CO₂", trend(co2, 2, 1000)
    yield "trend filtering", "sunspots", trend(stats.sunspots.load().endog.to_numpy(), 2, 100)
    yield "total variation", "Nile", trend(stats.nile.load().data.volume.to_numpy(), 1, 500)
    yield "portfolio", "Grunfeld", portfolio(firms.to_numpy())


def by_clarabel(n, model):
    objective, constraints = model(x := cp.Variable(n))
    cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")
    return x.value


def value(model, x):
    return model(cp.Constant(x))[0].value


heading("problem", "table", "iterations", "ms", "÷ CVXPY", "objective")
ratios = []
for kind, name, (terms, n, model) in problems():
    ours, theirs = partial(oa.minimise, terms, np.zeros(n)), partial(by_clarabel, n, model)
    result, least = ours(), value(model, theirs())
    assert result.converged
    t = race({"ours": ours, "theirs": theirs}, 1 if small else 7)
    ratios.append(t["ours"] / t["theirs"])
    excess = f"{(value(model, result.x) - least) / abs(least):+.0e}"
    row(kind, name, result.iterations, 1e3 * t["ours"], ratios[-1], excess)
print(f"\nours ÷ CVXPY: geometric mean {np.exp(np.log(ratios).mean()):.2f}")

heading("problem", "rows", "iterations", "seconds", "peak ÷ the matrix")
rng, units = np.random.default_rng(0), np.logspace(-2, 3, 99)
for m in (500, 2000) if small else (25_000, 100_000):
    X = (rng.normal(size=(m, 99)) + rng.normal(size=(m, 1)) + 3) * units
    b = X @ (np.cos(range(99)) * (np.arange(99) % 5 == 0) / units) + rng.standard_t(3, m)
    kinds = {"lasso": lasso(X, b, m / 10), "0.9 quantile": quantile(X, b, 0.9)}
    for kind, (terms, n, _) in kinds.items():
        ours = partial(oa.minimise, terms, np.zeros(n))
        row(kind, m, ours().iterations, race({0: ours}, 1)[0], peak_bytes(ours) / (8 * m * n))

side = 64 if small else 2048
p = denoising(side, rng)
warnings.simplefilter("ignore", oa.ConvergenceWarning)
ours = partial(oa.minimise, [p.f, (p.g, p.K)], p.x0, rtol=1e-3)
ours(max_iter=2)
print(f"\ntotal variation on {side}²: {peak_bytes(ours) / p.x0.nbytes:.1f} images at the peak")
