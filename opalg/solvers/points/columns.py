"""Sets that act on each column of a matrix by itself: the columns can be put in like units.

A run's tolerance is that of the whole matrix, so a large column hides the error of a small one.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ...kernels.linalg.scaling import inverses
from ...sets.base import Set, projection

_ALIKE = 30  # columns whose sizes are within this factor can share a tolerance


def column_units(sets: Sequence[Set], x0: Array, x: Array) -> Array | None:
    """Powers of 2 that make the columns of an answer alike, if they are not and the sets allow."""
    if x0.ndim < 2:
        return None
    start, size, move = (np.abs(v).max(axis=0) for v in (x0, x, x - x0))
    sizes = np.maximum(
        np.where(move > 0, np.minimum(size, move), size), EPSILON["d"] ** 0.5 * start
    )
    small = (sizes > 0) & (_ALIKE * sizes < sizes.max())
    if not small.any() or not all(_acts_apart(M, x0) for M in sets):
        return None
    return inverses(np.where(sizes > 0, sizes, sizes.max()))


def _acts_apart(M: Set, x0: Array) -> bool:
    """Whether some columns project alike when the others are quite different, and the reverse."""
    rng, project = np.random.default_rng(0), projection(M)
    shaken = x0 + rng.standard_normal(x0.shape) * (2 * np.abs(x0).max() + 1)
    whole, numbers = project(x0), np.arange(x0[0].size).reshape(x0.shape[1:])
    for bit in range(int(numbers.max()).bit_length()):  # any two columns differ in some bit
        for chosen in (numbers >> bit & 1 == 0, numbers >> bit & 1 == 1):
            change = (project(np.where(chosen, x0, shaken)) - whole)[:, chosen]
            size = norm(whole[:, chosen]) + norm(x0[:, chosen])
            if norm(change) > MANY_ROUNDINGS * EPSILON["d"] * size:
                return False
    return True
