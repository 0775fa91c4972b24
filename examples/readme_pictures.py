"""Draw the README's two pictures."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from opalg import Accelerate, Hyperplane, Kaczmarz, P, compare, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--folder", type=Path, default=Path())
folder = parser.parse_args().folder

M1, M2 = Hyperplane([0, 1], 0, name="M1"), Hyperplane([-0.5, 1], 0, name="M2")
figure, ax = plt.subplots(figsize=(5.4, 4), layout="constrained")
plot.path(Accelerate(P(M2) @ P(M1)), [4, 0.5], steps=3, ax=ax).set_xlim(left=-0.4)
ax.legend(loc="upper left", fontsize="small")
ax.set_title("Accelerate(P(M2) @ P(M1))")
figure.savefig(folder / "path.png", dpi=100)

rng = np.random.default_rng(0)
A, solution = rng.standard_normal((220, 200)), rng.standard_normal(200)
sweep = Kaczmarz(A, A @ solution)
methods = {"plain": sweep} | {f"memory={m}": Accelerate(sweep, m) for m in (1, 10, None)}
figure, ax = plt.subplots(figsize=(5.4, 4), layout="constrained")
plot.convergence(compare(methods, np.zeros(200), solution, max_iter=400), ax=ax)
ax.set_title("Kaczmarz sweeps, 220 random equations in 200 unknowns", fontsize="medium")
figure.savefig(folder / "convergence.png", dpi=100)
