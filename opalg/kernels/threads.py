"""Evaluating independent jobs on threads, with BLAS held to one thread in each."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ..errors import require

T = TypeVar("T")


class _SingleBlas(contextlib.AbstractContextManager[None]):
    """The limit is global, so the first to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _controller(len(sys.modules)).limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


@functools.lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    """Finding the libraries is slow, so it is repeated only after an import."""
    return require("threadpoolctl", "fast", "Average(workers=...)").ThreadpoolController()


single_blas = _SingleBlas()


def in_order(jobs: Iterable[Callable[[], T]], workers: int) -> Iterator[T]:
    """The jobs' results in their order, with few of them held at once."""
    with single_blas, ThreadPoolExecutor(workers, thread_name_prefix="opalg") as pool:
        waiting: deque[Future[T]] = deque()
        for job in jobs:
            waiting.append(pool.submit(job))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
