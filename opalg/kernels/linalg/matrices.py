"""The caller's matrix, dense or sparse: its checks, and reading it a few rows at a time."""

import mmap
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Array, double
from ...errors import RowError
from ...inputs import as_numbers, floating_type, is_sparse, not_finite
from ...tensors import is_tensor

Matrix: TypeAlias = Any  # a NumPy array with two axes, or a SciPy CSR array

# The squares of row norms, and their inverses, have to fit in a double.
SMALLEST_NORM, LARGEST_NORM = 1e-145, 1e145
_PIECE = 2**17  # the most entries that are read at a time
_MOST_COPIED = 2**26  # entries, which take 512 MiB


def is_matrix_free(A: object) -> bool:
    """Whether this is a SciPy or PyLops ``LinearOperator``, or behaves like one."""
    return hasattr(A, "matvec") and hasattr(A, "shape")


def as_dense_or_csr(A: Any, *, empty: bool = False, tensor: bool = False) -> Matrix:
    """``A`` as a dense or canonical CSR array, which shares its memory where it can.

    ``empty`` allows one with no rows. With ``tensor``, a tensor stays one.
    """
    if is_matrix_free(A):
        raise TypeError(
            "A is a LinearOperator, whose rows cannot be read. "
            "Use Landweber(A, b), solve_linear or least_squares, which need only products."
        )
    matrix = A if is_sparse(A) else as_numbers(A, "A", tensor=tensor)
    if len(matrix.shape) != 2 or not min(matrix.shape[empty:]):
        raise ValueError(
            "A must be a matrix with at least one row and column, but it has shape "
            f"{tuple(matrix.shape)}."
        )
    if is_sparse(matrix):
        return _canonical(matrix)
    if is_tensor(matrix) or matrix.dtype.kind in "fc" or on_disk(matrix):
        return matrix
    return matrix.astype(np.float64)


def on_disk(array: Any) -> bool:
    """Whether the array is a view of a memory map."""
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def may_be_copied(A: Matrix) -> bool:
    """Not if it is large, nor if it is a memory map and larger than a piece of it would be."""
    return entry_count(A) <= (_PIECE if on_disk(A) else _MOST_COPIED)


def _canonical(A: Any) -> Matrix:
    import scipy.sparse

    _check_indices(A)
    if (csr := A.tocsr()) is not A:
        _check_indices(csr)
    # A new object: SciPy tidies in place, and its cached flags may be out of date.
    parts = [np.ascontiguousarray(part) for part in (csr.data, csr.indices, csr.indptr)]
    matrix = scipy.sparse.csr_array(tuple(parts), shape=csr.shape)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    matrix.data = matrix.data.astype(floating_type(matrix.dtype), copy=False)
    return matrix


