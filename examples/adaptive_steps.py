"""Adaptive steps beside fixed ones, on a logistic regression.

The rule is that of Y. Malitsky and K. Mishchenko, "Adaptive gradient descent without descent"
(2020). It is not linear, so it is written as a generator.
"""

import itertools

import numpy as np

from opalg import Algorithm, GradientStep, compare, plot

rng = np.random.default_rng(0)
A = rng.normal(size=(300, 20)) * np.geomspace(0.1, 3, 20)
A *= np.sign(A @ rng.normal(size=20) + rng.normal(size=300))[:, None]  # each row has its label


def objective(x):
    return np.logaddexp(0, -A @ x).mean()


def gradient(x):
    return -A.T @ np.exp(-np.logaddexp(0, A @ x)) / len(A)


def adaptive(x):
    step, growth, slope = 1e-3, np.inf, gradient(x)
    for _ in itertools.count():
        yield (new := x - step * slope)
        following = gradient(new)
        curvature = np.linalg.norm(following - slope) / np.linalg.norm(new - x)
        longer = min(np.sqrt(1 + growth) * step, 1 / (2 * curvature))
        x, slope, step, growth = new, following, longer, longer / step


fixed = GradientStep(gradient, np.linalg.norm(A, 2) ** 2 / (4 * len(A)))
methods = {"the step 1/L": fixed, "adaptive steps": Algorithm(adaptive)}
print(table := compare(methods, np.zeros(20), measure=objective, max_iter=300))
plot.convergence(table).figure.savefig("adaptive_steps.png", dpi=110, bbox_inches="tight")
