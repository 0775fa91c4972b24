"""Invent a splitting, check it, find its rate, accelerate it, and compare it with known ones."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import opalg as oa
from opalg import Accelerate, DouglasRachford, P, R, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="tutorial.png")
args = parser.parse_args()


def invention(A, B):
    """Project onto A, then go most of the way to the reflection in B."""
    return 0.2 * P(A) + 0.8 * (R(B) @ P(A))


# Two affine subspaces of 60 unknowns, and the point of both that is nearest to the start.
rng = np.random.default_rng(0)
M, common, x0 = rng.standard_normal((50, 60)), rng.standard_normal(60), np.zeros(60)
A = oa.AffineSubspace(M[:25], M[:25] @ common, name="A")
B = oa.AffineSubspace(M[25:], M[25:] @ common, name="B")
solution = oa.AffineSubspace(M, M @ common).project(x0)

mine = invention(A, B)
print(oa.check_operator(mine, x0))

theta = oa.friedrichs_angle(A, B)
print(f"\nThe angle is {theta:.4f}, so projections have the rate {np.cos(theta) ** 2:.4f}.")
rate, observed = oa.linear_rate(mine), oa.observed_rate(mine.solve(x0))
print(f"Mine has {rate:.4f}, and a run shows {observed:.4f}.\n")

methods = {
    "projections": P(B) @ P(A),
    "Douglas-Rachford": DouglasRachford(A, B),
    "optimally relaxed": oa.generalised_alternating_projections([A, B], 2 / (1 + np.sin(theta))),
    "mine": mine,
    "mine, accelerated": Accelerate(mine),
    "mine, memory 10": Accelerate(mine, memory=10),
}
table = oa.compare(methods, x0, solution)
print(table)

figure, axes = plt.subplots(1, 3, figsize=(15, 4.4), width_ratios=[1.2, 1, 1], layout="constrained")
disc, line = oa.Ball([0, 0], 1, name="A"), oa.Hyperplane([-0.3, 1], 0.9, name="B")
plot.path(Accelerate(invention(disc, line)), [3, 1], steps=2, ax=axes[0])
plot.spectrum(mine, ax=axes[1])
plot.convergence(table, ax=axes[2])
figure.suptitle(mine._repr_latex_())
figure.savefig(args.output, dpi=100)
