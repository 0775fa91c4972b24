"""The second process imports what its parent would, and nothing else."""

import subprocess
import sys

import numpy as np
import pytest

from opalg.kernels.runtime import worker

JOB = """
import os, sys
from opalg.kernels.runtime.worker import awaited
{before}
asked = "load('os').getpid(), load('sys').path, load('random').__file__"
there = awaited(1e99, eval, asked, dict(load=__import__))
import random
assert there[0] != os.getpid() and there[1:] == (sys.path, random.__file__), there
"""


@pytest.fixture
def folder(tmp_path):
    """A user's, whose files have the names of modules."""
    (data := tmp_path / "data").mkdir()
    for name in ("random", "pickle", "sitecustomize"):
        (data / f"{name}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    return data


def passes(arguments, folder, start):
    done = subprocess.run([sys.executable, *arguments], cwd=start, capture_output=True, timeout=60)
    assert not done.returncode, done.stderr.decode()
    return not (folder.parent / "ran").exists()


def test_the_current_folder_is_not_searched(folder):
    (script := folder.parent / "script.py").write_text(JOB.format(before=""))
    assert passes([script], folder, start=folder)


@pytest.mark.parametrize(
    "change",
    ["os.chdir('data')", "sys.path.insert(0, 'data')", "os.environ['PYTHONPATH'] = 'data'"],
)
def test_nor_is_one_that_came_after_the_parents_imports(change, folder):
    assert passes(["-c", JOB.format(before=f"import random; {change}")], folder, folder.parent)


@pytest.mark.parametrize("executable", [None, "", "no such file", "/bin/false"])
def test_without_a_second_process_the_work_is_done_here(executable, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    assert worker.awaited(np.inf, pow, 2, 3) == 8
    assert list(filter(None, worker.abandonable(np.inf, range, 1, 3))) == [1, 2]
