"""The problem that a tree solves, in words."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..schemes.inclusion import Summand
from ..schemes.model import Kind, Model, Role, Word
from ..schemes.notation import weighted
from ..schemes.spaces import remoteness
from ..values import remembered
from .building import declared_tree
from .modelling import inclusion_of, model_of
from .nodes import Node, role_in, wrapped
from .properties import seeks_fixed_point

_ALIKE = 1e-6  # steps that agree so nearly are meant as equal, and one is perhaps a float32
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class ProblemText(NamedTuple):
    """The inclusion, what its letters stand for, and a warning if it is not the one meant."""

    text: str
    legend: str
    warning: str


def letters(model: Model) -> dict[int, str]:
    """A letter for each operator, by its number: f and g for functions, h for a smooth one, …"""
    series = {first: _series(first) for first in ("fg", "h", "CD", "A", "B", "K")}
    found: dict[int, str] = {}
    calls = zip(model.numbers, model.roles, model.spaces[model.scheme.copies :], strict=True)
    nearest = min(remoteness(model, space) for space in model.spaces)
    ranges = {space for space in model.spaces if remoteness(model, space) > nearest}

    def place(call: tuple[int, Role, int]) -> tuple[bool, bool, bool]:
        _, role, space = call
        return role.is_linear, role.kind is Kind.FORWARD, role.conjugate or space in ranges

    for n, role, space in sorted(calls, key=place):
        if n not in found:
            found[n] = next(series[_family(role)])
        if found[n] == "f" and space in ranges:  # it is f(x) + g(Kx), also without an f
            found[n] = next(series["fg"])
    return found


def _series(first: str) -> Iterator[str]:
    later = (f"{first[-1]}{k}".translate(_SUBSCRIPTS) for k in itertools.count(2))
    return itertools.chain(first, later)


def _family(role: Role) -> str:
    if role.is_linear:
        return "K"
    if role.kind is Kind.FORWARD:
        return "h" if role.function else "B"
    return "CD" if role.indicator else "fg" if role.function else "A"


def word_text(word: Word, names: dict[int, str]) -> str:
    """A product of linear maps."""
    return "".join(names[abs(letter)] + "ᵀ" * (letter < 0) for letter in word)


@remembered
def problem_of(node: Node) -> ProblemText | None:
    """None if the calls need not be made at one point."""
    while (inside := wrapped(declared_tree(node.op))) is not None:
        node = inside
    found, whole = inclusion_of(node), model_of(node)
    if found is None or whole is None:
        return None
    model, names = found.model, letters(found.model)
    terms = _normalised(found.terms, model)
    text = "0 ∈ " + weighted((term.weight, _term_text(term, model, names)) for term in terms)
    by_number = dict(zip(model.numbers[::-1], whole.leaves[::-1], strict=True))
    legend = "; ".join(_meaning(name, by_number[n]) for n, name in names.items())
    warning = ""
    if any(_is_weighted(term, model) for term in terms):
        warning = (
            f"The steps are unequal, so this solves {text}, and not the problem in which each "
            f"function counts once. Here {legend}. Make the steps agree, unless that is meant."
        )
    return ProblemText(text, legend, warning)


def unequal_steps(node: Node) -> str:
    """The warning for a run, or nothing."""
    found = problem_of(node) if node.parts and seeks_fixed_point(node) else None
    return "" if found is None else found.warning


def _has_weight(term: Summand, model: Model) -> bool:
    """A set has none, and an unknown step hides it."""
    if term.slot is None:
        return False
    role = model.roles[term.slot]
    if role.indicator:  # turned round, it is a support function
        return term.inverse != role.conjugate
    return role.kind is Kind.FORWARD or role.step is not None


def _is_weighted(term: Summand, model: Model) -> bool:
    if term.slot is None:
        return False
    rescaled = term.inverse and not math.isclose(abs(term.scale), 1, rel_tol=_ALIKE)
    return rescaled or (_has_weight(term, model) and term.weight != term.scale)


def _without_hidden_scale(term: Summand, model: Model) -> Summand:
    """The value of a dual prox with no step, or an unknown one, has a direction and no length."""
    if term.slot is None or not term.inverse or model.roles[term.slot].step is not None:
        return term
    return term._replace(scale=term.scale / abs(term.scale))


def _normalised(terms: Sequence[Summand], model: Model) -> list[Summand]:
    """In the usual order, with the weight 1 for the first function, and for what has no weight.

    By the chain rule, a function that counts once at the point c x has the weight c.
    """

    def order(term: Summand) -> tuple[bool, bool, bool]:
        role = None if term.slot is None else model.roles[term.slot]
        return role is None, role is not None and role.kind is Kind.FORWARD, bool(term.inner)

    listed = [_without_hidden_scale(term, model) for term in sorted(terms, key=order)]
    first = next((term for term in listed if _has_weight(term, model)), listed[0])
    unit, found = first.weight / first.scale, []
    for term in listed:
        weight = term.weight / unit
        if term.slot is not None and not _has_weight(term, model):
            weight /= abs(weight)
        elif math.isclose(weight, term.scale, rel_tol=_ALIKE):
            weight = term.scale
        found.append(term._replace(weight=weight))
    return found


def _term_text(term: Summand, model: Model, names: dict[int, str]) -> str:
    outer = word_text(term.outer, names)
    if term.slot is None:
        return f"{outer}x"
    role, name = model.roles[term.slot], names[model.numbers[term.slot]]
    turned = term.inverse != role.conjugate
    if role.indicator:
        symbol = f"N_{name}" + "⁻¹" * turned
    elif role.function:
        symbol = f"∇{name}" if role.kind is Kind.FORWARD else f"∂{name}" + "*" * turned
    else:
        symbol = name + "⁻¹" * turned
    return f"{outer}{symbol}({weighted([(term.scale, word_text(term.inner, names) + 'x')])})"


def _meaning(name: str, leaf: Node) -> str:
    if leaf.traits.set is not None:
        return f"{name} is {leaf.traits.set!r}"
    if (role := role_in(leaf)) is None:
        return f"{name} has the resolvent {leaf!r}"
    is_itself = role.kind is not Kind.RESOLVENT and not role.function
    return f"{name} is {repr(leaf).removesuffix('.T')}" if is_itself else f"{name} is from {leaf!r}"
