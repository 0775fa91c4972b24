"""Calls that cannot be interrupted, made in a process that can be ended."""

import contextlib
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeVar

T = TypeVar("T")

BRIEF = 3e9  # operations that take about a second, which is short enough to be deaf for
_POLL = 0.05  # seconds between two chances to stop
_SET_PARENT_DEATH_SIGNAL = 1  # Linux's number for that request
_END = object()


def abandonable(
    operations: float, function: Callable[..., Iterator[T]], *arguments: Any
) -> Generator[T | None, None, None]:
    """What a generator function yields, with None now and then while it works.

    Unless its calls are known to be brief, it runs in another process, which ends when this
    iterator is closed. If that process fails, say for want of memory, the iterator just ends.
    """
    if operations <= BRIEF:
        yield from function(*arguments)
        return
    command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    try:
        child = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL, **pipes)
    except OSError:
        return
    inbox: SimpleQueue[Any] = SimpleQueue()
    job = child.stdin, child.stdout, (function, arguments), inbox
    courier = threading.Thread(target=_exchange, args=job, name="opalg worker", daemon=True)
    try:
        courier.start()
        while (item := _next(inbox)) is not _END:
            yield item
    finally:
        child.kill()
        child.wait()
        if courier.is_alive():
            courier.join()


def awaited(operations: float, function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)``, which Ctrl-C can end, unless the other process has failed."""
    with contextlib.closing(abandonable(operations, _once, function, *arguments)) as results:
        found = next(filter(None, results), None)
    return function(*arguments) if found is None else found[0]


def _once(function: Callable[..., T], *arguments: Any) -> Iterator[tuple[T]]:
    yield (function(*arguments),)


def _next(inbox: "SimpleQueue[Any]") -> Any:
    try:
        return inbox.get(timeout=_POLL)
    except Empty:
        return None


def _exchange(there: IO[bytes], back: IO[bytes], job: object, inbox: "SimpleQueue[Any]") -> None:
    try:
        with contextlib.suppress(OSError, EOFError, MemoryError, pickle.UnpicklingError), back:
            with there:
                pickle.dump(job, there, pickle.HIGHEST_PROTOCOL)
            while True:
                inbox.put(pickle.load(back))
    finally:
        inbox.put(_END)


def serve() -> None:
    """The other process. What a library prints must not get among the results."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller decides what Ctrl-C means
    if sys.platform == "linux":  # so that it ends even if the caller is killed
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    function, arguments = pickle.load(sys.stdin.buffer)
    for item in function(*arguments):
        pickle.dump(item, results, pickle.HIGHEST_PROTOCOL)
        results.flush()
