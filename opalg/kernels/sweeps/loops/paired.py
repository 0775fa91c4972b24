"""A dense sweep on two threads, each with half of the columns. It needs POSIX's ``sched_yield``.

They exchange their partial products once for each four rows. The leader never waits for the helper
to begin, and dismisses it if it is slow. Alone it makes the same sums, so the bits are the same.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ....arrays import Array
from ...runtime.compiler import in_order, prefetch
from .dense import next_moves, one_pass

# Places in the flags, a cache line apart. A count is that of the passes which are published.
_STATE, _FIRST, _LEADER, _HELPER, _LAST = 0, 1, 16, 32, 17
_ABSENT, _READY, _JOINED, _OVER = range(4)
_SPINS = 20_000  # a few microseconds, after which a waiting thread yields its core
_PATIENCE = 100_000  # the yields after which a helper that was not called on leaves

_yield = numba.types.ExternalFunction("sched_yield", numba.int32())


def _atomic(operation: Callable[..., Any]) -> Callable[[Array, int, int, int], int]:
    def typed(context: Any, flags: Any, place: Any, old: Any, new: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            entries = context.make_array(flags)(context, builder, arguments[0]).data
            return operation(builder, builder.gep(entries, [arguments[1]]), *arguments[2:])

        return numba.int64(flags, numba.int64, numba.int64, numba.int64), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


_read = _atomic(lambda builder, at, old, new: builder.load_atomic(at, "acquire", 8))
_write = _atomic(lambda builder, at, old, new: builder.store_atomic(new, at, "release", 8) and new)
_swap = _atomic(
    lambda builder, at, old, new: builder.extract_value(builder.cmpxchg(at, old, new, "seq_cst"), 0)
)


@in_order
def _wait(flags: Array, place: int, count: int) -> int:
    """Until a count is reached. Returns how often the core was yielded."""
    spins = 0
    while _read(flags, place, 0, 0) < count:
        spins += 1
        if spins > _SPINS:
            _yield()
    return max(spins - _SPINS, 0)


@in_order
def paired_sweep(
    leads: bool,
    flags: Array,
    shelf: Array,
    A: Array,
    scales: Array,
    lower: Array,
    upper: Array | None,
    order: Array,
    relaxation: float,
    x: Array,
) -> tuple[float, float]:
    """One thread's part. The leader returns the sweep's total, and the share in which it had help.

    ``shelf[turn, half]`` holds partial products, and ``shelf[2, 0]`` the moves for the helper.
    """
    middle, passes = len(x) // 32 * 16, (len(order) + 3) // 4 + 1
    total, c, sums = 0.0, np.zeros(4, x.dtype), np.zeros(10, x.dtype)
    begin, together, helped, delays = 0, not leads, 0, 0
    if not leads:
        if not _enlist(flags):
            return 0.0, 0.0
        begin, c[:] = flags[_FIRST], shelf[2, 0, :4]
    for turn in range(begin, passes):
        if leads and not helped and _read(flags, _STATE, 0, 0) == _READY:
            flags[_FIRST], flags[_LAST], shelf[2, 0, :4] = turn, passes, c
            together = _swap(flags, _STATE, _READY, _JOINED) == _READY
        left, right = shelf[turn % 2, 0], shelf[turn % 2, 1]
        if leads:
            one_pass(A, order, 4 * turn, c, x, 0, middle, left)
        elif together:
            one_pass(A, order, 4 * turn, c, x, middle, len(x), right)
        for row in range(4 * turn + 4, min(4 * turn + 8, len(order))):  # while the threads meet
            for j in range(0, 128, 8):
                prefetch(A[order[row]], j if leads else middle + j)
        if not together:
            left, right = shelf[2, 1], shelf[2, 0]
            left[:] = shelf[turn % 2, 0]
            one_pass(A, order, 4 * turn, c, x, middle, len(x), right)
        elif leads:
            helped, together = helped + 1, delays < 3 + helped // 8
            if not together:
                _write(flags, _LAST, 0, turn)
            _write(flags, _LEADER, 0, turn + 1)
            delays += _wait(flags, _HELPER, turn + 1) > 0
        else:
            _write(flags, _HELPER, 0, turn + 1)
            _wait(flags, _LEADER, turn + 1)
            if _read(flags, _LAST, 0, 0) <= turn:
                break
        for k in range(10):
            sums[k] = left[k] + right[k]
        total += next_moves(scales, lower, upper, order, 4 * turn, relaxation, sums, c)
    if leads:
        _write(flags, _STATE, 0, _OVER)
    return total, helped / passes


@in_order
def _enlist(flags: Array) -> bool:
    """Offer help, and say whether the leader has taken it. An interrupted leader never comes."""
    if _swap(flags, _STATE, _ABSENT, _READY) != _ABSENT:
        return False
    for spins in range(_SPINS + _PATIENCE):
        if _read(flags, _STATE, 0, 0) != _READY:
            break
        if spins > _SPINS:
            _yield()
    return _swap(flags, _STATE, _READY, _OVER) == _JOINED
