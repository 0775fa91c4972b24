"""For a long expression: its α from those of its leaves, in LaTeX and as a script."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from ...tree.averaging import by_calculus
from ...tree.nodes import Node, SequenceNode, SumNode, nodes
from ...tree.unfolding import exact_weights
from .formulae import number, terms_of
from .latex import theorem_and_proof
from .script import VERIFIED, rational

_RULES = """
from fractions import Fraction as Q


def composition(*alphas):
    if max(alphas, default=0) >= 1:
        return max(alphas) if len(alphas) == 1 or max(alphas) == 1 else None
    total = sum((Q(a) / (1 - a) for a in alphas), Q(0))
    return total / (1 + total)


def combination(rest, *terms):
    radius = sum(abs(w) * a for w, a in terms)
    centre = rest + sum(w * (1 - a) for w, a in terms)
    return Q(1 - centre + radius) / 2 if centre + radius <= 1 else None


def claim(alpha, bound):
    if bound is None or not bound <= alpha:
        raise SystemExit("The proof fails: an operator is not shown to be that averaged.")
    return alpha

"""


class Rule(NamedTuple):
    """An operator's α, and how it is made of earlier ones. A leaf has no parts."""

    alpha: Fraction
    parts: Sequence[int] | None = None
    weights: Sequence[Fraction] = ()  # of a sum: those of its parts, and then that of I


def rules_of(node: Node) -> list[Rule]:
    """Each distinct node, after its parts."""
    places, found = dict[int, int](), list[Rule]()
    for each in reversed(list(nodes(node))):
        if id(each) not in places and isinstance(alpha := by_calculus(each), Fraction):
            is_made = isinstance(each, SequenceNode | SumNode)
            parts = [places[id(part)] for part in each.parts] if is_made else None
            places[id(each)] = len(found)
            found.append(
                Rule(alpha, parts, exact_weights(each) if isinstance(each, SumNode) else ())
            )
    return found


def rules_as_script(rules: Sequence[Rule]) -> str:
    """The α of each leaf is a hypothesis."""
    lines = [
        '"""Checks that an operator is averaged: (1 - a) I + a N, for a nonexpansive N."""',
        _RULES,
    ]
    for i, (alpha, parts, weights) in enumerate(rules):
        made = f"composition({', '.join(f'a{j}' for j in parts or ())})"
        if weights and parts is not None:
            terms = (f"({rational(w)}, a{j})" for w, j in zip(weights, parts, strict=False))
            made = f"combination({', '.join([rational(weights[-1]), *terms])})"
        lines.append(
            f"a{i} = " + (rational(alpha) if parts is None else f"claim({rational(alpha)}, {made})")
        )
    lines += [
        f"if not a{len(rules) - 1} < 1:",
        '    raise SystemExit("The proof fails: it is not averaged.")',
    ]
    return "\n".join([*lines, VERIFIED, ""])


def rules_in_latex(rules: Sequence[Rule]) -> str:
    """Likewise."""
    given, made, found = list[str](), list[str](), list[str]()
    for i, (alpha, parts, weights) in enumerate(rules):
        claim = f"$T_{{{i}}}$ is ${number(alpha)}$-averaged"
        names = [f"T_{{{j}}}" for j in parts or ()]
        formula = r" \circ ".join(names[::-1]) or "I"
        if weights:
            formula = " ".join(terms_of(zip(weights, [*names, "I"], strict=True)))
        made += [] if parts is None else [f"$T_{{{i}}} = {formula}$"]
        (given if parts is None else found).append(claim)
    last = f"T_{{{len(rules) - 1}}}"
    statement = [f"On a real Hilbert space, suppose that {', '.join(given)}."]
    statement += [f"Let {', '.join(made)}."] * bool(made)
    statement += [
        f"Then ${last}$ is ${number(rules[-1].alpha)}$-averaged. If it has a fixed point,",
        "its iterates converge weakly to one, and their squared moves are $O(1/k)$.",
    ]
    proof = [
        r"Along a composition of averaged maps, $\alpha / (1 - \alpha)$ adds up,",
        "and a composition of nonexpansive maps is nonexpansive.",
        r"A sum $r I + \sum_i w_i T_i$ is $c I + R N$ for a nonexpansive $N$, where",
        r"$c = r + \sum_i w_i (1 - \alpha_i)$ and $R = \sum_i |w_i| \alpha_i$.",
        r"If $c + R \le 1$, it is",
        r"$(1 - c + R) / 2$-averaged.",
        f"So {', '.join(found)}." * bool(found),
        "The rest is the Krasnosel'skii--Mann theorem.",
    ]
    return theorem_and_proof(statement, proof)
