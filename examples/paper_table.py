"""Gaussian systems with m unknowns and m / 2 equations, as in the table of Tam's paper."""

import argparse
import itertools
import time

import numpy as np

from opalg import Accelerate, Kaczmarz

# Iterations, ‖A x − b‖ and seconds, as published. The seconds are from another machine.
PAPER = {
    500: {"plain": (71.6, 0.40e-4, 0.05), "accelerated": (46.0, 0.11e-4, 0.07)},
    5000: {"plain": (71.4, 1.15e-4, 1.16), "accelerated": (49.7, 0.33e-4, 0.81)},
    50_000: {"plain": (76.0, 4.00e-4, 137.54), "accelerated": (53.0, 1.09e-4, 94.20)},
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="only m = 500")
parser.add_argument("--large", action="store_true", help="also m = 50,000: a 10 GB matrix")
args = parser.parse_args()


def run(op, x0, A, b):
    """Stop, as the paper does, when a step is shorter than 1e-6."""
    began = time.perf_counter()
    pairs = enumerate(itertools.pairwise(op.iterate(x0, rtol=0, max_iter=10_000)), 1)
    k, x = next((k, x) for k, (last, x) in pairs if np.linalg.norm(x - last) < 1e-6)
    seconds = time.perf_counter() - began
    return k, np.linalg.norm(A @ x - b), seconds


print("     m  method       iterations (paper)   residual (paper)     seconds (paper)")
for m in list(PAPER)[: 1 if args.small else 3 if args.large else 2]:
    rng = np.random.default_rng(m)
    A = rng.standard_normal((m // 2, m))
    b = A @ rng.standard_normal(m)
    starts = [10 * x / np.linalg.norm(x) for x in rng.standard_normal((10, m))]
    sweep = Kaczmarz(A, b)
    sweep(starts[0])  # set-up, shared by all the runs
    for name, op in [("plain", sweep), ("accelerated", Accelerate(sweep))]:
        k, residual, seconds = np.mean([run(op, x0, A, b) for x0 in starts], axis=0)
        theirs = PAPER[m][name]
        print(
            f"{m:6}  {name:12} {k:10.1f} ({theirs[0]:.1f})   {residual:.2e} ({theirs[1]:.2e})"
            f" {seconds:8.3f} ({theirs[2]:.2f})",
            flush=True,
        )
