"""An operator followed by its mirror image."""

from typing import Any

import attrs

from ..tree.building import Change, declared_tree, tree_of
from ..tree.nodes import SequenceNode
from ..tree.printing import printed
from ..tree.shapes import shape_of
from ..values import immutable, same
from .algebra import Compose, Operator, as_operator, links
from .kaczmarz import Kaczmarz, reordered, sweep_of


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
            back = _after(back[0], there[-1]) + back[1:]
        self._store(op=op, _links=there + back, _shape=shape_of(tree_of(op)))

    def reversed(self) -> Operator:
        return self

    def _rebuild(self, change: Change) -> Operator:
        return Symmetrise(change(self.op))

    def _node(self, **stated: Any) -> SequenceNode:
        return super()._node(latex=lambda: printed(declared_tree(self), tex=True), **stated)

    def __repr__(self) -> str:
        return f"Symmetrise({self.op!r})"


def _opened(op: Operator) -> tuple[Operator, ...]:
    """The parts of a composition, with symmetrised ones opened too."""
    nested = (
        [link.op for link in declared_tree(part).parts] if isinstance(part, Symmetrise) else [part]
        for part in links(op)
    )
    return tuple(part for group in nested for part in group)


def _after(op: Operator, last: Operator) -> tuple[Operator, ...]:
    """What is left of ``op`` to do once ``last`` has been applied."""
    if isinstance(op, Kaczmarz) and isinstance(last, Kaczmarz):
        second, first = sweep_of(op), sweep_of(last)
        exact = second.system is first.system and second.relaxation == 1 and not second.varies
        if exact and len(second.order) and second.order[0] == first.order[-1]:
            return (reordered(op, second.order[1:]),)
    return () if tree_of(op).traits.set is not None and same(op, last) else (op,)


Symmetrize = Symmetrise
