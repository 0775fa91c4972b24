"""Minimise ½ ‖A x − b‖² + λ ‖x‖₁: on a raw table by ``minimise``, and then by methods of your own.

The table is the diabetes data of Efron, Hastie, Johnstone and Tibshirani, "Least angle regression",
Annals of Statistics 32 (2004), as it comes with scikit-learn.
"""

import numpy as np
import pylops
import pyproximal
from sklearn.datasets import load_diabetes

from opalg import (
    Anderson,
    DouglasRachford,
    GradientStep,
    Inertial,
    Prox,
    certify,
    compare,
    minimise,
)


def miss_of(A, b, weights, x):
    """At the minimum, Aᵀ (b − A x) is λ sign(x) on the support, and at most λ off it."""
    slope = A.T @ (b - A @ x)
    return np.where(x != 0, abs(slope - weights * np.sign(x)), abs(slope) - weights).max()


# Nothing is scaled or centred. The last column is the intercept's, which is not penalised.
data = load_diabetes(scaled=False)
A, b = np.c_[data.data, np.ones(len(data.data))], data.target
x, multipliers = np.zeros(11), None
print(f"{'λ':>6} {'steps':>5}", *(f"{name:>6}" for name in data.feature_names))
for weight in (100_000, 10_000, 1000, 100):
    weights = np.r_[np.full(10, weight), 0]
    terms = [(pyproximal.L2(b=b), A), pyproximal.L1(sigma=weights)]
    result = minimise(terms, x, multipliers=multipliers)  # each fit starts from the last
    x, multipliers = result.x, result.multipliers
    print(f"{weight:6} {result.iterations:5}", *(f"{entry + 0:6.2f}" for entry in x[:10]))
raw_miss = miss_of(A, b, weights, x) / weight
print(f"The optimality conditions hold to {raw_miss:.0e} of λ.", end="\n\n")

# First-order methods need columns that are alike, as those of this random matrix are.
rng = np.random.default_rng(0)
A, truth = rng.standard_normal((60, 200)) / 60**0.5, np.zeros(200)
truth[rng.choice(200, 8, replace=False)] = rng.choice([-1, 1], 8)
b, weight = A @ truth + 0.01 * rng.standard_normal(60), 0.05

penalty = pyproximal.L1(sigma=weight)
fit = pyproximal.L2(Op=pylops.MatrixMult(A), b=b, densesolver="factorize")
gradient = GradientStep(lambda x: A.T @ (A @ x - b), lipschitz=np.linalg.norm(A, 2) ** 2)

# The parts of one method take the same step.
forward_backward = Prox(penalty, gradient.step) @ gradient
T = DouglasRachford(Prox(penalty, 1), Prox(fit, 1))
print(certify(forward_backward), end="\n\n")

methods = {
    "forward-backward": forward_backward,
    "FISTA": Inertial(forward_backward),
    "Douglas-Rachford": T,
    "Anderson": Anderson(T, memory=10),
}
print(table := compare(methods, np.zeros(200)))

x = table.results["Anderson"].x
miss = miss_of(A, b, weight, x)
print(f"{np.count_nonzero(x)} nonzero entries. The optimality conditions hold to {miss:.0e}.")
