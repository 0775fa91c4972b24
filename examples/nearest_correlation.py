"""The correlation matrix that is nearest to a symmetric matrix, in the Frobenius norm."""

import argparse

import numpy as np
from files import read_square_matrix

from opalg import Dykstra, FixedEntries, PSDCone, nearest_point

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help=read_square_matrix.__doc__)
parser.add_argument("--output", help="a text file for the answer")
args = parser.parse_args()

# Correlations that were estimated pair by pair need not fit together.
A = np.array([[1, 0.9, 0.7, 0.1], [0.9, 1, -0.4, 0.3], [0.7, -0.4, 1, 0.6], [0.1, 0.3, 0.6, 1]])
try:
    A = A if args.file is None else read_square_matrix(args.file)
except (OSError, ValueError) as error:
    parser.error(f"cannot use {args.file}: {error}")

sets = [PSDCone(), FixedEntries(np.eye(len(A), dtype=bool), 1)]
nearest, plain = nearest_point(sets, A), Dykstra(sets).solve(A)

print("               iterations  least eigenvalue  distance")
rows = [("given", 0, A), ("Dykstra", plain.iterations, plain.x)]
for name, k, X in [*rows, ("nearest_point", nearest.iterations, nearest.x)]:
    print(
        f"{name:14} {k:10} {np.linalg.eigvalsh(X + X.T)[0] / 2:17.2e}  {np.linalg.norm(X - A):.9g}"
    )
if args.output:
    np.savetxt(args.output, nearest.x)
elif len(A) <= 8:
    print(nearest.x.round(4))
