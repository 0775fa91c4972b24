"""Fixed effects: the nearest point of several ``Centred`` sets, on a large panel."""

from typing import Any

from ...kernels.runtime import jit


def panel_loops() -> Any:
    """This folder's compiled loops, or None without Numba."""
    return jit.compiled(f"{__name__}.loops")
