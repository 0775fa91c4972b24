"""The base of operators that change how another operator is used."""

from ..arrays import Move
from ..tree.building import Change, tree_of
from ..tree.nodes import Lowering, Node, WrapperNode
from ..values import immutable, replaced
from .algebra import BuiltInOperator, Operator


@immutable
class Wrapper(BuiltInOperator):
    """One factor, with the solutions, the guarantee and the shadow of ``op``.

    Write ``_step`` to change a step, and ``_iteration`` to give a run a memory.
    """

    op: Operator

    def _step(self, lower: Lowering) -> Move:
        """Its function as a factor, given the way to that of any other operator."""
        return lower(self.op)

    def _node(self) -> Node:
        return WrapperNode(op=self, parts=(tree_of(self.op),), step=self._step)

    def _rebuild(self, change: Change) -> Operator:
        return replaced(self, op=change(self.op))
