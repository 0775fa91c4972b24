"""Recover a non-negative image, of known support, from the magnitudes of its Fourier transform."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from opalg import Box, DouglasRachford, FourierMagnitude, P, raar

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a smaller image")
parser.add_argument("--output", default="phase_retrieval.png")
args = parser.parse_args()
n, steps = (32, 300) if args.small else (128, 1000)

# A triangle is not symmetric, which rules out the upside-down image with the same magnitudes.
v, u = np.mgrid[:n, :n] / n
support = (u > 0.25) & (v < 0.75) & (u < v)
image = support * (1 + np.sin(40 * np.hypot(u - 0.35, v - 0.65)) * np.cos(9 * u))
magnitudes, prior = FourierMagnitude(abs(np.fft.fftn(image))), Box(0, np.where(support, np.inf, 0))

methods = {
    "alternating projections": P(prior) @ P(magnitudes),
    "Douglas-Rachford": DouglasRachford(magnitudes, prior),
    "RAAR": raar(magnitudes, prior, beta=0.95),
}
x0 = np.random.default_rng(0).random((n, n))
pictures = {"image": image}
for name, op in methods.items():
    x = op.solve(x0, rtol=0, max_iter=steps).x
    error = np.linalg.norm(x - image) / np.linalg.norm(image)
    print(f"{name:24} relative error {error:.1e} after {steps} iterations")
    pictures[f"{name}\nerror {error:.0e}"] = x

figure, axes = plt.subplots(1, 4, figsize=(10, 3.1), layout="constrained")
for ax, (title, x) in zip(axes, pictures.items(), strict=True):
    ax.imshow(x[n // 5 : -n // 5, n // 5 : -n // 5], cmap="magma", vmin=0, vmax=2)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig(args.output, dpi=100)
