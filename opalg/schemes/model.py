"""What a proof is about: a scheme, the class of each part, and what follows for a run.

A run is measured from a fixed point. Its unknowns are the copies and the calls' results. Linear
maps are no unknowns: a vector's keys are pairs of a word in them and an unknown, where the letter n
stands for map n, and −n for its adjoint. Every proof rests on this file.
"""

from __future__ import annotations

import enum
import itertools
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from .exact import ONE, Vector, combined, minus, substituted
from .scheme import Scheme

Word: TypeAlias = tuple[int, ...]
Monomial: TypeAlias = tuple[Word, int]

ZERO = Fraction(0)


class Kind(enum.Enum):
    """How a call's argument u and result x give a point p, and a value a ∈ A(p)."""

    RESOLVENT = "p = x, and a = (u − x) / step"
    FORWARD = "p = u, and a = x"
    LINEAR = "x = K u"
    ADJOINT = "x = Kᵀ u"


class Role(NamedTuple):
    """What is known of the monotone operator A, or the linear map, behind a part."""

    kind: Kind
    step: Fraction | None = None  # of a resolvent, if it is known; else it counts as 1
    function: bool = False  # A is the subdifferential of a convex function
    indicator: bool = False  # which is that of a set, or its conjugate
    conjugate: bool = False  # the user has named the conjugate of this function
    strong: Fraction = ZERO
    lipschitz: Fraction | None = None  # for a linear map, its norm
    cocoercive: Fraction = ZERO  # κ in ⟨Δa, Δp⟩ ≥ κ ‖Δa‖²: (1 − 2α) / 2α, for an averaged map

    @property
    def is_linear(self) -> bool:
        return self.kind in (Kind.LINEAR, Kind.ADJOINT)

    @property
    def firm_form(self) -> tuple[Fraction, Fraction] | None:
        """a and b, if the part is a I + b J for a firmly nonexpansive J."""
        if self.kind is Kind.RESOLVENT:
            return 1 - 2 * self.alpha, 2 * self.alpha
        if self.cocoercive:
            return ZERO, 1 / self.cocoercive
        return (ZERO, self.lipschitz) if self.function and self.lipschitz else None

    @property
    def alpha(self) -> Fraction:
        """How averaged the resolvent is, by ``cocoercive``."""
        return 1 / (2 + 2 * self.cocoercive / (self.step or ONE))


class Model(NamedTuple):
    """Calls with the same number, from 1, are to the same operator."""

    scheme: Scheme
    roles: tuple[Role, ...]
    numbers: tuple[int, ...]
    spaces: tuple[int, ...]  # of each entry of v
    ends: dict[int, tuple[int, int]]  # each letter's domain and range

    def letter(self, i: int) -> int:
        """That of call i, or 0 if it is not linear."""
        sign = {Kind.LINEAR: 1, Kind.ADJOINT: -1}.get(self.roles[i].kind, 0)
        return sign * self.numbers[i]


class Call(NamedTuple):
    """A call to a part that is not linear."""

    slot: int  # its number in the scheme
    operator: tuple[int, int]  # the part's number, and the space in which it acts
    role: Role
    argument: Vector
    point: Vector
    value: Vector


class Trajectory:
    """Some steps of a model. Unknown ``copies + n`` is the result of ``calls[n]``."""

    def __init__(self, model: Model, steps: int) -> None:
        self.model, self.ends, self.copies = model, model.ends, model.scheme.copies
        self.norms: dict[int, Fraction] = {}
        self.iterates = [[unknown(j) for j in range(self.copies)]]
        self.calls: list[Call] = []
        self.made: list[dict[int, int]] = []  # in each step, the call that is made in each slot
        for _ in range(steps):
            self.advance(model)

    def advance(self, model: Model) -> None:
        """Take a step. Its model may differ from the last, but has the same numbers and spaces."""
        self.model, v, made = model, list(self.iterates[-1]), {}
        pairs = zip(model.numbers, model.roles, strict=True)
        self.norms |= {n: role.lipschitz or ZERO for n, role in pairs if role.is_linear}
        for i, row in enumerate(model.scheme.arguments):
            u = substituted(row, v)
            if letter := model.letter(i):
                v.append(applied((letter,), u))
            else:
                made[i] = self._call(i, u)
                v.append(unknown(self.copies + made[i]))
        self.iterates.append([substituted(row, v) for row in model.scheme.image])
        self.made.append(made)

    def _call(self, i: int, u: Vector) -> int:
        """Calls on equal arguments are one call."""
        role = self.model.roles[i]
        operator = self.model.numbers[i], self.model.spaces[self.copies + i]
        for n, call in enumerate(self.calls):
            if (call.operator, call.role.step) == (operator, role.step) and call.argument == u:
                return n
        x = unknown(self.copies + len(self.calls))
        pair = (u, x)
        if role.kind is Kind.RESOLVENT:
            pair = x, combined((1 / (role.step or ONE), minus(u, x)))
        self.calls.append(Call(i, operator, role, u, *pair))
        return len(self.calls) - 1

    def space(self, key: Monomial) -> int:
        """The space in which a monomial lies."""
        word, j = key
        if word:
            return self.ends[word[0]][1]
        return self.model.spaces[j] if j < self.copies else self.calls[j - self.copies].operator[1]


def unknown(j: int) -> Vector:
    """A copy, or the result of a call."""
    return {((), j): ONE}


def applied(word: Word, vector: Vector) -> Vector:
    """The image under a product of linear maps."""
    return {(word + rest, j): c for (rest, j), c in vector.items()}


def transposed(word: Word) -> Word:
    """The adjoint of a product of linear maps."""
    return tuple(-letter for letter in word[::-1])


def residuals(run: Trajectory) -> list[Vector]:
    """They are 0 at a fixed point at which the calls to each operator agree."""
    found = list(map(minus, run.iterates[1], run.iterates[0]))
    first_step = [run.calls[n] for n in run.made[0].values()]
    for one, other in itertools.combinations(first_step, 2):
        if one.operator == other.operator:
            found += [minus(one.point, other.point), minus(one.value, other.value)]
    return list(filter(None, found))
