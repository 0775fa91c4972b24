"""The sweeps that Numba compiles. Reach them through ``sweep_loops``.

A sweep moves ``x`` in place through the rows in ``order`` and returns Σ |cᵢ|² ‖aᵢ‖², where
row i moves the point by cᵢ conj(aᵢ). ``upper`` is None for equations, which Numba settles
while compiling. Indices are unsigned, so that no wrap-around check is compiled.
"""

from .dense import dense_hildreth, dense_norms, dense_sweep
from .dual import scaling_sweep, shrinking_sweep
from .rounded import round_rows, rounded_sweep
from .sides import mirrored_product, mirrored_sweeps
from .sparse import (
    sparse_block_sweep,
    sparse_displacement,
    sparse_greedy_order,
    sparse_hildreth,
    sparse_norms,
    sparse_sweep,
)

__all__ = [
    "dense_hildreth",
    "dense_norms",
    "dense_sweep",
    "mirrored_product",
    "mirrored_sweeps",
    "round_rows",
    "rounded_sweep",
    "scaling_sweep",
    "shrinking_sweep",
    "sparse_block_sweep",
    "sparse_displacement",
    "sparse_greedy_order",
    "sparse_hildreth",
    "sparse_norms",
    "sparse_sweep",
]
