"""What a factorisation will take, in operations of a sparse solver and in memory."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...inputs import is_sparse
from . import linalg_loops
from .matrices import Matrix, owners, transposed, with_entries

_NOT_WORTH_ORDERING = 3e7  # operations that take less time than a closer bound would
_DENSE = 10  # a row or column with more entries than so many times √size is eliminated last
_FEW_LEAVES = 1e-2  # of the nodes, which are not worth another round
_MOST_NODES = 12_000  # whose links are kept as bits: 18 MB, and some hundredths of a second
_MOST_COUNTED = 2e8  # operations, beyond which the count itself would take too long
DENSE_SPEED = 15  # LAPACK does so many operations in the time of one of SuperLU's
MOST_DENSE = 2**22  # entries of a sparse matrix's Gram matrix, if that is to be made dense
_EACH_ENTRY = 50  # operations that SuperLU spends on finding an entry of its factors
_THIN = 16  # levels across a mesh, up to which SuperLU's own order does no better than a band
_WITH_INDEX = 1.5  # doubles, for an entry of a sparse factor
_GRAM_COPIES = 6  # of a dense Gram matrix: it, its factor, and the blocks that it is made of


class Cost(NamedTuple):
    """The operations of a factorisation, and the memory that it takes."""

    work: float
    doubles: float


def plain_cost(A: Matrix, by_gram: bool) -> Cost:
    """That of LU, or of Cholesky's method on the smaller Gram matrix, with no look at the fill."""
    short, long = sorted(A.shape)
    work = short**3 / 3 / DENSE_SPEED
    if not is_sparse(A):
        return Cost(short**2 * long / DENSE_SPEED if by_gram else work, _GRAM_COPIES * short**2)
    if by_gram:
        return Cost(_gram_work(A) + work if short**2 <= MOST_DENSE else math.inf, 3 * short**2)
    rows = np.flatnonzero(np.diff(A.indptr))
    ends = A.indices[A.indptr[rows]], A.indices[A.indptr[rows + 1] - 1]
    band = min(float(np.abs(np.subtract(ends, rows)).max(initial=0)) + 1, short)
    return Cost(min(work, short * band * (band + 2 * _EACH_ENTRY)), _WITH_INDEX * short * 2 * band)


def ordered_cost(A: Matrix, by_gram: bool) -> Cost:
    """The same for a sparse matrix, from its graph."""
    if not by_gram:
        return lu_cost(A)
    (work, doubles), product = _in_own_order(_heights(_graph(A))), _gram_work(A)
    return Cost(product + work, _WITH_INDEX * product + doubles)


def lu_cost(A: Matrix, *, is_symmetric: bool = False) -> Cost:
    """That of a square compressed matrix."""
    pattern = with_entries(A, np.ones(A.nnz, bool))
    return _in_own_order(_heights(pattern if is_symmetric else pattern + transposed(pattern)))


def _in_own_order(heights: Array) -> Cost:
    """SuperLU cuts a mesh into pieces, which gains on the envelope the more levels it is across.

    Those are counted from an end to half of the greatest height. On grids, bars and slabs in two
    and three dimensions, the estimate is between the true figure and twice that.
    """
    first, last = np.flatnonzero(heights >= heights.max() / 2)[[0, -1]]
    levels = min((1 / heights[: first + 1]).sum(), (1 / heights[last:]).sum())
    gain = max(levels / _THIN, 1)
    entries = 2 * heights.sum() / math.sqrt(gain)
    return Cost(heights @ heights / gain + _EACH_ENTRY * entries, _WITH_INDEX * entries)


def _gram_work(A: Matrix) -> float:
    """The products that make the smaller Gram matrix."""
    is_wide = A.shape[0] < A.shape[1]
    counts = np.bincount(A.indices, minlength=1) if is_wide else np.diff(A.indptr)
    return float(np.square(counts, dtype=float).sum())


def factorisation_work(A: Matrix) -> float:
    """The operations to factorise [I, Aᵀ; A, −D] in some order. A solver's own is rarely worse."""
    short, long = sorted(A.shape)
    if not is_sparse(A):
        return float(short**2 * long)
    work = float(short) ** 3 / 3 + _gram_work(A)
    if work <= _NOT_WORTH_ORDERING:
        return work
    graph, size = _graph(A), sum(A.shape)
    if size <= _MOST_NODES and (loops := linalg_loops()) is not None:
        by_degree = loops.elimination_work(owners(graph), graph.indices, size, _MOST_COUNTED)
        if by_degree < _MOST_COUNTED:
            return float(min(work, by_degree))
    return min(work, float(np.square(_heights(graph)).sum()))


def pivoting_work(A: Matrix) -> float:
    """The same for sparse LU with pivoting, where a long row or column may fill a square."""
    longest = max(np.diff(A.indptr).max(), np.bincount(A.indices, minlength=1).max())
    return float(np.square(_heights(_graph(A))).sum()) + float(longest) ** 3


def _graph(A: Matrix) -> Matrix:
    """The places of A and Aᵀ in the whole matrix."""
    from scipy.sparse import csr_array

    At, size = transposed(A).tocsr(), sum(A.shape)
    indices = np.r_[At.indices + np.intp(A.shape[1]), A.indices]
    pointers = np.r_[At.indptr, A.indptr[1:] + np.intp(A.nnz)]
    return csr_array((np.ones(len(indices), bool), indices, pointers), (size, size))


def are_dense(A: Matrix) -> Array:
    """The rows of a square CSR matrix, or the columns of a CSC one, that are eliminated last."""
    return np.asarray(np.diff(A.indptr) > _DENSE * A.shape[0] ** 0.5)


def _in_trees(graph: Matrix) -> Array:
    """A leaf makes no fill, nor does a node that is one once the leaves are gone."""
    links, loops = with_entries(graph, np.ones(graph.nnz, np.float32)), graph.diagonal()
    stays = np.ones(graph.shape[0], bool)
    while (leaves := stays & (links @ stays - loops <= 1)).sum() > _FEW_LEAVES * len(stays):
        stays &= ~leaves
    return np.asarray(~stays | leaves)


def _heights(graph: Matrix) -> Array:
    """The most entries in each column of a factor, in Cuthill and McKee's order.

    Fill stays in the envelope, between a row's first entry and the diagonal.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, dense = graph.shape[0], are_dense(graph)
    if (apart := dense | _in_trees(graph)).any():
        graph = with_entries(graph, ~(apart[owners(graph)] | apart[graph.indices])).copy()
        graph.eliminate_zeros()
    places = np.empty(size, np.intp)
    places[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
    first, linked = places.copy(), np.flatnonzero(np.diff(graph.indptr))
    nearest = np.minimum.reduceat(places[graph.indices], graph.indptr[linked])
    first[linked] = np.minimum(first[linked], nearest)
    crossing = np.bincount(first, minlength=size).cumsum() - np.arange(size)
    return np.asarray(crossing + dense.sum(), float)
