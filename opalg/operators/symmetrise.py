"""An operator followed by its mirror image."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from ..values import immutable
from .algebra import Compose, Operator, as_operator
from .notation import ATOM


@immutable
class Symmetrise(Compose):
    """``op.reversed() @ op``, with a doubled middle projector kept once.

    ``Symmetrize`` is the same class.

    Examples
    --------
    >>> M1, M2 = Hyperplane([1, 0], 1, name="M1"), Hyperplane([1, 1], 3, name="M2")
    >>> Symmetrise(P(M2) @ P(M1)).factors
    (P(M1), P(M2), P(M1))
    """

    op: Operator = attrs.field(eq=False)

    def __init__(self, op: Operator) -> None:
        there = _opened(as_operator(op, "op"))
        back = _opened(op.reversed())
        if there and back:
            back = back[0]._after(there[-1]) + back[1:]
        self._store(op=op, _operators=there + back, _common_shape=op._shape)

    def reversed(self) -> Operator:
        return self

    def __repr__(self) -> str:
        return f"Symmetrise({self.op!r})"

    @property
    def _binding(self) -> int:
        return ATOM

    @property
    def _chain(self) -> tuple[Operator, ...]:
        return (self,) if self._parts else ()

    def _map(self, change: Callable[[Operator], Operator]) -> Operator:
        return Symmetrise(change(self.op))


def _opened(op: Operator) -> tuple[Operator, ...]:
    """The parts of a composition, with symmetrised ones opened too."""
    nested = (part._parts if isinstance(part, Symmetrise) else (part,) for part in op._chain)
    return tuple(part for parts in nested for part in parts)


Symmetrize = Symmetrise
