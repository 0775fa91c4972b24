"""The inequalities that hold between the calls of a run, by the class of each part."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...schemes.exact import ONE, Number, Vector, combined, minus
from ...schemes.model import Role, Trajectory, applied, unknown


class Expression(NamedTuple):
    """Σ c ⟨a, b⟩ + Σ c F, where F is a call's gap f(p) − f(p*) − ⟨a*, p − p*⟩."""

    products: Sequence[tuple[Number, Vector, Vector]]
    gaps: Vector

    @staticmethod
    def square(vector: Vector) -> Expression:
        return Expression([(1, vector, vector)], {})


def advanced(run: Trajectory, V: Expression) -> Expression | None:
    """The same function of the next iterate. None if that needs more steps than there are."""
    later = {run.made[0][i]: n for i, n in run.made[1].items()} if run.made[1:] else {}
    values = dict(enumerate(run.iterates[1]))
    values |= {run.copies + n: unknown(run.copies + m) for n, m in later.items()}
    used = {j for _, a, b in V.products for _, j in (*a, *b)}
    if not (used <= values.keys() and V.gaps.keys() <= later.keys()):
        return None

    def moved(vector: Vector) -> Vector:
        return combined(*((c, applied(word, values[j])) for (word, j), c in vector.items()))

    gaps = combined(*((c, {later[n]: ONE}) for n, c in V.gaps.items()))
    return Expression([(c, moved(a), moved(b)) for c, a, b in V.products], gaps)


class Inequality(NamedTuple):
    """An expression that is never negative, between two calls. None is the fixed point."""

    name: str
    first: int | None
    second: int | None
    expression: Expression


def inequalities(run: Trajectory) -> Iterator[Inequality]:
    """Those of each operator, for each pair of its calls."""
    for operator in dict.fromkeys(call.operator for call in run.calls):
        own = {n: call for n, call in enumerate(run.calls) if call.operator == operator}
        role = next(iter(own.values())).role
        pairs: dict[int | None, tuple[Vector, Vector]] = {None: ({}, {})}
        pairs |= {n: (call.point, call.value) for n, call in own.items()}
        choose = itertools.permutations if role.function else itertools.combinations
        for i, j in choose(pairs, 2):
            yield from between(role, i, j, pairs[i], pairs[j])


def between(
    role: Role, i: int | None, j: int | None, one: Sequence[Vector], other: Sequence[Vector]
) -> Iterator[Inequality]:
    """Those of calls i and j, each of which is given by its point and its value."""
    p, a = map(minus, one, other)
    if role.function:
        gaps = {n: sign for n, sign in ((i, ONE), (j, -ONE)) if n is not None}
        products = [(-1, other[1], p), *_curvature(role, p, a)]
        yield Inequality("convex", i, j, Expression(products, gaps))
        return
    if role.strong or not role.cocoercive:
        yield Inequality("monotone", j, i, Expression([(1, a, p), (-role.strong, p, p)], {}))
    if role.cocoercive:
        yield Inequality("cocoercive", j, i, Expression([(1, a, p), (-role.cocoercive, a, a)], {}))
    if role.lipschitz is not None:
        yield Inequality("Lipschitz", j, i, Expression([(role.lipschitz**2, p, p), (-1, a, a)], {}))


def _curvature(role: Role, p: Vector, a: Vector) -> Iterator[tuple[Number, Vector, Vector]]:
    """−μ/2 ‖Δp‖² − ‖Δa − μ Δp‖² / 2(L − μ), of Taylor, Hendrickx and Glineur's inequality."""
    yield -role.strong / 2, p, p
    if role.lipschitz is not None:
        rest = combined((1, a), (-role.strong, p))
        yield -1 / (2 * (role.lipschitz - role.strong)), rest, rest
