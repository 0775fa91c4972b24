"""Iterations against the Friedrichs angle of two lines, as in the figure of Tam's paper."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from opalg import Accelerate, AffineSubspace, P

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a few angles and starts")
parser.add_argument("--output", default="paper_figure.png")
args = parser.parse_args()
angles, starts = (np.arange(20, 158, 20) / 100, 2) if args.small else (np.arange(1, 158) / 100, 10)


def iterations(op, x0, solution):
    """How many it takes to come within 1e-9 of the solution."""
    points = op.iterate(x0, rtol=0, max_iter=10**7)
    return next(k for k, x in enumerate(points) if np.linalg.norm(x - solution) < 1e-9)


rng = np.random.default_rng(0)
counts = np.zeros((2, len(angles), starts))
for i, theta in enumerate(angles):
    solution = rng.standard_normal(2)
    M1, M2 = (AffineSubspace.through(solution, [[np.cos(t), np.sin(t)]]) for t in (0, theta))
    Q = P(M2) @ P(M1)
    for j, x0 in enumerate(rng.standard_normal((starts, 2))):
        x0 *= 10 / np.linalg.norm(x0)
        counts[:, i, j] = [iterations(op, x0, solution) for op in (Q, Accelerate(Q))]

figure, ax = plt.subplots(layout="constrained")
for label, count in zip(["cyclic projections", "accelerated"], counts, strict=True):
    (line,) = ax.semilogy(angles, count.mean(axis=1), label=label)
    ax.fill_between(angles, count.min(1), count.max(1), color=line.get_color(), alpha=0.2, lw=0)
ax.set(xlabel="Friedrichs angle (radians)", ylabel=f"iterations: mean and range of {starts} starts")
ax.legend()
figure.savefig(args.output, dpi=110)

print("angle     plain  accelerated  ratio")
for i in np.unique(np.geomspace(1, len(angles), 7).astype(int)) - 1:
    plain, fast = counts[:, i].mean(axis=1)
    print(f"{angles[i]:5.2f} {plain:9.1f} {fast:12.1f} {plain / fast:6.1f}")
print(f"The paper reports a ratio of about 100 at small angles. Wrote {args.output}.")
