"""The linear algebra that Numba compiles. Reach it through ``linalg_loops``."""

from .conjugate import descend, turn
from .elimination import elimination_work
from .groups import centre_groups, group_sizes
from .sums import weighted_sum, weighted_sum_distance
from .vectors import add_to_multiple, new_direction

__all__ = [
    "add_to_multiple",
    "centre_groups",
    "descend",
    "elimination_work",
    "group_sizes",
    "new_direction",
    "turn",
    "weighted_sum",
    "weighted_sum_distance",
]
