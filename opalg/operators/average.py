"""The weighted mean of operators, on one thread or several."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, partial

import attrs
from numpy.typing import ArrayLike

from ..arrays import Array
from ..inputs import as_count, as_real
from ..kernels.threads import in_order
from ..values import brief, immutable
from .algebra import Combination, Operator, as_operators
from .blending import Results


@immutable
class Average(Combination):
    """The weighted mean of operators.

    Parameters
    ----------
    ops : iterable of Operator
    weights : array_like, optional
        One non-negative number each, scaled to sum to 1. Equal by default.
    workers : int, optional
        Evaluate the parts on this many threads, with BLAS held to one thread meanwhile.
        The bits of the result do not depend on the number. It needs the ``fast`` extra.

    Examples
    --------
    >>> Average([P(Hyperplane([1, 0], 2)), P(Hyperplane([0, 1], 4))])([0, 0])
    array([1., 2.])
    """

    workers: int | None = attrs.field(eq=False)

    def __init__(
        self,
        ops: Iterable[Operator],
        weights: ArrayLike | None = None,
        *,
        workers: int | None = None,
    ) -> None:
        parts = as_operators(ops, "ops")
        self._store_terms(zip(as_shares(weights, len(parts)), parts, strict=True))
        self._store(workers=None if workers is None else as_count(workers, "workers", minimum=1))

    @property
    def ops(self) -> tuple[Operator, ...]:
        """The operators."""
        return tuple(op for _, op in self._weighted)

    @property
    def weights(self) -> tuple[float, ...]:
        """Their weights, which sum to 1."""
        return tuple(weight for weight, _ in self._weighted)

    @property
    def _joins_terms(self) -> bool:
        return False  # comparing large sweeps would read them whole

    def _evaluate(self, x: Array) -> Results:
        if self.workers is None:
            return super()._evaluate(x)
        # Random parts may share a generator, and then must draw from it in turn.
        workers = 1 if self._shares_a_generator else self.workers
        return in_order((partial(apply, x) for apply in self._appliers), workers)

    @cached_property
    def _shares_a_generator(self) -> bool:
        sources = [id(source) for part in self._parts for source in part._generators()]
        return len(set(sources)) < len(sources)

    def __repr__(self) -> str:
        weights = f", {brief(self.weights)}" if len(set(self.weights)) > 1 else ""
        workers = f", workers={self.workers}" if self.workers else ""
        return f"Average({brief(self.ops)}{weights}{workers})"

    def _latex(self) -> str:
        return rf"\left({super()._latex()}\right)"


def as_shares(weights: ArrayLike | None, count: int) -> list[float]:
    """The weights of a mean."""
    if weights is None:
        return [1 / count] * count
    given = as_real(weights, "weights")
    if given.shape != (count,):
        raise ValueError(f"weights has shape {given.shape}, but there are {count} operators.")
    if given.min() < 0 or not given.any():
        raise ValueError(
            f"weights must be non-negative and not all 0, but got {brief(given)}. "
            "Write other combinations with + and -."
        )
    total = math.fsum(given.tolist())
    return [weight / total for weight in given.tolist()]
