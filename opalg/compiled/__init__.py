"""Whole runs in compiled code, many starts at once, and steps that JAX can differentiate.

All of it needs the ``jax`` extra, which is imported at the first call.
"""

from .batches import Results
from .entry import as_function, solve, solve_many

__all__ = ["Results", "as_function", "solve", "solve_many"]
