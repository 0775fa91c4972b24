"""Gearhart–Koshy acceleration for any operator."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import attrs

from ..arrays import Array
from ..boundary import checked
from ..errors import GuaranteeWarning, warn
from ..inputs import as_count
from ..iteration.reading import Reading
from ..kernels.rows import Sweep
from ..operators.algebra import Operator, as_operator
from ..operators.blending import Results
from ..operators.guarantee import Guarantee, measure
from ..operators.wrapper import Wrapper
from ..values import immutable
from .guard import GuardedRun, one_cut, usable


@immutable
class Accelerate(Wrapper):
    """Step to the nearest point that the decrease of ``op`` allows a solution to be.

    With ``memory=1`` that is ``x + t (Tx − x)`` for ``t = 1/2 + g / (2 ‖Tx − x‖²)``: on affine
    sets, the exact line search towards the solution. There the limit is the fixed point nearest
    to the start; on convex sets it is only some fixed point.

    Parameters
    ----------
    op : Operator
    memory : int or None
        How many cuts a run projects onto at once. None keeps as many as fit in 256 MiB.
        As a factor of another expression the operator has no state, and uses one cut.
    warm_start : bool, optional
        Begin a run at ``op(x0)``. By default, if ``op`` is symmetric and has several factors.

    Warns
    -----
    GuaranteeWarning
        If ``op`` has no guarantee. The steps are then a heuristic.

    Examples
    --------
    >>> sweep = Kaczmarz([[1, 0], [1, 1]], [1, 3])
    >>> Accelerate(sweep)([0, 0])
    array([1.6, 0.8])
    >>> Accelerate(sweep, memory=2).solve([0, 0]).iterations
    2
    """

    memory: int | None = attrs.field(default=1, kw_only=True)
    warm_start: bool | None = attrs.field(default=None, kw_only=True)

    def __init__(
        self, op: Operator, memory: int | None = 1, warm_start: bool | None = None
    ) -> None:
        if warm_start not in (None, True, False):
            raise TypeError(f"warm_start must be True, False or None, but got {warm_start!r}.")
        self._store(op=as_operator(op, "op"), warm_start=warm_start)
        self._store(memory=None if memory is None else as_count(memory, "memory", minimum=1))
        if self.guarantee is Guarantee.NONE:
            warn(
                f"{_culprit(op)!r} has no guarantee, so accelerating it is a heuristic. "
                "A guarantee needs convex sets, weights that sum to 1, and negative weights on "
                "exact parts only.",
                GuaranteeWarning,
            )

    @checked
    def apply(self, x: Array) -> tuple[Array, float]:
        """The projection of ``x`` onto the cut, and the squared length of that step."""
        return self._merge(x, [self._inner(x)])

    @cached_property
    def _inner(self) -> Sweep:
        return self.op._applier()

    def _merge(self, x: Array, results: Results) -> tuple[Array, float]:
        ((point, decrease),) = results
        d, guarantee = point - x, self.guarantee
        reading = measure(x, d, decrease, guarantee, 0)
        gamma = (decrease + reading.move * reading.move) / 2
        if not usable(gamma, reading, guarantee):
            return point, decrease
        length = one_cut(d, gamma, reading.move) * reading.move
        return x + d, length * length

    def _stream(self, x: Array) -> Iterator[Reading]:
        op = self.op
        warm = self.warm_start
        if warm is None:
            warm = len(op.factors) > 1 and op.is_symmetric
        run = GuardedRun(op._for_run(), self.guarantee, self.memory)
        readings = run.readings(run.apply(x)[0], run.cost) if warm else run.readings(x)
        del x
        yield from readings

    @property
    def _patience(self) -> float:
        # Without memory each step gains on the solution, unless noise makes the run wander.
        return 10 if self.memory == 1 else 0


def _culprit(op: Operator) -> Operator:
    """The innermost part that has no guarantee."""
    return next((_culprit(part) for part in op._parts if part.guarantee is Guarantee.NONE), op)
