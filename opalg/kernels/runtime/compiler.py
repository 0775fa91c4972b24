"""How loops are compiled, and what they all use."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core import cgutils

from ...arrays import Array

F = TypeVar("F", bound=Callable[..., Any])
Compressed = tuple[Array, Array, Array]  # indptr, indices, data


# Numba's cache watches only a function's own file, but loops call those of other files. Its files
# are named after the function, so a digest of all the sources goes into that name.
_PACKAGE = Path(__file__).parents[2]
_PATTERNS = "kernels/runtime/*.py", "**/loops/*.py", "**/loops.py"
_SOURCES = sorted(path for pattern in _PATTERNS for path in _PACKAGE.glob(pattern))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def _njit(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache can be written to
        return cast(F, numba.njit(**options)(function))


def vectorised(function: F) -> F:
    """Sums may be reordered, so that they vectorise. Infinite bounds keep their meaning."""
    return _njit(function, fastmath={"reassoc", "contract"})


def in_order(function: F) -> F:
    """For loops with scattered access, which are slower when vectorised."""
    return _njit(function, fastmath={"contract"}, forceinline=True)


def as_written(function: F) -> F:
    """For sums in which equal terms have to cancel exactly."""
    return _njit(function, fastmath={"nsz"}, forceinline=True)


def _type_prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entries = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.types.intp)
        address = builder.bitcast(builder.gep(entries, [offset]), cgutils.voidptr_t)
        flag = cgutils.int32_t
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [address.type, flag, flag, flag])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(prefetch, [address, flag(0), flag(3), flag(1)])  # read, keep, data

    return numba.types.void(array, index), generate


# ``prefetch(x, j)`` asks the processor to load x[j] into its cache, and changes nothing.
# It never faults, so j may be past the end.
prefetch = numba.extending.intrinsic(_type_prefetch)


@vectorised
def miss_of(value: Any, i: Any, lower: Array, upper: Array | None) -> Any:
    """How far row i's product is from its right side, or from between its bounds."""
    if upper is None:
        return lower[i] - value
    return min(max(value.real, lower[i]), upper[i]) - value.real


@vectorised
def square(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag
