"""How the copies of a point lie in one iterate. Inside a step they are a tuple of views."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Shape
from ..inputs import as_array
from ..values import Value, immutable


@immutable
class Layout(Value):
    """One copy is the point itself, and several are stacked. Those of unlike spaces are packed."""

    count: int
    point: Shape | None  # the shape of an ordinary point, if that is known
    shapes: tuple[Shape, ...] | None = None  # with linear maps, those of the copies and the calls
    primal: tuple[bool, ...] = ()  # if packed, which copies lie in the space of an ordinary point
    is_flexible: bool = False  # whether only the size of an ordinary point is fixed
    by_copy: bool = True  # whether the parts take single copies, and not the whole stack

    @property
    def is_packed(self) -> bool:
        """Whether the copies lie end to end in one vector."""
        return bool(self.primal)

    def iterate_shape(self, point: Shape) -> Shape:
        """The shape of an iterate, for an ordinary point of this shape."""
        if self.is_packed:
            return (self.places[-1][0].stop,)
        return (self.count, *point) if self.count > 1 else point

    @cached_property
    def places(self) -> list[tuple[Any, Shape | None]]:
        """The index of each copy in an iterate, and the shape that it must then be given."""
        if not self.is_packed:
            return [(j, None) for j in range(self.count)] if self.count > 1 else [(..., None)]
        shapes = (self.shapes or ())[: self.count]
        ends = itertools.pairwise([0, *itertools.accumulate(map(math.prod, shapes))])
        pieces = zip(itertools.starmap(slice, ends), shapes, strict=True)
        return [(at, shape if len(shape) > 1 else None) for at, shape in pieces]

    def split(self, z: Array) -> tuple[Array, ...]:
        """Views of the copies."""
        return tuple(z[at] if shape is None else z[at].reshape(shape) for at, shape in self.places)

    def lifted(self, x: Array) -> Array:
        """The iterate with x in the copies of its own space, and 0 in the others."""
        z = np.zeros_like(x, order="C", shape=self.iterate_shape(x.shape))
        for copy, is_primal in zip(self.split(z), self.primal or [True] * self.count, strict=True):
            if is_primal:
                copy[...] = x.reshape(copy.shape)
        return z

    def packed(self, points: Sequence[ArrayLike]) -> Array:
        """The iterate that holds a caller's copies. A number fills its copy."""
        if len(points) != self.count:
            raise ValueError(
                f"pack needs a point for each of {self.count} copies, but got {len(points)}."
            )
        given = [as_array(point, f"Copy {j}") for j, point in enumerate(points)]
        shaped = [point for point in given if point.ndim]
        shape = self.point or next((point.shape for point in shaped), None)
        if shape is None:
            raise ValueError("pack needs one copy that is an array, to know their shape.")
        kinds = [point if point.ndim or not shaped else point.item() for point in given]
        z = np.empty(self.iterate_shape(shape), np.result_type(*kinds))
        for j, (copy, point) in enumerate(zip(self.split(z), given, strict=True)):
            is_flat = self.is_packed and 1 in (point.ndim, copy.ndim) and point.size == copy.size
            if point.ndim and point.shape != copy.shape and not is_flat:
                raise ValueError(f"Copy {j} has shape {point.shape}, but needs shape {copy.shape}.")
            copy[...] = point.reshape(copy.shape) if point.ndim else point
        return z
