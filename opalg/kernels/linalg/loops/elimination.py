"""Eliminating the nodes of a graph by least degree, only to count the work."""

import numpy as np

from ....arrays import Array
from ...runtime.compiler import in_order


@in_order
def _bits_in(word: np.uint64) -> np.uint64:
    count = np.uint64(0)
    while word:
        word &= word - np.uint64(1)
        count += np.uint64(1)
    return count


@in_order
def elimination_work(i: Array, j: Array, size: int, most: float) -> float:
    """Σ degree², or ``most`` if that is less. Each edge (i, j) is listed both ways round."""
    one = np.uint64(1)
    links, degrees = np.zeros((size, size // 64 + 1), np.uint64), np.zeros(size, np.int64)
    for e in range(len(i)):
        links[i[e], j[e] // 64] |= one << np.uint64(j[e] % 64)
        degrees[i[e]] += 1
    work = 0.0
    for left in range(size, 0, -1):
        node = degrees.argmin()
        degree, degrees[node] = degrees[node], size
        if degree >= left - 1:  # what is left is dense
            return min(work + left**3 / 3, most)
        if (work := work + degree * degree) + degree**3 / 3 >= most:
            return most
        for word in range(links.shape[1]):
            rest = links[node, word]
            while rest:  # each neighbour is linked to all the others
                lowest = rest & ~(rest - one)
                rest ^= lowest
                other = 64 * word + np.int64(_bits_in(lowest - one))
                for w in range(links.shape[1]):
                    degrees[other] += np.int64(_bits_in(links[node, w] & ~links[other, w]))
                    links[other, w] |= links[node, w]
                links[other, word] ^= lowest
                links[other, node // 64] ^= one << np.uint64(node % 64)
                degrees[other] -= 2
    return work
