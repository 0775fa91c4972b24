"""The method that ``certify`` is asked about, as the models to prove and to refute."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ...acceleration.momentum import Inertial
from ...operators.algebra import Operator
from ...operators.linear import Linear
from ...schemes.coefficients import fraction, has_symbols
from ...schemes.exact import ONE, Vector, combined, substituted
from ...schemes.inclusion import separated
from ...schemes.model import Kind, Model, Role
from ...schemes.scheme import Scheme
from ...schemes.spaces import modelled
from ...schemes.symbolic import Symbolic
from ...tree.building import tree_of
from ...tree.modelling import inclusion_of, model_of
from ...tree.problem import names_in_proofs
from ...tree.properties import misused_value, with_inexact_adjoint

# If μ = L the interpolation inequality divides by 0. A smaller μ is true as well.
_NEARLY_ALL = Fraction(999, 1000)


class Statement(NamedTuple):
    """A proof may take calls to one operator as unrelated. A counterexample may not."""

    to_prove: Model
    to_refute: Model
    leaves: Sequence[Any]
    step: Scheme  # without the inertia
    inertia: float | None
    names: Sequence[str]  # of the part in each call


def statement(op: Operator) -> Statement | None:
    """None if it changes from step to step, is too long, or has a part of no known class."""
    inertia = None
    if type(op) is Inertial and isinstance(op.weight, float | Symbolic):
        inertia = op.weight
        op = op.op
    if misused_value(node := tree_of(op)) is not None or (found := model_of(node)) is None:
        return None
    if with_inexact_adjoint(node) is not None:
        return None
    model, leaves = found.model, [leaf.op for leaf in found.leaves]
    roles = tuple(map(with_norm, model.roles, leaves))
    whole = model._replace(roles=roles)
    if inertia is not None:
        whole = modelled(with_inertia(model.scheme, inertia), roles, model.numbers)
    # Calls to one operator have one solution to compare with only if they agree at a fixed point.
    solved = inclusion_of(node)
    apart = separated(model, Kind.RESOLVENT, Kind.FORWARD) if solved is None else solved.model
    to_prove = whole._replace(numbers=apart.numbers, roles=tuple(map(with_room, roles)))
    names = names_in_proofs(model, found.leaves, found.labels)
    return Statement(to_prove, whole, leaves, model.scheme, inertia, names)


def with_norm(role: Role, part: Operator) -> Role:
    """That of a linear map is worked out only for a proof."""
    return role._replace(lipschitz=fraction(part.norm or 1.0)) if isinstance(part, Linear) else role


def with_room(role: Role) -> Role:
    if role.lipschitz is None or not role.function or has_symbols([role.strong / role.lipschitz]):
        return role
    return role._replace(strong=role.lipschitz * min(role.strong / role.lipschitz, _NEARLY_ALL))


def with_inertia(scheme: Scheme, inertia: float) -> Scheme:
    """On z and the z before it: the step is taken from z + w (z − before)."""
    n, w = scheme.copies, fraction(inertia)
    now: list[Vector] = [{j: ONE} for j in range(n)]
    v = [combined((1 + w, now[j]), (-w, {n + j: ONE})) for j in range(n)]
    v += [{n + j: ONE} for j in range(n, scheme.size)]
    arguments = tuple(substituted(row, v) for row in scheme.arguments)
    return Scheme(arguments, (*(substituted(row, v) for row in scheme.image), *now))
