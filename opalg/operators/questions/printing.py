"""Expressions as they were written, in Python and in LaTeX."""

from ...boundary import name_of
from ...sets.base import Set
from ...values import abridged, symbol
from ..node import Node, parts, question

SUM, PRODUCT, ATOM = range(3)  # how tightly a printed form holds together


@question()
def text(op: Node) -> str | None:
    """The Python that makes the operator; None where its class and fields say it."""
    return None


@question()
def latex(op: Node) -> str:
    """The operator as on paper."""
    name, inside = symbol(type(op).__name__), abridged(parts(op), ", ", latex, r"\dots")
    return rf"{name}\left({inside}\right)" if inside else name


@question()
def binding(op: Node) -> int:
    """How tightly its printed form holds together."""
    return ATOM


def operand(op: Node, least: int, *, tex: bool) -> str:
    """An operator, in brackets unless it holds together at least this tightly."""
    written = latex(op) if tex else repr(op)
    if binding(op) >= least:
        return written
    return rf"\left({written}\right)" if tex else f"({written})"


def function_symbol(function: object, nameless: str) -> str:
    """The name of a user's function, as LaTeX."""
    return nameless if (name := name_of(function)).endswith("<lambda>") else symbol(name)


def set_symbol(M: Set) -> str:
    """A set's name, or else that of its class, as LaTeX."""
    return symbol(M.name or type(M).__name__)
