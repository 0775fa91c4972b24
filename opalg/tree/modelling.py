"""A tree as a model: calls to proxes, gradients, monotone maps and linear maps, by class."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ..schemes.inclusion import Inclusion, inclusion
from ..schemes.model import Kind, Model, Role
from ..schemes.spaces import modelled
from ..schemes.symbolic import Symbolic
from ..values import position, remembered
from .averaging import alpha
from .nodes import LeafNode, Node, leaves, role_in
from .shapes import layout_of
from .unfolding import unfolded

MOST_CALLS = 128  # the elimination takes time that grows as their square


class Modelled(NamedTuple):
    """A model, and the leaf in each of its calls."""

    model: Model
    leaves: Sequence[Node]
    labels: Sequence[str]


def model_of(node: Node) -> Modelled | None:
    """None if the tree is too long, or nothing is known of one of its leaves."""
    found = formal_model(node)
    return found if found is not None and all(map(role_of, found.leaves)) else None


@remembered
def formal_model(node: Node) -> Modelled | None:
    """The same, with any projection as a resolvent. It shows a shadow, and proves nothing."""
    layout = layout_of(node)
    copies = layout.count if layout is not None and layout.by_copy else 1
    if (whole := unfolded(node, copies, MOST_CALLS, to_classes=True)) is None:
        return None
    if not all(role_of(call) or call.traits.firm for call in whole.calls):
        return None
    roles = [role_of(call) or Role(Kind.RESOLVENT) for call in whole.calls]
    sources = list(map(source_of, whole.calls))
    numbers = [1 + (position(source, sources) or 0) for source in sources]
    return Modelled(modelled(whole.scheme, roles, numbers), whole.calls, whole.labels)


def is_too_long(node: Node) -> bool:
    """Whether it has too many leaves for a model."""
    return len(list(itertools.islice(leaves(node), MOST_CALLS + 1))) > MOST_CALLS


def role_of(node: Node) -> Role | None:
    """An averaged T is the resolvent of T⁻¹ − I."""
    if (declared := role_in(node)) is not None:
        return declared
    stated = node.formula.alpha if isinstance(node, LeafNode) else None
    if not isinstance(
        a := stated if isinstance(stated, Symbolic) else alpha(node), Fraction | Symbolic
    ):
        return None
    return Role(Kind.RESOLVENT, cocoercive=(1 - 2 * a) / (2 * a) if a else a)


def source_of(node: Node) -> Any:
    """What is equal for two calls to one operator. A map and its adjoint count as one."""
    shared = node.formula.source if isinstance(node, LeafNode) else None
    return node.op if shared is None else shared


def inclusion_of(node: Node) -> Inclusion | None:
    """What the tree solves, if its calls have to be made at one point."""
    return None if model_of(node) is None else formal_inclusion(node)


@remembered
def formal_inclusion(node: Node) -> Inclusion | None:
    """That of the ``formal_model``."""
    found = formal_model(node)
    return None if found is None else inclusion(found.model)
