"""Evaluating independent jobs on threads, and leaving the process as it was found."""

import contextlib
import functools
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

from ...errors import require
from ...inputs import if_imported

T = TypeVar("T")
U = TypeVar("U")

_POLL = 0.05  # seconds between two chances to hear Ctrl-C
_limiting = threading.Lock()


def merged(jobs: Iterable[Callable[[], T]], workers: int, merge: Callable[[Iterator[T]], U]) -> U:
    """``merge`` of the jobs' results in their order, with BLAS held to one thread meanwhile."""
    with _Interrupts() as interrupts, _limited():
        own = _libraries(len(sys.modules))[1]
        pool = ThreadPoolExecutor(max(workers - 1, 1), "opalg", lambda: own.limit(limits=1))
        try:
            interrupts.allow()
            return merge(_results(jobs, pool, workers) if workers > 1 else (job() for job in jobs))
        finally:
            interrupts.allowed = False
            pool.shutdown(wait=not interrupts.delivered, cancel_futures=True)


def _results(
    jobs: Iterable[Callable[[], T]], pool: ThreadPoolExecutor, workers: int
) -> Iterator[T]:
    waiting: deque[tuple[Callable[[], T], Future[T]]] = deque()
    for job in jobs:
        future: Future[T] = Future()
        with contextlib.suppress(RuntimeError):  # there are no threads during shutdown
            future = pool.submit(job)
        waiting.append((job, future))
        if len(waiting) > 2 * workers:  # so that few results are held at once
            yield _first_result(waiting)
    while waiting:
        yield _first_result(waiting)


def _first_result(waiting: deque[tuple[Callable[[], T], Future[T]]]) -> T:
    """Until it is ready, this thread takes on jobs that no other has begun."""
    for i, (job, future) in enumerate(list(waiting)):
        if waiting[0][1].done():
            break
        if future.cancel():
            waiting[i] = job, (done := Future[T]())
            done.set_result(job())
    first = waiting.popleft()[1]
    while not wait([first], _POLL).done:  # a signal may go to another thread
        pass
    return first.result()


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


@contextlib.contextmanager
def single_blas() -> Iterator[None]:
    """BLAS on one thread, for a product or two. Ctrl-C waits until the limit has been lifted."""
    with _Interrupts(), _limited():
        yield


def brief_blas(is_brief: bool = True) -> contextlib.AbstractContextManager[None]:
    """One thread for brief work, where others gain little, and may have to wait for a core."""
    return single_blas() if is_brief and allowed_threads() > 1 else contextlib.nullcontext()


@contextlib.contextmanager
def _limited() -> Iterator[None]:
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
