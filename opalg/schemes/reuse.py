"""Calls that need not be made, because this step or the last has made them."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.linalg.sums import WeightedSum
from .exact import substituted
from .packing import Split
from .scheme import Scheme

Keys = Sequence[int | None]  # calls with one key give equal results for equal arguments

_GLANCE = 16  # entries that are compared before all are


def repeats(scheme: Scheme, keys: Keys) -> list[int | None]:
    """For each call, the entry of v from an earlier call that it repeats, or None."""
    first: dict[object, int] = {}
    found = []
    for i, (key, row) in enumerate(zip(keys, scheme.arguments, strict=True), scheme.copies):
        entry = i if key is None else first.setdefault((key, frozenset(row.items())), i)
        found.append(None if entry == i else entry)
    return found


class Carried:
    """The results of one step that the next would work out again, such as K x⁺.

    They are used only on the very array that the step gave, if the copies in question are as then.
    """

    def __init__(self, scheme: Scheme, keys: Keys) -> None:
        n, self.sources = scheme.copies, dict[int, int]()
        keyed = [(i, row) for i, row in enumerate(scheme.arguments) if keys[i] is not None]
        for i, row in keyed:
            if all(j < n and WeightedSum(scheme.image[j]).alone is not None for j in row):
                following = substituted(row, scheme.image)
                for k, other in keyed:
                    if (keys[k], other) == (keys[i], following):
                        self.sources[n + i] = n + k
        read = {j for i in self.sources for j in scheme.arguments[i - n]}
        self.copies = {j: next(iter(scheme.image[j])) for j in read}
        self.last: tuple[Callable[[], Any], dict[int, Array], dict[int, Array]] | None = None

    def keep(self, image: Array, v: Sequence[Array]) -> None:
        results = {i: v[k] for i, k in self.sources.items()}
        points = {j: v[k] if v[k].base is None else v[k].copy() for j, k in self.copies.items()}
        self.last = weakref.ref(image), results, points

    def results(self, z: Array, split: Split) -> dict[int, Array] | None:
        if (last := self.last) is None or last[0]() is not z:
            return None
        copies = split(z)
        for j, point in last[2].items():
            if (point.flat[:_GLANCE] != copies[j].flat[:_GLANCE]).any():
                return None
            if point.size > _GLANCE and not np.array_equal(point, copies[j]):
                return None
        return last[1]


def spared_calls(scheme: Scheme, keys: Keys) -> set[int]:
    """Those that need not be made, as this step or the last has made them."""
    again = {i for i, entry in enumerate(repeats(scheme, keys)) if entry is not None}
    return again | {j - scheme.copies for j in Carried(scheme, keys).sources}
