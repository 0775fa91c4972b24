"""Expressions as they were written, in Python or in LaTeX."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..values import abridged

SUM, PRODUCT, ATOM = range(3)


def operand(op: Any, binding: int, latex: bool) -> str:
    """An operator, in brackets unless it holds together at least this tightly."""
    text = str(op._latex()) if latex else repr(op)
    if op._binding >= binding or not op._chain:
        return text
    return rf"\left({text}\right)" if latex else f"({text})"


def product(ops: Sequence[Any], *, latex: bool) -> str:
    """A composition, from left to right."""
    if not ops:
        return "I" if latex else "Identity()"
    separator, dots = (" ", r"\cdots") if latex else (" @ ", "...")
    text = abridged(ops, separator, lambda op: operand(op, PRODUCT, latex), dots)
    return text if latex or len(ops) <= 6 else f"{text} ({len(ops)} operators)"


def weighted_sum(terms: Sequence[tuple[float, Any]], *, latex: bool) -> str:
    """A linear combination."""

    def show(term: tuple[float, Any]) -> str:
        weight, op = term
        sign, size = "- " if weight < 0 else "+ ", abs(weight)
        if size == 1:
            return sign + operand(op, ATOM if weight < 0 and not latex else PRODUCT, latex)
        if latex:
            return rf"{sign}{size:g}\,{operand(op, PRODUCT, latex)}"
        return f"{sign}{size:g} * {operand(op, ATOM, latex)}"

    text = abridged(terms, " ", show, r"+ \cdots" if latex else "+ ...")
    return text[2:] if text[0] == "+" else "-" + text[2:]
