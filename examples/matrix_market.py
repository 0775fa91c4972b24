"""Solve A x = b for the matrix in a Matrix Market file, and compare with LAPACK."""

import argparse

import numpy as np
from files import read_matrix_market

from opalg import Accelerate, Kaczmarz

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", help="a .mtx file; b is A times a random vector")
parser.add_argument("--memory", type=int, default=1, help="how many cuts to remember")
args = parser.parse_args()

try:
    A = read_matrix_market(args.file)
    b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    method = Accelerate(Kaczmarz(A, b), memory=args.memory)
except (OSError, ValueError, OverflowError) as error:
    parser.error(f"cannot use {args.file}: {error}")

result = method.solve(np.zeros(A.shape[1]), rtol=1e-12, max_iter=200_000)
print(f"{A.shape[0]} x {A.shape[1]}, {A.nnz} entries. {result.message}")
if A.shape[0] * A.shape[1] <= 10**7:
    x = np.linalg.lstsq(A.toarray(), b, rcond=1e-13)[0]
    print(
        f"Relative difference from LAPACK: {np.linalg.norm(result.x - x) / np.linalg.norm(x):.1e}"
    )
if not result.converged:
    raise SystemExit(1)
