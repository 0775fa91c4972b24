"""The α with T = (1 − α) I + α N for a nonexpansive N, exactly; infinity if none is known."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from ...schemes.averaged import Proof, prove_averaged
from ...schemes.model import ZERO, Kind
from ...schemes.scheme import Scheme
from ...values import remembered
from ..node import Node, facts, is_native, question
from .unfolding import unfold, unfolded

Alpha: TypeAlias = Fraction | float  # the only float is infinity
FirmForm: TypeAlias = tuple[Fraction, Fraction]  # a and b, in a I + b J

_SHORT = 12  # a tree with more calls is left to the calculus
_GRID = 2**200  # long sums are rounded up to this, or their denominators would grow without end


class Derivation(NamedTuple):
    """A proof, with the scheme of firmly nonexpansive calls that it is about."""

    proof: Proof
    scheme: Scheme
    calls: Sequence[Node]
    forms: Sequence[FirmForm]  # empty if a call has none


@remembered
def alpha(op: Node) -> Alpha:
    """By the calculus, or where that fails, by the multipliers of the whole tree."""
    quick = by_calculus(op)
    whole = None if quick < 1 else derivation(op)
    return quick if whole is None else min(quick, whole.proof.alpha)


def decrease_factor(op: Node) -> float:
    """ρ, for the decrease ρ ‖Tx − x‖² that holds for every fixed point; 1 if there is none."""
    return float(1 / a - 1) if 0 < (a := alpha(op)) <= 1 else 1.0


@question(remember=True, native=True)
def by_calculus(op: Node) -> Alpha:
    """From those of the parts, in linear time."""
    own = facts(op).alpha
    return math.inf if own is None or not is_native(op) else own()


@question(remember=True, native=True)
def derivation(op: Node) -> Derivation | None:
    """The proof for a short tree of sums and compositions, as one scheme."""
    whole = unfolded(op, unfold, 1, _SHORT)
    return None if whole is None or whole.calls[0] is op else derive(*whole)


def derive(scheme: Scheme, calls: Sequence[Node], *, any_weights: bool = False) -> Derivation:
    """The proof for a scheme whose calls are these operators."""
    forms = list(filter(None, map(_firm_form, calls)))
    if len(forms) < len(calls):
        obstacle = "it is not known to be averaged in the plain norm"
        return Derivation(Proof(None, obstacle=obstacle), scheme, calls, [])
    affine = [(M := facts(call).set) is not None and M.is_affine for call in calls]
    firm = scheme.firmed(forms)
    return Derivation(prove_averaged(firm, affine, any_weights=any_weights), firm, calls, forms)


def _firm_form(op: Node) -> FirmForm | None:
    """A convex gradient is its Lipschitz constant times a firmly nonexpansive map."""
    role = facts(op).role if is_native(op) else None
    if role is not None and role.kind is Kind.FORWARD and role.function and role.lipschitz:
        return ZERO, role.lipschitz
    a = alpha(op)
    return (1 - 2 * a, 2 * a) if isinstance(a, Fraction) else None


def upper_sum(terms: Iterable[Alpha]) -> Fraction:
    """The sum of finite terms, or if that is too long a fraction, a little more."""
    total = ZERO
    for term in terms:
        total += Fraction(term)
        if total.denominator > _GRID:
            total = Fraction(math.ceil(total * _GRID), _GRID)
    return total
