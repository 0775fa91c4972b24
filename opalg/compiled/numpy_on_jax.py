"""NumPy's functions, on JAX's arrays. Most are JAX's own of the same name.

Those that are written here compile to quicker code, or mend a difference from NumPy.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

# A reduction of a few entries is written out, and XLA then joins it to the work around it. In a
# large array it would do so again for each use, so there they have to be very few.
_FEW_ENTRIES, _VERY_FEW, _SMALL_ARRAY = 10, 3, 100
# XLA has a quick sum only from this size on. A shorter one is first folded, by sums of vectors.
_LONG_SUM, _FOLDS = 4096, 16

_MODULES = {"numpy": jnp, "numpy.linalg": jnp.linalg, "numpy.fft": jnp.fft}


def counterpart(function: Any) -> Callable[..., Any] | None:
    """JAX's form of a function of NumPy's, or of one of SciPy's special functions."""
    name = function.__name__
    if function in _WRITTEN_HERE:
        return _WRITTEN_HERE[function]
    if isinstance(function, np.ufunc):
        return getattr(
            jnp if getattr(np, name, None) is function else jax.scipy.special, name, None
        )
    return getattr(_MODULES.get(function.__module__), name, None)


def available(dtype: Any) -> Any:
    """The type itself, or its single precision where JAX has been left at that."""
    return jax.dtypes.canonicalize_dtype(np.dtype(dtype))


def _axes(a: Any, axis: Any) -> list[int]:
    chosen = range(a.ndim) if axis is None else np.atleast_1d(axis).tolist()
    return sorted(range(a.ndim)[i] for i in chosen)


def _entries(a: Any, axes: list[int]) -> list[Any]:
    """The slices along some axes, which keep a length of 1."""
    pieces = [a]
    for i in axes:
        pieces = [lax.index_in_dim(piece, j, i) for piece in pieces for j in range(a.shape[i])]
    return pieces


def _reduction(whole: Any, combine: Any, kinds: str) -> Callable[..., Any]:
    def reduced(a: Any, axis: Any = None, *rest: Any, keepdims: bool = False, **more: Any) -> Any:
        axes = _axes(a, axis)
        most = _FEW_ENTRIES if a.size <= _SMALL_ARRAY else _VERY_FEW
        is_short = 0 < math.prod(a.shape[i] for i in axes) <= most
        if rest or more or not is_short or a.dtype.kind not in kinds:
            return whole(a, axis, *rest, keepdims=keepdims, **more)
        result = reduce(combine, _entries(a, axes))
        return result if keepdims else lax.squeeze(result, axes)

    return reduced


_sum = _reduction(jnp.sum, lax.add, "fc")
_max, _min = _reduction(jnp.max, lax.max, "f"), _reduction(jnp.min, lax.min, "f")


def _inexact(a: Any) -> Any:
    return a if a.dtype.kind in "fc" else a.astype(available(float))


def _mean(a: Any, axis: Any = None, *rest: Any, **more: Any) -> Any:
    if rest or more.keys() - {"keepdims", "dtype"}:
        return jnp.mean(_inexact(a), axis, *rest, **more)
    a = a.astype(available(more.pop("dtype", None) or a.dtype))
    return _sum(_inexact(a), axis, **more) / math.prod(a.shape[i] for i in _axes(a, axis))


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _sum((a != 0).astype(available(float)), axis, keepdims=keepdims).astype(available(int))


def _vdot(a: Any, b: Any) -> Any:
    if a.shape != b.shape:
        a, b = a.ravel(), b.ravel()
    terms = jnp.multiply(a.conj() if a.dtype.kind == "c" else a, b)
    if terms.ndim < 2 or not _SMALL_ARRAY < terms.size < _LONG_SUM:
        return _sum(terms)
    folds = max(n for n in range(1, _FOLDS + 1) if not terms.size % n)
    return reduce(lax.add, jnp.split(terms.ravel(), folds)).sum()


def _product(whole: Any, a: Any, b: Any) -> Any:
    """For ``dot`` and ``matmul``, which agree on a matrix or a vector times a vector."""
    fits = np.ndim(b) == 1 and np.shape(a)[-1:] == b.shape
    if fits and (a.ndim == 1 or len(b) <= _FEW_ENTRIES):
        return _sum(jnp.multiply(a, b.reshape(*[1] * (a.ndim - 1), -1)), -1)
    return whole(a, b)


