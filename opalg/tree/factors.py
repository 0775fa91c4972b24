"""Sequences of factors, which a sweep over many rows makes only when they are asked for."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Any

from ..values import abridged, same


class LazyFactors(Sequence[Any]):
    """Factors that are made only when asked for. Equal to the tuple of them."""

    def __init__(self, count: int, make: Callable[[int], Any]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        return self._make(chosen) if isinstance(chosen, int) else tuple(map(self._make, chosen))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple | LazyFactors):
            return NotImplemented
        return same_factors(self, other)

    def __repr__(self) -> str:
        return f"({abridged(self, ', ', repr)})"


def same_factors(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Equality that stops making lazy factors at the first difference."""
    return len(first) == len(second) and all(map(same, first, second))


def joined(sequences: Iterable[Sequence[Any]]) -> Sequence[Any]:
    """One sequence after another: a tuple, unless one of them is lazy."""
    pieces = list(sequences)
    if not any(isinstance(piece, LazyFactors) for piece in pieces):
        return tuple(factor for piece in pieces for factor in piece)
    starts = list(accumulate(map(len, pieces), initial=0))

    def make(i: int) -> Any:
        piece = bisect_right(starts, i) - 1
        return pieces[piece][i - starts[piece]]

    return LazyFactors(starts[-1], make)
