"""What the kernels run on: Numba, threads, and a second process."""
