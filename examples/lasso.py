"""Minimise ½ ‖A x − b‖² + λ ‖x‖₁ by Douglas–Rachford on PyProximal's proximal operators."""

import numpy as np
import pylops
import pyproximal

from opalg import Anderson, DouglasRachford, Map, compare

rng = np.random.default_rng(0)
A, truth = rng.standard_normal((60, 200)) / 60**0.5, np.zeros(200)
truth[rng.choice(200, 8, replace=False)] = rng.choice([-1, 1], 8)
b, weight = A @ truth + 0.01 * rng.standard_normal(60), 0.05

penalty = pyproximal.L1(sigma=weight)
fit = pyproximal.L2(Op=pylops.MatrixMult(A), b=b, densesolver="factorize")
T = DouglasRachford(Map(lambda x: penalty.prox(x, 1.0)), Map(lambda x: fit.prox(x, 1.0)))

# The two maps have no common fixed point, so Accelerate does not apply. Anderson does.
table = compare({"Douglas-Rachford": T, "Anderson": Anderson(T, memory=10)}, np.zeros(200))
print(table)

x = table.results["Anderson"].x
slope = A.T @ (b - A @ x)  # at the minimum it is λ sign(x) on the support, and at most λ off it
miss = np.where(x != 0, abs(slope - weight * np.sign(x)), abs(slope) - weight).max()
print(f"{np.count_nonzero(x)} nonzero entries. The optimality conditions hold to {miss:.0e}.")
