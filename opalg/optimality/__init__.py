"""The checks that award ``converged`` and ``inconsistent`` in the entry points.

Each is a function of the user's data, a candidate and the tolerance, in double precision. None
knows how the candidate was found.
"""
