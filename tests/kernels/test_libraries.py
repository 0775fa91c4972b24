"""Nothing is assumed of a library that it does not promise, and norms are upper bounds."""

import sys
import threading
import types

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given
from numpy.testing import assert_allclose
from reference import generators, norm, normal, python
from scipy.sparse.linalg import aslinearoperator

import opalg as oa
from opalg.kernels.linalg import norms
from opalg.kernels.linalg.products import Products
from opalg.kernels.runtime import threads
from opalg.kernels.sweeps import pairing


@given(generators)
def test_lanczos_bounds_hold_for_every_shape_and_rank(rng):
    m, n, rank = rng.choice([1, 2, 7, 200], 3)
    kind = [float, complex, np.float32][rng.integers(3)]
    A = normal(rng, (m, rank), kind) @ normal(rng, (rank, n), kind)
    if kind is not np.float32:
        A *= 10 ** rng.uniform(-100, 100)
    for ratio in (norms.TIGHT, norms.ROUGH):
        lower, upper, _ = norms.lanczos_bounds(Products(aslinearoperator(A)), ratio)
        assert lower * (1 - 1e-6) <= norm(A, 2) <= upper <= ratio * lower * (1 + 1e-3)


def test_a_singular_value_that_barely_stands_out_is_not_missed():
    for values in (np.r_[np.ones(99_999), 1.02], np.r_[np.linspace(0, 1, 99_999), 1.02]):
        assert 1.02 <= oa.Linear(scipy.sparse.diags_array(values)).norm <= 1.031
    assert oa.Linear(scipy.sparse.csr_array((900, 900))).norm == 0
    assert 8**0.5 * 0.9999 < oa.Linear(pylops.Gradient((200, 200), kind="forward")).norm < 2.86


@given(generators)
def test_landweber_converges_on_any_single_row(rng):
    a = normal(rng, (1, rng.integers(1, 5)))
    for A in (a, aslinearoperator(a)):
        assert_allclose(oa.Landweber(A, [5]).solve(0 * a[0]).x, 5 * a[0] / norm(a) ** 2)


def test_landweber_does_not_go_round_between_two_bounds():
    assert abs((oa.P(oa.Box(-1, 1)) @ oa.Landweber([[3.0]], [0]) ** 2).solve([0.5]).x) < 1e-12


@pytest.mark.parametrize("module", ["scipy.sparse", "numpy.ma", "numba"])
def test_a_module_that_is_half_imported(module, monkeypatch):
    assert threads.allowed_threads() >= 1
    monkeypatch.setitem(sys.modules, module, types.ModuleType(module))
    assert oa.Box(0, 1).project([2, 3]).tolist() == [1, 1] and threads.allowed_threads() >= 1


def test_without_register_at_fork():
    code = "import os, numpy.random; del os.register_at_fork, os.sched_getaffinity; import opalg"
    assert python(f"{code}; print(opalg.Box(0, 1).distance([3]))") == "2.0\n"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, None),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "350000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_a_containers_quota(files, cores, tmp_path):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert threads._quota(tmp_path) == cores


def test_two_callers_keep_one_helper_and_lose_no_job(monkeypatch):
    monkeypatch.setattr(pairing, "allowed_threads", lambda: 2)
    helper, accepted, done = pairing._Helper(), [], threading.Semaphore(0)
    workers = set()

    def job():
        workers.add(threading.current_thread())
        done.release()

    callers = [
        threading.Thread(target=lambda: accepted.extend(helper.offer(job) for _ in range(300)))
        for _ in range(4)
    ]
    for action in ("start", "join"):
        for caller in callers:
            getattr(caller, action)()
    assert all(done.acquire(timeout=30) for _ in range(sum(accepted)))
    assert len(workers) == 1
    workers.pop().join()
