"""The base of operators that change how another operator is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..arrays import Array
from ..values import immutable
from .algebra import Operator
from .guarantee import Guarantee, as_guarantee


@immutable
class Wrapper(Operator):
    """One factor, with the solutions, the guarantee and the shadow of ``op``."""

    op: Operator

    @property
    def guarantee(self) -> Guarantee:
        return as_guarantee(self.op.guarantee)

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return (self.op,)

    def _map(self, change: Callable[[Operator], Operator]) -> Operator:
        return self._with(op=change(self.op))

    def _branches(self, x: Array) -> Sequence[Operator]:
        return self._parts

    @property
    def _jumps(self) -> bool:
        return True

    def _steady(self) -> Operator | None:
        return self.op._steady()