def _check_indices(A: Any) -> None:
    """Neither SciPy's conversions nor the compiled loops check bounds, so that is done here."""
    if A.format == "coo":
        fits = all(_within(axis, length) for axis, length in zip(A.coords, A.shape, strict=True))
    elif A.format in ("csr", "csc", "bsr"):
        lengths = [n // k for n, k in zip(A.shape, getattr(A, "blocksize", (1, 1)), strict=True)]
        lines, limit = lengths[::-1] if A.format == "csc" else lengths
        pointers = A.indptr
        fits = len(pointers) == lines + 1 and pointers[0] == 0
        fits = fits and (pointers[:-1] <= pointers[1:]).all()
        fits = fits and pointers[-1] <= min(len(A.indices), len(A.data))
        fits = fits and _within(A.indices[: pointers[-1]], limit)
    else:
        return
    if not fits:
        raise ValueError(
            f"A is corrupt: its indices, which count from 0, do not fit its shape {A.shape}."
        )


def _within(indices: Array, limit: int) -> bool:
    # Seen as unsigned, a negative index is huge.
    return not indices.size or bool(indices.view(f"u{indices.itemsize}").max() < limit)


def raw(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The arrays of a compressed matrix, with the indices seen as unsigned."""
    unsigned = f"u{matrix.indices.itemsize}"
    return matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data


def entry_count(matrix: Matrix) -> int:
    """How many numbers a sweep reads."""
    return int(matrix.nnz if is_sparse(matrix) else matrix.size)


def slices(matrix: Matrix, count: int | None = None) -> Iterator[slice]:
    """Cut the rows, or ``count`` of them, into pieces that are small beside the matrix."""
    rows, entries = matrix.shape[0], max(entry_count(matrix), 1)
    size = max(1, min(max(entries // 256, 2**13), _PIECE) * rows // entries)
    count = rows if count is None else count
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def dense_rows(matrix: Matrix, rows: Any) -> Array:
    """Some rows, as a dense floating array."""
    part = matrix[rows].toarray() if is_sparse(matrix) else matrix[rows]
    return np.asarray(part, floating_type(part.dtype))


def product(matrix: Matrix, x: Array) -> Array:
    """``A @ x``, which never converts a whole dense matrix to another type."""
    if is_sparse(matrix) or matrix.dtype == x.dtype:
        return np.asarray(matrix @ x)
    return np.concatenate([dense_rows(matrix, rows) @ x for rows in slices(matrix)])


def terms(matrix: Matrix, x: Array, rows: Array) -> Array:
    """Σ |aⱼ xⱼ| for some rows. x is a vector, or has one in each column."""
    sizes, found = np.abs(x), np.zeros((len(rows), *x.shape[1:]))
    if is_sparse(matrix) and x.ndim > 1:
        return np.stack([terms(matrix, column, rows) for column in x.T], axis=1)
    if is_sparse(matrix):  # SciPy's own indexing would take as long as a small solve
        starts = matrix.indptr[rows].astype(np.intp)
        counts = matrix.indptr[rows + 1] - starts
        owners = np.repeat(np.arange(len(rows)), counts)
        entries = np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners]
        products = np.abs(matrix.data[entries]) * sizes[matrix.indices[entries]]
        return found + np.bincount(owners, products, len(rows))
    for piece in slices(matrix, len(rows)):
        found[piece] = abs(dense_rows(matrix, rows[piece])) @ sizes
    return found


def size_product(matrix: Matrix, t: Array) -> Array:
    """|A| t, which never copies a whole dense matrix."""
    if is_sparse(matrix):
        return np.asarray(with_entries(matrix, np.abs(matrix.data)) @ t)
    pieces = [abs(dense_rows(matrix, rows)) @ t for rows in slices(matrix)]
    return np.concatenate(pieces) if pieces else np.zeros(0)


def with_entries(A: Matrix, data: Array) -> Matrix:
    """A compressed matrix with the same pattern. SciPy's constructor would check that again."""
    twin = object.__new__(type(A))
    vars(twin).update(vars(A), data=data)
    return twin


def by_columns(data: Array, indices: Array, indptr: Array, shape: tuple[int, ...]) -> Matrix:
    """A CSC matrix of sound arrays. SciPy's checks take as long as solving a small problem."""
    A = with_entries(_empty_by_columns(shape), data)
    A.indices, A.indptr = indices, indptr
    return A


@lru_cache(maxsize=8)
def _empty_by_columns(shape: tuple[int, ...]) -> Matrix:
    import scipy.sparse

    A = scipy.sparse.csc_array(shape)
    A.indptr = None  # it would be as long as a row
    return A


def transposed(A: Matrix) -> Matrix:
    """Of a dense or a CSR matrix, sharing its memory."""
    return by_columns(A.data, A.indices, A.indptr, A.shape[::-1]) if is_sparse(A) else A.T


def owners(A: Matrix) -> Array:
    """The row of each entry of a CSR matrix, or the column of each of a CSC one."""
    return np.repeat(np.arange(len(A.indptr) - 1), np.diff(A.indptr))


def beside(Q: Matrix, v: Array) -> Array:
    """What is left of v beside the orthonormal columns of Q."""
    for _ in range(2):  # the first pass leaves the rounding of a large part along them
        v = v - Q @ (v.conj() @ Q).conj()
    return v


def row_scales(matrix: Matrix) -> Array:
    """1 / ‖aᵢ‖, or 0 for an empty row. This one pass also finds NaN and infinity."""
    squares = np.empty(matrix.shape[0])
    with np.errstate(all="ignore"):
        for rows in slices(matrix):
            squares[rows] = _squared_norms(matrix, rows)
    return checked_scales(matrix, squares)


def checked_scales(matrix: Matrix, squares: Array) -> Array:
    """The same, in the place of the rows' squared norms."""
    norms = np.sqrt(squares, out=squares)
    if not SMALLEST_NORM < norms.min(initial=1) <= norms.max(initial=1) < LARGEST_NORM:
        odd = np.flatnonzero(~((norms > SMALLEST_NORM) & (norms < LARGEST_NORM)))
        for piece in slices(matrix, len(odd)):
            _check_empty(matrix, odd[piece])
        norms[odd] = np.inf
    return np.asarray(np.reciprocal(norms, out=norms))


def _squared_norms(matrix: Matrix, rows: slice) -> Any:
    if not is_sparse(matrix):
        part = double(matrix[rows])
        return np.einsum("ij,ij->i", part, part.conj()).real
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    data = double(matrix.data[pointers[0] : pointers[-1]])
    sums = np.add.reduceat(np.append((data * data.conj()).real, 0), pointers[:-1] - pointers[0])
    return np.where(pointers[:-1] < pointers[1:], sums, 0)


def _check_empty(matrix: Matrix, rows: Array) -> None:
    """Rows with no usable norm must be all zeros."""
    if is_sparse(matrix) and (matrix.indptr[rows] == matrix.indptr[rows + 1]).all():
        return
    part = matrix[rows]
    found, columns = part.nonzero()
    if found.size:
        row = int(rows[found[0]])
        entries = dense_rows(matrix, [row])[0]
        for column in columns[found == found[0]]:
            if not np.isfinite(entries[column]):
                raise not_finite("A", entries[column], (row, int(column)))
        raise out_of_range("Row {row} of A", float(np.abs(entries).max()), row)


def out_of_range(name: str, size: float, row: int = 0) -> ValueError:
    """The error for data whose squares do not fit in a double."""
    return RowError(
        f"{name} has size {size:.0e}, outside {SMALLEST_NORM:.0e} to {LARGEST_NORM:.0e}, "
        "so its square cannot be stored. Rescale the data.",
        row,
    )
