"""Default calls of ``solve_linear`` and ``least_squares``, beside the best of SciPy's solvers.

Each peer has the loosest tolerance at which it comes within 1e-8 of the answer, or within ten times
our error if that is more. The best is the quickest of those that get there. For the last column
lsqr goes on to our own error, or to 1e-12 if ours is less, as far as it can.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import cg, lsqr, splu
from timing import error, grid_matrix, heading, parser, race, random_rows, row

from opalg import least_squares, solve_linear

TOLERANCES = np.geomspace(1e-9, 1e-16, 8)
MOST_STEPS = 20_000


def by_splu(A, b):
    if A.shape[0] == A.shape[1]:
        return splu(A.tocsc()).solve(b)
    if A.shape[0] < A.shape[1]:
        return A.conj().T @ splu((A @ A.conj().T).tocsc()).solve(b)
    lu = splu((A.conj().T @ A).tocsc())
    x = lu.solve(A.conj().T @ b)
    return x + lu.solve(A.conj().T @ (b - A @ x))


def by_gelsy(A, b):
    return scipy.linalg.lstsq(
        A.toarray() if sp.issparse(A) else A, b, 1e-13, lapack_driver="gelsy"
    )[0]


def by_cg(A, b, tolerance):
    return cg(A, b, rtol=tolerance, maxiter=MOST_STEPS)[0]


def by_lsqr(A, b, tolerance):
    return lsqr(A, b, atol=tolerance, btol=tolerance, conlim=0, iter_lim=MOST_STEPS)[0]


def loosest(peer, A, b, x, wanted):
    """The peer's call, and whether it comes within the wanted error."""
    for given in [(t,) for t in TOLERANCES] if peer in (by_cg, by_lsqr) else [()]:
        job = partial(peer, A, b, *given)
        try:
            if error(job(), x) <= wanted:
                return job, True
        except RuntimeError:  # it is singular
            break
    return job, False


def contest(name, A, b, x, peers, ours=solve_linear, rounds=5):
    """It returns the time of lsqr over ours."""
    ours_error, jobs = error(ours(A, b).x, x), {"ours": partial(ours, A, b)}
    for peer in peers:
        job, arrives = loosest(peer, A, b, x, max(1e-8, 10 * ours_error))
        jobs |= {peer.__name__[3:]: job} if arrives else {}
    rivals = jobs.keys() - {"ours"}
    if by_lsqr in peers:
        jobs["as accurate"], arrives = loosest(by_lsqr, A, b, x, max(1e-12, ours_error))
    # NumPy and SciPy each have a BLAS, whose threads would spin into the next job's turn.
    t = race(jobs, rounds, rest=0.2 * (ours is least_squares and not args.small))
    best, gain = min(rivals, key=t.get), t.get("as accurate", 0) / t["ours"]
    shown = f"{'' if arrives else '> '}{gain:.3g}" if gain else ""
    row(name, ours_error, 1e3 * t["ours"], f"`{best}`", 1e3 * t[best], t["ours"] / t[best], shown)
    return gain


def real():
    gains = []
    for path in sorted(args.folder.glob("*.mtx")):
        A = sp.csr_array(scipy.io.mmread(path, spmatrix=False)) * 1.0
        if A.shape[1] > 1:  # a column is a right side
            b = A @ rng.standard_normal(A.shape[1])
            gains.append(
                contest(path.stem, A, b, by_gelsy(A, b), [by_splu, by_gelsy, by_lsqr], rounds=5)
            )
    print(f"\nIn the geometric mean, lsqr ÷ ours is {np.exp(np.log(gains).mean()):.1f}.\n")


