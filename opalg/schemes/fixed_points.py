"""The linear equations that hold at a point which a step leaves alone.

There each operator has one point p and one value a, whatever the step of a call to it. The copies
are the unknowns from 0 up, and the points and values are those below 0.
"""

from collections.abc import Iterable

from .exact import ONE, Echelon, Vector, combined, minus, substituted
from .model import Kind, Model, Monomial, applied, unknown

_IMAGES = 2  # an equation's images under longer words of linear maps are not looked at


def point_of(number: int) -> Vector:
    """The point p of an operator."""
    return unknown(-2 * number)


def value_of(number: int) -> Vector:
    """Its value a."""
    return unknown(-2 * number - 1)


def at_fixed_point(model: Model) -> tuple[list[Vector], list[Vector]]:
    """What has to be 0: for each call, so that it is made at p; and for each copy, its move."""
    v, calls = [unknown(j) for j in range(model.scheme.copies)], list[Vector]()
    for i, (row, role) in enumerate(zip(model.scheme.arguments, model.roles, strict=True)):
        u, p, a = substituted(row, v), point_of(model.numbers[i]), value_of(model.numbers[i])
        if role.is_linear:
            calls.append({})
            v.append(applied((model.letter(i),), u))
        elif role.kind is Kind.FORWARD:
            calls.append(minus(u, p))
            v.append(a)
        else:
            calls.append(combined((1, u), (-1, p), (-(role.step or ONE), a)))
            v.append(p)
    return calls, [substituted(move, v) for move in model.scheme.moves]


def consequences(equations: Iterable[Vector], letters: Iterable[int]) -> Echelon:
    """With their images. The copies are eliminated first, so other rows bind only p and a."""
    span, level, maps = Echelon(pivot=_pivot), list(equations), list(letters)
    for _ in range(_IMAGES + 1):
        for equation in level:
            span.add(equation)
        level = [applied((letter,), equation) for equation in level for letter in maps]
    return span


def _pivot(row: Vector) -> Monomial:
    key: Monomial = max(row, key=lambda key: (key[1] >= 0, len(key[0]), key[1], key[0]))
    return key
