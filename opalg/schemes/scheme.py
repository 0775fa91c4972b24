"""The coefficients of a splitting, as fractions."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from .exact import ONE, Number, Vector, combined, minus, substituted


class Scheme(NamedTuple):
    """With v = (z, x), call i gives ``x[i]`` from ``arguments[i] · v``, and Tz is ``image · v``."""

    arguments: tuple[Vector, ...]
    image: tuple[Vector, ...]

    @property
    def copies(self) -> int:
        return len(self.image)

    @property
    def size(self) -> int:
        """The length of v."""
        return len(self.image) + len(self.arguments)

    @property
    def results(self) -> list[Vector]:
        """The rows that pick x out of v."""
        return [{j: ONE} for j in range(self.copies, self.size)]

    @property
    def moves(self) -> list[Vector]:
        """The rows of d = Tz − z."""
        return [minus(row, {j: ONE}) for j, row in enumerate(self.image)]

    @property
    def offsets(self) -> list[Vector]:
        """The rows of u − x, from each result to its argument."""
        return list(map(minus, self.arguments, self.results))

    def firmed(self, forms: Sequence[tuple[Number, Number]]) -> Scheme:
        """In terms of the firmly nonexpansive J of each call, which is a I + b J."""
        v: list[Vector] = [{j: ONE} for j in range(self.copies)]
        arguments = []
        for row, (a, b) in zip(self.arguments, forms, strict=True):
            arguments.append(substituted(row, v))
            v.append(combined((a, arguments[-1]), (b, {len(v): ONE})))
        return Scheme(tuple(arguments), tuple(substituted(row, v) for row in self.image))

    def unfirmed(self, forms: Sequence[tuple[Number, Number]]) -> tuple[Scheme, list[Vector]]:
        """The inverse of ``firmed``, and each entry of the firm v as a row of the other."""
        v: list[Vector] = [{j: ONE} for j in range(self.copies)]
        arguments = []
        for row, (a, b) in zip(self.arguments, forms, strict=True):
            arguments.append(substituted(row, v))
            v.append(combined((-a * ONE / b, arguments[-1]), (ONE / b, {len(v): ONE})))
        return Scheme(tuple(arguments), tuple(substituted(row, v) for row in self.image)), v

    def in_units(self, units: Sequence[Fraction]) -> Scheme:
        """In terms of ``v[j] / units[j]``. A call's argument has the unit of its result."""
        rows = tuple(
            {j: weight * units[j] / units[i] for j, weight in row.items()}
            for i, row in enumerate(self.image + self.arguments)
        )
        return Scheme(rows[self.copies :], rows[: self.copies])

    def transposed(self, scales: Sequence[Fraction]) -> Scheme:
        """The calls backwards, each over its scale: on symmetric linear parts, the adjoint."""
        n, last = self.copies, self.size - 1
        place = [*range(n), *range(last, n - 1, -1)]
        scale = [*[ONE] * n, *scales]
        rows: list[Vector] = [{} for _ in place]
        for i, row in enumerate(self.image + self.arguments):
            for j, weight in row.items():
                rows[place[j]][place[i]] = weight * scale[i] / scale[j]
        return Scheme(tuple(rows[n:]), tuple(rows[:n]))
