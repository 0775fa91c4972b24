"""Loops and returns to Python inside compiled code, on JAX's arrays."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..stand_ins import CannotCompile


def like_start(values: Any, start: Any) -> Any:
    """What a loop carries has to keep its types."""

    def cast(new: Any, old: Any) -> Any:
        if jnp.iscomplexobj(new) and not jnp.iscomplexobj(old):
            raise CannotCompile("turns a real point into a complex one. Give it a complex start.")
        return jnp.asarray(new).astype(old.dtype)

    return jax.tree.map(cast, values, start)


def repeated(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], start: Any) -> Any:
    """``while goes_on(value): value = step(value)``."""
    start = jax.tree.map(lambda value: jnp.asarray(value, jnp.result_type(value)), start)
    return lax.while_loop(goes_on, lambda value: like_start(step(value), start), start)


def newton_root(newton: Callable[[Any], tuple[Any, Any]], start: float, most: int) -> Any:
    """No gradient passes through the search. One more step from its end has that of the root."""

    def step(now: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        following, will_do = lax.stop_gradient(newton(now[0]))
        return jnp.where(will_do, now[0], following), will_do, now[2] + 1

    root = repeated(lambda now: ~now[1] & (now[2] < most), step, (start, False, 0))[0]
    beyond = newton(root)[0]
    return root + (beyond - lax.stop_gradient(beyond))


def in_python(function: Callable[[Any], Any], x: Any, like: Any) -> Any:
    """``function(x)`` by NumPy, for a result of this shape and type. It is NaN unless x is finite.

    JAX's own threads may be at single precision, so the numbers travel as their bits.
    """
    dtype, shape = np.dtype(like.dtype), like.shape

    def on_bits(bits: Any) -> Any:
        point = np.array(bits, order="C").ravel().view(dtype).reshape(shape)
        image = function(point) if np.isfinite(point).all() else point * np.nan
        return np.ascontiguousarray(image, dtype).view(np.uint32).reshape(bits.shape)

    x = x.astype(dtype)
    parts = jnp.stack([x.real, x.imag], axis=-1) if dtype.kind == "c" else x
    bits = lax.bitcast_convert_type(parts, np.uint32)
    found = jax.pure_callback(on_bits, bits, bits, vmap_method="sequential")
    found = lax.bitcast_convert_type(found, parts.dtype)
    return lax.complex(found[..., 0], found[..., 1]) if dtype.kind == "c" else found
