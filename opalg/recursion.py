"""Room for passes over deeply nested expressions, which Python's limit of 1,000 frames would end.

That limit holds for each thread by itself. So a pass that is far down its stack goes on in a new
thread, and waits for it. Raising the limit would not do, as it could never safely be put back.
"""

import contextvars
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import ParamSpec, TypeVar

A = ParamSpec("A")
T = TypeVar("T")

DEEPEST = 1000  # levels of a tree. Some passes take time that grows as their square
SHALLOW = 32  # so many levels fit in what is left of any stack
TOO_DEEP = (
    f"The expression is nested over {DEEPEST} levels deep. Each sum, composition and wrapper round "
    "another is one level. A chain of @ or of + is just one, so write it so, or as a Splitting."
)
_FAR_DOWN = 400  # frames. Calls through C count twice, and users' functions need room too
_MOST_THREADS = 60  # which is more than any pass needs for the deepest tree

_threads = contextvars.ContextVar("opalg threads", default=0)


def recursive(function: Callable[A, T]) -> Callable[A, T]:
    """For a function that calls itself for each level of a tree."""

    @wraps(function)
    def call(*arguments: A.args, **options: A.kwargs) -> T:
        try:
            sys._getframe(_FAR_DOWN)
        except ValueError:  # there is no such frame
            pass
        else:
            return _on_a_new_stack(lambda: function(*arguments, **options))
        return function(*arguments, **options)

    return call


def _on_a_new_stack(job: Callable[[], T]) -> T:
    if (count := _threads.get()) >= _MOST_THREADS:
        raise ValueError(f"{TOO_DEEP} Or else a method of yours calls itself.")
    context = contextvars.copy_context()  # it holds NumPy's settings too
    context.run(_threads.set, count + 1)
    with ThreadPoolExecutor(1, "opalg deep") as pool:
        return pool.submit(context.run, job).result()
