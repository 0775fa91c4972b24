"""What a splitting solves: its fixed-point equations, with the copies eliminated.

At a fixed point each call has a point p and a value a ∈ A(p). If the points are all images of one
x, and the values obey just one equation, that equation is the problem.
"""

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from .exact import ONE, Echelon, Vector, combined, minus
from .model import Call, Kind, Model, Monomial, Trajectory, Word, applied, residuals, unknown
from .spaces import remoteness

_LONGEST = 3  # words of more linear maps are not looked at
_X = -1  # the unknown x. The value of term n is the unknown −2 − n


class Summand(NamedTuple):
    """``weight · outer A(scale · inner x)``; with ``inverse``, the same with A⁻¹."""

    slot: int | None  # the first call to A. None for a term ``weight · outer x``
    weight: Fraction
    outer: Word
    scale: Fraction = ONE
    inner: Word = ()
    inverse: bool = False


class Inclusion(NamedTuple):
    """0 is in the sum of the terms, at the fixed points of the model at which its calls agree."""

    model: Model
    terms: tuple[Summand, ...]
    shadow: Vector  # the row of v that gives x
    is_copy: bool  # whether the first copy is x too


def inclusion(model: Model) -> Inclusion | None:
    """Calls to one resolvent count as terms of their own if they can, and else have to agree."""
    apart = separated(model, Kind.RESOLVENT)
    return _inclusion(apart) or (_inclusion(model) if apart.numbers != model.numbers else None)


def separated(model: Model, *kinds: Kind) -> Model:
    """The model in which each further call of these kinds is to an operator of its own."""
    numbers, most = list(model.numbers), max(model.numbers)
    for i, role in enumerate(model.roles):
        if role.kind in kinds and numbers[i] in model.numbers[:i]:
            numbers[i] = most + 1 + i
    return model._replace(numbers=tuple(numbers))


def loose_calls(model: Model) -> list[tuple[int, int]]:
    """Pairs of calls to one operator whose points the fixed-point equations do not make equal."""
    run = Trajectory(model, 1)
    equations = _ClosedEquations(run, {})
    for move in map(minus, run.iterates[1], run.iterates[0]):
        equations.add(move)
    return [
        (one.slot, other.slot)
        for one, other in itertools.combinations(run.calls, 2)
        if one.operator == other.operator and equations.span.reduced(minus(one.point, other.point))
    ]


def _inclusion(model: Model) -> Inclusion | None:
    run = Trajectory(model, 1)
    calls = [call for i, call in enumerate(run.calls) if _is_first(call, run.calls[:i])]
    equations = _ClosedEquations(run, {})
    for residual in residuals(run):
        equations.add(residual)
    for row, x in _candidates(run):
        terms = [_placed(call, x, equations) for call in calls]
        if equations.span.reduced(x) and all(terms):
            found = _related(run, x, calls, list(filter(None, terms)))
            is_copy = not equations.span.reduced(minus(x, unknown(0)))
            return None if found is None else Inclusion(model, found, row, is_copy)
    return None


def _is_first(call: Call, earlier: Sequence[Call]) -> bool:
    return all(call.operator != other.operator for other in earlier)


def _candidates(run: Trajectory) -> list[tuple[Vector, Vector]]:
    """Points that may be x, as rows of v and in the run's unknowns. Results of resolvents first."""
    model, scheme = run.model, run.model.scheme
    found: list[tuple[int, int, Vector, Vector]] = []
    for call in run.calls:
        u, x = scheme.arguments[call.slot], {scheme.copies + call.slot: ONE}
        if call.role.kind is Kind.FORWARD:
            found.append((call.operator[1], 1, u, call.point))
        elif not call.role.conjugate:
            found.append((call.operator[1], 0, x, call.point))
        else:
            row = combined((1 / (call.role.step or ONE), minus(u, x)))
            found.append((call.operator[1], 3, row, call.value))
    found += [(model.spaces[j], 2, {j: ONE}, unknown(j)) for j in range(scheme.copies)]
    found.sort(key=lambda each: (remoteness(model, each[0]), each[1]))
    if not model.ends and found[0][1] < 2:  # all the points have to agree, so any one will do
        del found[1:]
    return [(row, x) for _, _, row, x in found if x]


class _ClosedEquations:
    """Some equations, and their images under the linear maps."""

    def __init__(self, run: Trajectory, spaces: dict[int, int]) -> None:
        self.run, self.spaces = run, spaces  # those of further unknowns
        self.span = Echelon(pivot=lambda row: max(row, key=_order))

    def add(self, equation: Vector) -> None:
        for _, image in self.images(equation, _LONGEST):
            self.span.add(image)

    def images(self, vector: Vector, longest: int) -> Iterator[tuple[Word, Vector]]:
        """The vector, and then its images in which no word is too long."""
        level: list[tuple[Word, Vector]] = [((), vector)] if vector else []
        while level:
            yield from level
            level = [
                ((letter, *word), applied((letter,), each))
                for word, each in level
                if max(len(w) for w, _ in each) < longest
                for letter, (domain, _) in self.run.ends.items()
                if domain == self.space(each)
            ]

    def space(self, vector: Vector) -> int:
        word, j = next(iter(vector))
        return self.run.space((word, j)) if word or j >= 0 else self.spaces[j]


def _order(key: Monomial) -> tuple[bool, int, int, Word]:
    """The run's own unknowns are eliminated first, and of those the longest words."""
    word, j = key
    return j >= 0, len(word), abs(j), word


def _placed(call: Call, x: Vector, equations: _ClosedEquations) -> Summand | None:
    """Where the call is made, if at a multiple of an image of x. A dual prox is turned round."""
    reduced = equations.span.reduced
    for inverse in (call.role.conjugate, not call.role.conjugate):
        point = reduced(call.value if inverse else call.point)
        for word, image in equations.images(x, _LONGEST):
            if inverse != call.role.conjugate and not (word and call.role.kind is Kind.RESOLVENT):
                continue
            if point and (image := reduced(image)).keys() == point.keys():
                key = next(iter(point))
                if combined((scale := point[key] / image[key], image)) == point:
                    return Summand(call.slot, ONE, (), scale, word, inverse)
    return None


def _related(
    run: Trajectory, x: Vector, calls: Sequence[Call], terms: Sequence[Summand]
) -> tuple[Summand, ...] | None:
    """The terms with their weights, if the values obey one equation and no more."""
    spaces = {-2 - n: call.operator[1] for n, call in enumerate(calls)}
    spaces[_X] = run.space(next(iter(x)))
    equations = _ClosedEquations(run, spaces)
    for equation in (*residuals(run), minus(x, unknown(_X))):
        equations.add(equation)
    for n, (call, term) in enumerate(zip(calls, terms, strict=True)):
        equations.add(minus(call.point if term.inverse else call.value, unknown(-2 - n)))
    rows = equations.span.rows
    left = [rows[key] for key in sorted(rows, key=_order) if key[1] < 0]
    if not left:
        return None
    implied = _ClosedEquations(run, spaces)
    for _, image in implied.images(left[0], 2 * _LONGEST):
        implied.span.add(image)
    if any(map(implied.span.reduced, left[1:])):
        return None
    return tuple(
        Summand(None, c, word) if j == _X else terms[-2 - j]._replace(weight=c, outer=word)
        for (word, j), c in sorted(left[0].items(), key=lambda item: -item[0][1])
    )
