"""Calls that cannot be interrupted, made in a process that can be ended."""

import contextlib
import ctypes
import inspect
import itertools
import marshal
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeVar

T = TypeVar("T")

BRIEF = 3e9  # operations that take about a second, which is short enough to be deaf for
_POLL = 0.05  # seconds between two chances to stop
_SET_PARENT_DEATH_SIGNAL = 1  # Linux's number for that request
_END = object()
# The options by which the parent has kept modules out when it started.
_FLAGS = {"ignore_environment": "-E", "no_user_site": "-s", "no_site": "-S"}


def abandonable(
    operations: float, function: Callable[..., Iterator[T]], *arguments: Any
) -> Generator[T | None, None, None]:
    """What a generator function yields, with None now and then while it works.

    Unless its calls are known to be brief, it runs in another process, which ends when this
    iterator is closed. If that process cannot be started, the work is done here. If it fails
    later, say for want of memory, the iterator just ends.
    """
    if operations <= BRIEF or not (yield from _elsewhere(function, arguments)):
        yield from function(*arguments)


def _elsewhere(
    function: Callable[..., Iterator[T]], arguments: tuple[Any, ...]
) -> Generator[T | None, None, bool]:
    """It returns whether the other process has taken the job."""
    if (child := _started()) is None:
        return False
    inbox: SimpleQueue[Any] = SimpleQueue()
    job = child.stdin, child.stdout, (function, arguments), inbox
    courier = threading.Thread(target=_exchange, args=job, name="opalg worker", daemon=True)
    try:
        courier.start()
        while (greeting := _next(inbox)) is None:
            yield None
        while greeting is not _END and (item := _next(inbox)) is not _END:
            yield item
        return greeting is not _END
    finally:
        child.kill()
        child.wait()
        if courier.is_alive():
            courier.join()


def _started() -> "subprocess.Popen[bytes] | None":
    """The executable of a frozen program is no interpreter."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    flags = [flag for name, flag in _FLAGS.items() if getattr(sys.flags, name)]
    command = [sys.executable, *flags, str(Path(__file__).with_name("second_process.py"))]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    try:
        return subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL, **pipes)
    except OSError:
        return None


def _imports() -> tuple[list[str], dict[str, str], str]:
    """What ``second_process.py`` reads."""
    files = {}
    for name, module in sys.modules.copy().items():
        spec = inspect.getattr_static(module, "__spec__", None) if "." not in name else None
        if isinstance(spec, ModuleSpec) and spec.name == name and os.path.isfile(spec.origin or ""):
            files[name] = str(spec.origin)
    return [str(entry) for entry in sys.path if isinstance(entry, str)], files, __name__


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
                there.write(marshal.dumps(_imports()))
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
    for item in itertools.chain(["taken"], function(*arguments)):
        pickle.dump(item, results, pickle.HIGHEST_PROTOCOL)
        results.flush()
