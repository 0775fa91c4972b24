"""How many cuts an accelerated sweep over affine sets keeps."""

from ..kernels.linalg.ring import BYTE_LIMIT

WORTH_STARTING = 32  # fewer iterations with long memory would rarely finish the job
_IN_CACHE = 2**20  # so many remembered numbers are cheap beside any sweep
_PER_ENTRY = 4  # and so are so many for each number that a sweep reads


def affordable_cuts(work: int, size: int) -> int:
    """For a sweep that reads ``work`` numbers, and cuts of ``size`` numbers each."""
    return min(max(_PER_ENTRY * work, _IN_CACHE), BYTE_LIMIT // 8) // size
