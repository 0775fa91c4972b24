"""Evaluating independent jobs on threads, and leaving the process as it was found."""

import contextlib
import functools
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from ...errors import require
from ...inputs import if_imported

T = TypeVar("T")
U = TypeVar("U")

_limiting = threading.Lock()


def merged(jobs: Iterable[Callable[[], T]], workers: int, merge: Callable[[Iterator[T]], U]) -> U:
    """``merge`` of the jobs' results in their order, with BLAS held to one thread meanwhile.

    The calling thread is one of the workers: it has a core already, and need not be woken.
    """
    todo: SimpleQueue[_Job[T] | None] = SimpleQueue()
    waiting: deque[_Job[T]] = deque()

    def results() -> Iterator[T]:
        for function in jobs:
            waiting.append(_Job(function))
            todo.put(waiting[-1])
            if len(waiting) > 2 * workers:  # so that few results are held at once
                yield _first_result(waiting)
        while waiting:
            yield _first_result(waiting)

    with _Interrupts() as interrupts, _single_blas():
        helpers = _started(todo, workers - 1)
        try:
            interrupts.allow()
            return merge(results())
        finally:
            interrupts.allowed = False
            for job in waiting:
                job.claim.acquire(blocking=False)
            for _ in helpers:
                todo.put(None)
            for helper in () if interrupts.delivered else helpers:
                helper.join()


def each(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The results of the library's own compiled jobs, on as many threads as the user allows."""
    workers = min(len(jobs), allowed_threads()) if len(jobs) > 1 else 1
    return [job() for job in jobs] if workers == 1 else merged(jobs, workers, list)


def allowed_threads() -> int:
    """The least of the cores that this process may use, and the limits set for BLAS and Numba."""
    try:
        libraries = _libraries(len(sys.modules))[0].lib_controllers
    except ImportError:  # the limits cannot be read
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = min(cores or 1, _quota() or sys.maxsize)
    own = getattr(if_imported("numba", "config"), "NUMBA_NUM_THREADS", cores)
    return int(min(cores, own, *(library.num_threads or cores for library in libraries)))


@functools.cache
def _quota(root: Path = Path("/sys/fs/cgroup")) -> int | None:
    """The whole cores' worth of time that a container allows, which may be fewer than it shows."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            time, period = map(int, " ".join((root / name).read_text() for name in names).split())
            return max(time // period, 1) if time > 0 else None
    return None


class _Job(Generic[T]):
    """Whoever claims it runs it."""

    result: T

    def __init__(self, function: Callable[[], T]) -> None:
        self.function, self.claim, self.busy = function, threading.Lock(), threading.Lock()
        self.error: BaseException | None = None
        self.busy.acquire()

    def run(self, caught: Any = ()) -> None:
        if self.claim.acquire(blocking=False):
            try:
                self.result = self.function()
            except caught as error:
                self.error = error
            self.busy.release()


def _first_result(waiting: deque[_Job[T]]) -> T:
    """Until it is ready, take on jobs that no thread has begun."""
    first = waiting[0]
    for job in waiting:
        if not first.busy.locked():
            break
        job.run()
    while not first.busy.acquire(timeout=0.05):  # a signal may go to another thread
        pass
    if first.error is not None:
        raise first.error
    return waiting.popleft().result


def _started(todo: "SimpleQueue[_Job[T] | None]", count: int) -> list[threading.Thread]:
    """As many helpers as can be had: an interpreter that is shutting down may give none."""
    own = _libraries(len(sys.modules))[1]

    def serve() -> None:
        with own.limit(limits=1):
            while (job := todo.get()) is not None:
                job.run(BaseException)

    helpers = []
    with contextlib.suppress(RuntimeError):
        for _ in range(count):
            (helper := threading.Thread(target=serve, name="opalg", daemon=True)).start()
            helpers.append(helper)
    return helpers


@contextlib.contextmanager
def _single_blas() -> Iterator[None]:
    """Only the thread that set a limit can lift it, so one caller at a time sets the shared one."""
    every, own = _libraries(len(sys.modules))
    with contextlib.ExitStack() as stack:
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(every.limit(limits=1))
            if all(library.num_threads == 1 for library in every.lib_controllers):
                yield
                return
            stack.close()  # another thread holds a limit, which is not ours to restore later
        with own.limit(limits=1):
            yield


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> tuple[Any, Any]:
    """Every BLAS, and those whose limit is per thread. They are sought again after an import."""
    found = require("threadpoolctl", "fast", "Average(workers=...)").ThreadpoolController()
    every = found.select(user_api="blas")
    return every, every.select(threading_layer=["openmp", "intel", "gnu"])


class _Interrupts:
    """Holds Ctrl-C back, except where it is allowed, so that it cannot cut a clean-up short."""

    def __enter__(self) -> "_Interrupts":
        self.allowed = self.delivered = self.held = False
        self.handler: Any = None
        main = threading.current_thread() is threading.main_thread()
        if main and callable(signal.getsignal(signal.SIGINT)):
            self.handler = signal.getsignal(signal.SIGINT)
            signal.signal(signal.SIGINT, self._receive)
        return self

    def allow(self) -> None:
        self.allowed = True
        if self.held:
            self._receive(signal.SIGINT, None)

    def _receive(self, number: int, frame: object) -> None:
        self.held = not self.allowed
        if self.allowed:
            self.allowed, self.delivered = False, True
            self.handler(number, frame)
            self.allowed, self.delivered = True, False  # the user's handler did not raise

    def __exit__(self, *error: object) -> None:
        if self.handler is not None:
            signal.signal(signal.SIGINT, self.handler)
            if self.held:
                self.handler(signal.SIGINT, None)
