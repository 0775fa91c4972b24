"""A sparse system with 20,000 unknowns: plain sweeps beside accelerated ones."""

import numpy as np
import scipy.sparse

from opalg import Accelerate, Kaczmarz, Symmetrise, compare

# Undo a blur: each measurement is the mean of a value and its two neighbours, unevenly weighted.
n = 20_000
A = scipy.sparse.diags([0.24, 0.52, 0.24], [-1, 0, 1], (n, n))
solution = np.random.default_rng(0).standard_normal(n)
sweep = Kaczmarz(A, A @ solution)

methods = {
    "plain": sweep,
    "accelerated": Accelerate(sweep),
    "memory 10": Accelerate(sweep, memory=10),
    "symmetric, memory 2": Accelerate(Symmetrise(sweep), memory=2),
}
print(compare(methods, np.zeros(n), solution))
