"""Access to the compiled loops, which exist only when Numba is installed."""

import functools
import importlib
from typing import Any

from ...errors import PerformanceWarning, how_to_install, warn


@functools.cache
def compiled(module: str) -> Any:
    """A module of compiled loops, or None if Numba is missing or switched off."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else importlib.import_module(module)


@functools.cache
def warn_once_uncompiled() -> None:
    """Say, once in a process, that sweeps run row by row in Python."""
    warn(
        "Numba is missing or switched off, so this sweep runs row by row in Python, far slower. "
        + how_to_install("fast"),
        PerformanceWarning,
    )
