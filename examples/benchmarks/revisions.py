"""This checkout beside another, on the work of the other benchmarks. They take turns in one run."""

import importlib.util
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from sums import KINDS, Zero
from timing import grid_matrix, heading, parser, race, random_rows, row

import opalg

options = parser(__doc__)
options.add_argument("other", type=Path, help="another checkout of opalg")
options.add_argument("--data", type=Path, help="a folder with matrices/ and lp/")
options.add_argument("--only", default="", help="take the work whose name holds this text")
args = options.parse_args()
shrink = 20 if args.small else 1
warnings.simplefilter("ignore")

spec = importlib.util.spec_from_file_location("other_opalg", args.other / "opalg" / "__init__.py")
other = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(other)

# Each function takes the package and a generator, and yields jobs with their names.


def sweeps(oa, rng):
    n = 250_000 // shrink
    dense = rng.standard_normal((2500 // shrink, 5000 // shrink))
    for name, A in {"dense": dense, "sparse": random_rows(n, n, 20)}.items():
        b, x0 = A @ rng.standard_normal(A.shape[1]), np.zeros(A.shape[1])
        op = oa.Accelerate(oa.Kaczmarz(A, b))
        yield f"accelerated sweeps, {name}", lambda op=op, x0=x0: op.solve(x0, rtol=0, max_iter=9)
    shards = oa.Average([oa.Kaczmarz(A[i::2], b[i::2]) for i in (0, 1)], workers=2)
    yield "two shards on two threads", lambda: shards.solve(x0, rtol=0, max_iter=9)


def expressions(oa, rng):
    a, x0 = rng.standard_normal((2, 1000))
    sets = [oa.Box(-1, 1), oa.HalfSpace(a, 0), oa.Ball(5 * a / np.linalg.norm(a), 5)]
    for make in (oa.cyclic_projections, oa.cyclic_douglas_rachford, oa.simultaneous_projections):
        yield make.__name__, lambda make=make: make(sets).solve(x0, rtol=0, max_iter=500)
    normals = np.array([[0.0, 1.0], [-np.sin(0.01), np.cos(0.01)]])
    lines = oa.Accelerate(oa.cyclic_projections(map(oa.Hyperplane, normals, normals @ [1, 2])))
    yield "accelerated on two lines", lambda: lines.solve([10, 3], max_iter=10**5)
    many = rng.standard_normal((10_000 // shrink, 10))

    def joined():
        Q = oa.Identity()
        for normal in many:
            Q = oa.P(oa.Hyperplane(normal, 1)) @ Q

    yield "joining hyperplanes with `@`", joined
    yield "making and applying a small sum once", lambda: oa.raar(*sets[1:])(x0)
    balls = [oa.Ball(centre, 1) for centre in many[::5]]
    yield "making and applying a long sum once", lambda: oa.simultaneous_projections(balls)(many[0])


def splittings(oa, rng):
    for n in (10, 10_000):
        a, *z = rng.standard_normal((3, n))
        T = oa.ryu([oa.Box(-1, 1), oa.HalfSpace(a, -n / 2), oa.Ball(a, n**0.5 / 2)])
        yield f"`ryu`, {n:,} unknowns", lambda T=T, z=z: T.solve(z, rtol=0, max_iter=200)
    p = KINDS["total variation: denoising"](512 // shrink, rng)
    T = oa.chambolle_pock(p.f, p.g, oa.Linear(p.K, norm=p.norm))
    yield "`chambolle_pock` on an image", lambda: T.solve(p.x0, rtol=0, max_iter=10)


def linear_systems(oa, rng):
    n = 250_000 // shrink
    matrices = {"dense": rng.standard_normal((2500 // shrink, 5000 // shrink))}
    matrices |= {"sparse": random_rows(n, n // 5, 20), "grid": grid_matrix(round(n**0.5), 1)}
    for name, A in matrices.items():
        b = A @ rng.standard_normal(A.shape[1])
        yield f"`solve_linear`, {name}", lambda A=A, b=b: oa.solve_linear(A, b)
    B = A @ rng.standard_normal((A.shape[1], 8))
    yield "`solve_linear`, eight right sides", lambda: oa.solve_linear(A, B)
    if args.data:
        read = (scipy.io.mmread(path, spmatrix=False) for path in args.data.glob("matrices/*.mtx"))
        real = [scipy.sparse.csr_array(M) * 1.0 for M in read if M.shape[1] > 1]
        for name, chosen in {
            "small": lambda M: M.nnz < 2000,
            "large": lambda M: M.nnz >= 2000,
        }.items():
            pairs = [(M, M @ np.ones(M.shape[1])) for M in filter(chosen, real)]
            yield f"{name} real matrices", lambda pairs=pairs: [oa.solve_linear(*p) for p in pairs]


def nearest_points(oa, rng):
    for n in (1000, 100_000 // shrink):
        x0, centre, a = 3 * rng.standard_normal(n), rng.random(n), rng.standard_normal(n)
        sets = [oa.Box(0, 1), oa.HalfSpace(a, -0.15 * n), oa.Ball(centre, 0.5 * n**0.5)]
        yield f"`nearest_point`, {n:,} unknowns", lambda s=sets, x0=x0: oa.nearest_point(s, x0)
    upper = np.triu(rng.uniform(-1, 1, (50, 50)), 1)
    cone = [oa.PSDCone(), oa.FixedEntries(np.eye(50, dtype=bool), 1)]
    yield "a correlation matrix", lambda: oa.nearest_point(cone, upper + upper.T + np.eye(50))
    count = 10**6 // shrink
    worker, year = np.divmod(np.arange(count), 10)
    firms, y = rng.integers(count // 200, size=(2, count)), rng.standard_normal(count)
    ids = worker, np.where(rng.random(count) < 0.1, firms[0], firms[1][worker]), year
    yield "three fixed effects", lambda: oa.nearest_point(list(map(oa.Centred, ids)), y)


def polyhedra(oa, rng):
    A = random_rows(20_000 // shrink, 3000 // shrink, 30)
    upper = A @ rng.standard_normal(A.shape[1]) + rng.random(A.shape[0])
    x0 = rng.standard_normal(A.shape[1])
    yield "a large polyhedron", lambda: oa.nearest_point([oa.Polyhedron(A, upper=upper)], x0)
    programs = [dict(np.load(path)) for path in args.data.glob("lp/*.npz")] if args.data else []

    def solve(lp):
        A = scipy.sparse.csr_array((lp["data"], lp["indices"], lp["indptr"]), tuple(lp["shape"]))
        rows = oa.Polyhedron(A, lp["row_lower"], lp["row_upper"])
        x0 = np.random.default_rng(0).standard_normal(A.shape[1])
        return oa.nearest_point([rows, oa.Box(lp["col_lower"], lp["col_upper"])], x0)

    for name, feasible in {"feasible": True, "infeasible": False}.items() if programs else ():
        chosen = [lp for lp in programs if lp["feasible"] == feasible]
        yield f"Netlib, {name}", lambda chosen=chosen: list(map(solve, chosen))


def minimising(oa, rng):
    for name, make in KINDS.items():
        p = make(16 if args.small else 128, rng)
        terms = [p.f] * (not isinstance(p.f, Zero)) + [(p.g, p.K)]
        yield f"`minimise`, {name}", lambda p=p, t=terms: oa.minimise(t, p.x0, max_iter=500)


def proofs(oa, rng):
    sets, turn = [oa.Ball([i, 0], 20) for i in range(10)], oa.Monotone(np.flip, 1)
    yield "certifying `malitsky_tam`", lambda: oa.certify(oa.malitsky_tam(sets))
    yield "certifying `tseng`", lambda: oa.certify(oa.tseng(sets[0], turn))


def rounds_for(job):
    """As many as fit in about four seconds."""
    return 1 if args.small else int(np.clip(2 / race({0: job}, 1)[0], 7, 200))


heading("work", "ms", "÷ the other checkout")
for kind in (
    sweeps,
    expressions,
    splittings,
    linear_systems,
    nearest_points,
    polyhedra,
    minimising,
    proofs,
):
    both = (kind(oa, np.random.default_rng(0)) for oa in (opalg, other))
    for (name, ours), (_, theirs) in zip(*both, strict=True):
        if args.only in name:
            t = race({"ours": ours, "theirs": theirs}, rounds_for(ours))
            row(name, 1e3 * t["ours"], t["ours"] / t["theirs"])
