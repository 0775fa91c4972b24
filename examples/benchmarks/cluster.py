"""What an iteration costs on a local Dask cluster, and how sharding changes their number."""

from functools import partial

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster
from timing import grid_matrix, heading, parser, race, random_rows, row

from opalg import Accelerate, Average, Kaczmarz, compare
from opalg.distributed import Sharded


def shard(rows, n, per_row, seed):
    A = random_rows(rows, n, per_row, seed)
    return Kaczmarz(A, A @ np.ones(n))


def costs(client, cases):
    heading(
        "shards",
        "unknowns",
        "entries",
        "ms, one process",
        "ms, cluster",
        "overhead, ms",
        "MB moved",
        "vectors a shard",
    )
    for count, rows, n, per_row in cases:
        recipes = [(rows // count, n, per_row, seed) for seed in range(count)]
        remote = Sharded(client, [dask.delayed(shard)(*recipe) for recipe in recipes])
        local, x = Average(shard(*recipe) for recipe in recipes), np.zeros(n)
        t = race({"local": partial(local, x), "remote": partial(remote, x)}, 15)
        before = psutil.net_io_counters().bytes_sent  # every hop, on an otherwise idle machine
        for _ in range(10):
            remote(x)
        moved = (psutil.net_io_counters().bytes_sent - before) / 10
        times = 1000 * np.array([t["local"], t["remote"], t["remote"] - t["local"] / 2])
        row(count, n, rows * per_row, *times, moved / 1e6, moved / count / x.nbytes)


def iteration_counts(matrices, counts):
    heading("matrix", "method", *(f"{count}" for count in counts))
    for name, A in matrices.items():
        b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
        shards = (np.array_split(np.arange(len(b)), count) for count in counts)
        ops = [Average(Kaczmarz(A[rows], b[rows]) for rows in parts) for parts in shards]
        for memory in (0, 1, 10, None):
            methods = {i: op if memory == 0 else Accelerate(op, memory) for i, op in enumerate(ops)}
            runs = compare(methods, np.zeros(A.shape[1]), rtol=1e-8).results.values()
            cells = [run.iterations if run.converged else "> 10,000" for run in runs]
            row(name, "plain" if memory == 0 else f"memory {memory}", *cells)


if __name__ == "__main__":
    small = parser(__doc__).parse_args().small
    cases = [
        (2, 100, 100, 5),
        (16, 1600, 100, 5),
        (2, 100, 10**5, 5),
        (16, 1600, 10**5, 5),
        (2, 100, 10**6, 5),
        (2, 400_000, 10**5, 50),
        (2, 2_000_000, 10**5, 50),
    ]
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        costs(client, cases[:1] if small else cases)
    if small:
        iteration_counts({"grid": grid_matrix(8, shift=1)}, [1, 2])
    else:
        matrices = {
            "random 4,096 × 2,048": random_rows(4096, 2048, 20),
            "64 × 64 grid": grid_matrix(64, shift=1),
        }
        iteration_counts(matrices, [1, 2, 4, 8, 16, 32, 64])