def sparse_product(A: Any, x: Any) -> Any:
    """``A @ x`` for one of SciPy's matrices. It was measured as quicker than JAX's own formats."""
    if A.shape[1] != len(x):
        raise ValueError(f"a matrix of shape {A.shape} cannot multiply one of shape {x.shape}.")
    entries, trusted = A.tocoo(), {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    weights = entries.data.reshape(-1, *[1] * (x.ndim - 1))
    kind = available(np.result_type(A.dtype, x.dtype))
    terms = jnp.asarray(weights, kind) * x.at[entries.col].get(**trusted)
    return jnp.zeros((A.shape[0], *x.shape[1:]), kind).at[entries.row].add(terms, **trusted)


def _sqrt_slope(point: tuple[Any], move: tuple[Any]) -> tuple[Any, Any]:
    """It is taken as 0 at 0, so that a length of 0 leaves no NaN in a gradient."""
    root = _sqrt(*point)
    return root, move[0] * jnp.where(root == 0, 0, 0.5 / jnp.where(root == 0, 1, root))


_sqrt: Any = jax.custom_jvp(lambda a: jnp.sqrt(a))
_sqrt.defjvp(_sqrt_slope)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is None or ord == "fro" or (ord == 2 and len(_axes(x, axis)) == 1):
        return _sqrt(_sum(_inexact((x.conj() * x).real), axis, keepdims=keepdims))
    return jnp.linalg.norm(x, ord, axis, keepdims)


def _svd(a: Any, *rest: Any, **options: Any) -> Any:
    """LAPACK may never return from a matrix that is not finite. The result is then NaN."""
    is_finite = jnp.isfinite(a).all()
    found = jnp.linalg.svd(jnp.where(is_finite, a, 0), *rest, **options)
    return jax.tree.map(lambda part: jnp.where(is_finite, part, jnp.nan), found)


def _eigh(a: Any, UPLO: str = "L") -> Any:
    """NumPy reads one triangle, where JAX takes the mean of both."""
    half = jnp.tril(a, -1) if UPLO == "L" else jnp.triu(a, 1)
    diagonal = jnp.where(jnp.eye(a.shape[-1], dtype=bool), a, 0)
    return jnp.linalg.eigh(half + half.mT.conj() + diagonal)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    """A point at a bound keeps its whole gradient. JAX's ``clip`` would halve it."""
    low, high = bounds.get("min", a_min), bounds.get("max", a_max)
    a = a if low is None else jnp.where(a < low, low, a)
    return a if high is None else jnp.where(a > high, high, a)


def assigned(a: Any, index: Any, values: Any) -> Any:
    """A copy of ``a`` after ``a[index] = values``."""
    is_mask = isinstance(index, np.ndarray) and index.dtype == bool
    if is_mask and not isinstance(values, jax.core.Tracer):
        spread, mask = np.zeros(a.shape, a.dtype), np.zeros(a.shape, bool)
        spread[index], mask[index] = values, True  # both are data, so that is done only once
        return jnp.where(mask, spread, a)
    parts = index if isinstance(index, tuple) else (index,)
    if not all(type(i) is int or (type(i) is slice and i.step in (None, 1)) for i in parts):
        return a.at[index].set(values)
    parts += (slice(None),) * (a.ndim - len(parts))
    spans = [range(n)[i] for n, i in zip(a.shape, parts, strict=True)]
    shape = [len(span) for span in spans if isinstance(span, range)]
    block = jnp.broadcast_to(values, np.broadcast_shapes(values.shape, shape))
    spans = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
    return _with_block(a, block.reshape(list(map(len, spans))), spans, 0) if block.size else a


def _with_block(a: Any, block: Any, spans: list[range], axis: int) -> Any:
    """It is joined to the rest, which XLA does on all its threads. An update takes only one."""
    if axis == a.ndim:
        return block
    ends = 0, spans[axis].start, spans[axis].stop, a.shape[axis]
    before, inside, after = (lax.slice_in_dim(a, *pair, axis=axis) for pair in pairwise(ends))
    parts = before, _with_block(inside, block, spans, axis + 1), after
    return lax.concatenate([part for part in parts if part.size], axis)


_WRITTEN_HERE: dict[Any, Callable[..., Any]] = {
    np.sum: _sum,
    np.max: _max,
    np.amax: _max,
    np.min: _min,
    np.amin: _min,
    np.any: _reduction(jnp.any, lax.bitwise_or, "b"),
    np.all: _reduction(jnp.all, lax.bitwise_and, "b"),
    np.mean: _mean,
    np.count_nonzero: _count_nonzero,
    np.vdot: _vdot,
    np.dot: partial(_product, jnp.dot),
    np.matmul: partial(_product, jnp.matmul),
    np.sqrt: _sqrt,
    np.clip: _clip,
    np.linalg.norm: _norm,
    np.linalg.svd: _svd,
    np.linalg.eigh: _eigh,
    np.linalg.eigvalsh: lambda a, UPLO="L": _eigh(a, UPLO)[0],
    np.partition: lambda a, kth, axis=-1: jnp.sort(a, axis),
    np.argpartition: lambda a, kth, axis=-1: jnp.argsort(a, axis),
    # NumPy writes the result of each of these into its first argument.
    np.copyto: lambda dst, src, where=True: jnp.where(where, src, dst),
    np.putmask: lambda a, mask, values: jnp.where(mask, values, a),
    np.put: partial(jnp.put, inplace=False),
    np.fill_diagonal: partial(jnp.fill_diagonal, inplace=False),
    np.put_along_axis: partial(jnp.put_along_axis, inplace=False),
}
WRITING = {np.copyto, np.putmask, np.put, np.fill_diagonal, np.put_along_axis}
