"""Operators that draw random numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..boundary import checked
from ..inputs import Seed, as_generator
from ..kernels.rows import Sweep
from ..values import immutable
from .algebra import Compose, Operator, as_operator
from .stacking import Shuffler, in_turn
from .wrapper import Wrapper


class Random(Operator):
    """An operator with an ``rng``. A seed starts each run afresh; a generator goes on."""

    rng: Seed | None

    @cached_property
    def _generator(self) -> np.random.Generator:
        return as_generator(self.rng)

    def _generators(self) -> Iterator[object]:
        if self._varies:
            yield self._generator.bit_generator
        yield from super()._generators()

    def _for_run(self) -> Operator:
        if not self._varies:
            return self
        twin = object.__new__(type(self))  # it shares the set-up, but not the generator
        twin._store(**vars(super()._for_run()) | {"_generator": as_generator(self.rng)})
        return twin


@immutable
class Shuffle(Random, Wrapper):
    """The factors of a composition, in a new random order at each application.

    Parameters
    ----------
    op : Operator
    rng : None, int or numpy.random.Generator
        With a seed, every run of the operator is the same.

    Examples
    --------
    >>> Q = P(Hyperplane([1, 1], 3)) @ P(Hyperplane([1, 0], 1))
    >>> Shuffle(Q, rng=0).solve([0, 0]).x.round(6)
    array([1., 2.])
    """

    rng: Seed | None

    def __init__(self, op: Operator, *, rng: Seed | None = None) -> None:
        as_generator(rng)
        self._store(op=as_operator(op, "op"), rng=rng)

    @checked
    def apply(self, x: Array) -> tuple[Array, float]:
        """The point, and the sum of the factors' decreases."""
        return self._shuffled(x, self._generator)

    @cached_property
    def _shuffled(self) -> Shuffler:
        if (own := self.op._shuffler()) is not None:
            return own
        appliers: list[Sweep] = [factor._applier() for factor in self.op.factors]
        return lambda x, rng: in_turn([appliers[i] for i in rng.permutation(len(appliers))], x)

    def _branches(self, x: Array) -> Sequence[Operator]:
        factors = self.op.factors
        return [Compose(factors[int(i)] for i in self._generator.permutation(len(factors)))]

    def __repr__(self) -> str:
        return f"Shuffle({self.op!r})"

    @property
    def _varies(self) -> bool:
        return True
