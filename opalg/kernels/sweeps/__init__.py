"""Sweeps over the rows of a matrix."""

from typing import Any

from ..runtime import jit


def sweep_loops() -> Any:
    """This folder's compiled loops, or None without Numba."""
    return jit.compiled(f"{__name__}.loops")