def grids():
    line = partial(sp.diags, [-1.0, 2, -1.0], [-1, 0, 1])
    for side, dimension in (100, 2), (300, 2), (22, 3), (46, 3), (100, 3):
        A = grid_matrix(side := side // shrink)
        A = sp.csr_array(sp.kronsum(A, line((side, side)))) if dimension == 3 else A
        x = rng.standard_normal(A.shape[1])
        peers = [by_cg, by_splu][: 4 - dimension]
        contest(f"grid of {side}{'²³'[dimension - 2]}", A, A @ x, x, peers, rounds=3)


def million():
    A = grid_matrix(1000 // shrink)
    x = rng.standard_normal(A.shape[1])
    contest(f"grid of {1000 // shrink:,}²", A, A @ x, x, [by_cg, by_splu], rounds=1)


def harder():
    """Grids on which plain conjugate gradients fail, or are slow."""
    for side in 100 // shrink, 300 // shrink:
        line, plain = sp.diags([-1.3, 2, -0.7], [-1, 0, 1], (side, side)), grid_matrix(side)
        links = sp.triu(plain, 1)
        links.data *= 10 ** rng.uniform(0, 3, links.nnz)
        links = links + links.T
        kinds = {
            "convection": sp.kronsum(line, line),
            "Helmholtz": grid_matrix(side, -0.05),
            "rough coefficients": links + sp.diags_array(1e-3 - links.sum(axis=1)),
        }
        for kind, A in kinds.items():
            A, x = sp.csr_array(A), rng.standard_normal(side**2)
            contest(f"{kind}, {side}²", A, A @ x, x, [by_splu], rounds=3)


def fits():
    for m, n, condition in (
        (2000, 200, 1),
        (2000, 200, 1e8),
        (3000, 700, 1),
        (3000, 1000, 1),
        (3000, 1000, 1e8),
        (100_000, 50, 1),
        (100_000, 50, 1e8),
    ):
        m, n = m // shrink, n // shrink
        turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
        A = rng.standard_normal((m, n)) * np.geomspace(1, 1 / condition, n) @ turn
        b = A @ rng.standard_normal(n) + rng.standard_normal(m) / condition
        peers = [by_gelsy, by_lsqr][: 1 + (condition == 1)]
        contest(
            f"fit, {m:,} × {n:,}, condition {condition:g}",
            A,
            b,
            by_gelsy(A, b),
            peers,
            least_squares,
            5,
        )


def random():
    dense = rng.standard_normal((2500 // shrink, 5000 // shrink))
    wide, tall = (
        random_rows(m // shrink, n // shrink, 20) for m, n in ((50_000, 100_000), (100_000, 20_000))
    )
    for kind, A in ("dense", dense), ("sparse", wide), ("sparse", tall):
        x = A.T @ rng.standard_normal(A.shape[0])
        contest(f"{kind}, {A.shape[0]:,} × {A.shape[1]:,}", A, A @ x, x, [by_lsqr], rounds=3)


def script():
    head = f"import scipy.io; A = scipy.io.mmread({str(args.folder / 'well1850.mtx')!r}).tocsr()"
    head += "; b = A.sum(1).A1"
    ours, theirs = (
        "opalg import solve_linear as f; f(A, b)",
        "scipy.sparse.linalg import lsqr; lsqr(A, b, 0, 1e-11, 1e-11)",
    )
    commands = {tail: [sys.executable, "-c", f"{head}; from {tail}"] for tail in (ours, theirs)}
    t = race(
        {tail: partial(subprocess.run, command, check=True) for tail, command in commands.items()},
        3,
    )
    row(
        "a whole script for well1850",
        "",
        1e3 * t[ours],
        "`lsqr`",
        1e3 * t[theirs],
        t[ours] / t[theirs],
        "",
    )


options = parser(__doc__)
options.add_argument(
    "kinds",
    nargs="*",
    default=["grids", "harder", "fits", "random"],
    help="or real, script, million",
)
options.add_argument("--folder", type=Path, help="with the .mtx files for real and script")
args, rng = options.parse_args(), np.random.default_rng(0)
shrink = 10 if args.small else 1
heading("problem", "error", "ms", "best peer", "its ms", "ours ÷ that", "`lsqr` ÷ ours")
jobs = {job.__name__: job for job in (real, grids, million, harder, fits, random, script)}
for kind in args.kinds:
    jobs[kind]()
