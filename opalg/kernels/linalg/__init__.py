"""Linear algebra: products, norms, scalings, factorisations, and passes over points."""

from typing import Any

from ..runtime import jit


def linalg_loops() -> Any:
    """This folder's compiled loops, or None without Numba."""
    return jit.compiled(f"{__name__}.loops")
