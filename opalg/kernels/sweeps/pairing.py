"""The second thread of a dense sweep: when it is used, and its life."""

import contextlib
import ctypes
import functools
import importlib
import os
import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from ...arrays import Array
from ..runtime.threads import allowed_threads

POSSIBLE = os.name == "posix"


class _Helper:
    """One thread for the whole process. It sleeps between sweeps, and nothing ever waits for it."""

    def __init__(self) -> None:
        self.jobs: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self.thread: threading.Thread | None = None
        self.turn = threading.Lock()  # so that no job is left for a thread that is leaving
        self.failures = self.rest = 0  # after it has been of no use, some sweeps go without it

    def offer(self, job: Callable[[], object]) -> bool:
        if self.rest > 0 or allowed_threads() < 2:
            self.rest -= 1
            return False
        with self.turn:
            if not self.jobs.empty():
                return False
            if self.thread is None:
                thread = threading.Thread(target=self._serve, name="opalg sweep", daemon=True)
                try:
                    thread.start()
                except RuntimeError:  # the interpreter is shutting down
                    return False
                self.thread = thread
            _keep_apart(self.thread)
            self.jobs.put(job)
        return True

    def _serve(self) -> None:
        while True:
            with contextlib.suppress(Empty):
                while True:
                    self.jobs.get(timeout=1)()
            with self.turn:
                if self.jobs.empty():  # so that an idle process has no thread of ours, and may fork
                    self.thread = None
                    return

    def review(self, share: float) -> None:
        self.failures = 0 if share > 0.5 else min(self.failures + 1, 6)
        self.rest = 2 ** (self.failures - 2) if self.failures > 2 else 0


def _keep_apart(thread: threading.Thread) -> None:
    """Linux tends to wake a thread on the core of the one that wakes it, where it is of no use."""
    with contextlib.suppress(OSError, AttributeError):
        others = os.sched_getaffinity(0) - {_libc().sched_getcpu()}
        if thread.native_id is not None:
            os.sched_setaffinity(thread.native_id, others)


_libc = functools.cache(functools.partial(ctypes.PyDLL, None))
_helper = _Helper()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helper.__init__)  # type: ignore[misc]


@functools.cache
def _kernel() -> Any:
    return importlib.import_module(".loops.paired", __package__).paired_sweep


def sweep_in_halves(A: Array, *arguments: Any) -> float:
    """As ``dense_sweep``, with help if a second core may be used and is free."""
    flags, shelf = np.zeros(48, np.int64), np.zeros((3, 2, 32), arguments[-1].dtype)
    kernel = _kernel()
    offered = bool(kernel.signatures) and _helper.offer(
        functools.partial(kernel, False, flags, shelf, A, *arguments)
    )
    total, share = kernel(True, flags, shelf, A, *arguments)
    if offered:
        _helper.review(share)
    return float(total)
