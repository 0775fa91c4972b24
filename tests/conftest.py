import os
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2020)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("OPALG_DATA"):
        pytest.skip("set OPALG_DATA to a folder with matrices/, correlation/, lp/, qp/ and nist/")
    return Path(os.environ["OPALG_DATA"]).resolve()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def without_clarabel(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)


@pytest.fixture
def without_numba(monkeypatch):
    from opalg.kernels.runtime import jit

    monkeypatch.setattr(jit, "compiled", lambda module: None)
    jit.warn_once_uncompiled.cache_clear()


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Without a dashboard the scheduler still serves HTTP: keep that to a free local port.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module", params=["by cost", "sweeps first"])
def either_order(request):
    """The routes of the linear entry points, as they are by default and under a callback."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "sweeps first":
            patch.setattr("opalg.solvers.linear.entry._is_watched", lambda options: True)
        yield
