"""A splitting that is written as a function of several copies of the point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Move, Shape
from ..boundary import name_of
from ..inputs import as_count, as_point, as_shape, as_tuple, check_function, needs
from ..kernels.linalg.sums import WeightedSum
from ..schemes.decrease import (
    Decrease,
    common_point_decrease,
    common_point_multipliers,
    keeps_common_points,
)
from ..schemes.evaluation import Evaluation, Part, mover, row_of_v
from ..schemes.exact import ONE, substituted
from ..schemes.notation import equations
from ..schemes.packing import Split
from ..schemes.recording import record
from ..schemes.scheme import Scheme
from ..sets.base import Set
from ..values import abridged, immutable, remembered, replaced
from .algebra import BuiltIn, Operator
from .composition import Compose
from .facts import Copies, Facts
from .fusing import calls_made, quick_mover
from .gradient_step import GradientStep
from .guarantee import Guarantee, as_guarantee, weighted
from .layout import Layout, layout, packed, vet_spaces
from .linear import Linear
from .node import Change, Planner, facts, is_native
from .projector import as_projector
from .proximal import Conjugate
from .questions.averaging import Derivation, by_calculus, derivation, derive
from .questions.costs import cost
from .questions.kinds import is_evaluated, is_no_step, seeks_fixed_point
from .questions.planning import bare, plan, quickest
from .questions.printing import ATOM, latex, operand, text
from .questions.shadows import derived_shadow, has_chosen_shadow
from .questions.shapes import accept, fitted, vet_entries
from .questions.steady import steady
from .questions.unfolding import Call, Stack, opened


@immutable
class Splitting(BuiltIn):
    """The operator ``z ↦ function(z, *parts)``, whose decrease and guarantee are derived for you.

    Parameters
    ----------
    function : callable
        It may add points, multiply them by numbers, and pass them to the parts. It returns a point
        for each copy. It is called once, on symbols.
    parts : iterable of Set or Operator
        Inside the function, ``K.T`` is the adjoint of a part ``K`` that is a ``Linear``.
    copies : int
        With one, ``z`` is the point. With more, an iterate stacks ``z[0]``, ``z[1]``, …, and an
        ordinary point is accepted wherever a stack is, and is copied. If a ``Linear`` leads between
        the copies, they lie end to end in one vector, and those of other spaces start at 0.
    shadow : int, optional
        The number of the call, from 0, whose result is the answer. By default the answer is
        derived from the fixed-point equations, or else is the result of the first proximal call.
    shape : int or tuple of int, optional
        That of an ordinary point. It is needed only if no part fixes it, and the start could be
        either a point or a stack.

    Examples
    --------
    >>> def douglas_rachford(z, A, B):
    ...     a = A(z)
    ...     return z + B(2 * a - z) - a
    >>> T = Splitting(douglas_rachford, [Hyperplane([1, 0], 1, name="A"), Ball(0, 2, name="B")])
    >>> print(T)
    x0 = P(A)(z)
    x1 = P(B)(-z + 2 x0)
    z ← z - x0 + x1
    >>> Accelerate(T).solve([4, 1]).distances.round(8)
    array([0., 0.])
    """

    _scheme: Scheme
    _calls: tuple[Operator, ...]
    _shadow: int | None  # if the caller chose it
    _shape: Shape | None  # likewise, or if a part that is never called fixes it
    _name: str = attrs.field(eq=False)
    _given: tuple[int, ...] = attrs.field(eq=False)  # the calls, in the order of the given parts
    _mirror_of: Splitting | None = attrs.field(eq=False)

    def __init__(
        self,
        function: Callable[..., Any],
        parts: Iterable[Set | Operator],
        *,
        copies: int = 1,
        shadow: int | None = None,
        shape: Shape | int | None = None,
    ) -> None:
        check_function(function, "function")
        ops = [as_projector(M, f"parts[{i}]") for i, M in enumerate(as_tuple(parts, "parts"))]
        scheme, called = record(function, len(ops), as_count(copies, "copies", minimum=1))
        if not called:
            raise ValueError(f"function must call a part, but {name_of(function)} calls none.")
        if shadow is not None and as_count(shadow, "shadow") >= len(called):
            raise ValueError(
                f"shadow is {shadow}, but the calls are numbered 0 to {len(called) - 1}."
            )
        calls = tuple(_adjoint(ops[i], i) if adjoint else ops[i] for i, adjoint in called)
        shape = None if shape is None else as_shape(shape)
        if not any(isinstance(T, Linear) for T in ops):
            shape = layout(scheme, ops, shape).shape
        order = sorted(range(len(calls)), key=lambda k: called[k].part)
        self._store(_scheme=scheme, _calls=calls, _shadow=shadow, _shape=shape)
        self._store(_name=name_of(function), _given=tuple(order), _mirror_of=None)
        _ = self._layout  # this refuses points of unlike spaces

    def pack(self, *points: ArrayLike) -> Array:
        """The iterate that holds these copies. A number, such as 0, fills its copy.

        Examples
        --------
        >>> T = chambolle_pock(Box(0, 1), Box(1, 2), [[1, 1, 1]])
        >>> T.unpack(T.pack([1, 2, 3], 0))
        (array([1., 2., 3.]), array([0.]))
        """
        return packed(points, self._scheme.copies, self._layout, self._split)

    def unpack(self, z: ArrayLike) -> tuple[Array, ...]:
        """The copies in an iterate, each as a new array of its own shape."""
        return tuple(copy.copy() for copy in self._split(accept(self, as_point(z, "z"), "z")))

    def _bind(self, plan: Planner) -> Move:
        parts = self._layout.shaped([Part(plan(T), decreases=True) for T in self._calls])
        return mover(self._scheme, parts, self._split, self._decrease[0])

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return self._calls

    def _rebuild(self, change: Change) -> Operator:
        return replaced(self, _calls=tuple(map(change, self._calls)), _mirror_of=None)

    @property
    def _facts(self) -> Facts:
        count, (shape, _, packing, _) = self._scheme.copies, self._layout
        return Facts(
            shape,
            Copies(count, shape, self._check, True, packing) if count > 1 else None,
            minimises=not keeps_common_points(self._scheme),
            inputs=self._inputs,
            shadow=self._cast,
            members=tuple(self._calls[i] for i in self._given),
            steady=self._steady,
        )

    @property
    def guarantee(self) -> Guarantee:
        return self._decrease[1]

    def reversed(self) -> Operator:
        """The calls backwards, with the coefficients that make it the adjoint on affine sets."""
        if self._mirror_of is not None or any(map(is_evaluated, self._calls)):
            return self._mirror_of or self
        scales = common_point_multipliers(self._scheme)
        if scales is None or not all(scales):
            return super().reversed()
        calls = tuple(call.reversed() for call in self._calls[::-1])
        given = tuple(len(calls) - 1 - i for i in self._given)
        scheme = self._scheme.transposed(scales)
        return replaced(
            self, _scheme=scheme, _calls=calls, _shadow=None, _given=given, _mirror_of=self
        )

    def __str__(self) -> str:
        return "\n".join(equations(self._scheme, list(map(repr, self._calls)), tex=False))

    @cached_property
    def _layout(self) -> Layout:
        return layout(self._scheme, self._calls, self._shape)

    @cached_property
    def _split(self) -> Split:
        if self._layout.packing is not None:
            return self._layout.packing.split
        return list if self._scheme.copies > 1 else lambda z: [z]

    @cached_property
    def _decrease(self) -> tuple[Decrease, Guarantee]:
        scheme, plain = self._scheme, Decrease(np.eye(self._scheme.copies))
        if seeks_fixed_point(self):
            proof = _derivation(self).proof
            if proof.G is None or proof.rho < 0:
                return plain, Guarantee.NONE
            return Decrease(proof.G), Guarantee.BOUND
        if (multipliers := common_point_multipliers(scheme)) is None:
            return plain, Guarantee.NONE
        claims = [as_guarantee(T.guarantee) for T in self._calls]
        decrease = common_point_decrease(scheme, multipliers, [facts(T).firm for T in self._calls])
        return decrease, weighted(zip(multipliers, claims, strict=True))

    def _inputs(self, z: Array) -> list[Array]:
        if self._layout.shapes is None:
            return self._split(z)[:1] * len(self._calls)
        parts = self._layout.shaped([bare(T) for T in self._calls])
        v = Evaluation(self._scheme, parts, self._split)(z)[0]
        return [WeightedSum(row)(v) for row in self._scheme.arguments]

    @cached_property
    def _caster(self) -> Callable[[Array], Array]:
        n, chosen = self._scheme.copies, self._shadow
        if chosen is None:
            plain = all(facts(T).set is not None for T in self._calls)
            if not plain and (derived := derived_shadow(self, self._split, self._layout.shapes)):
                return derived
            chosen = next((i for i, T in enumerate(self._calls) if _gives_a_point(T)), -n)
        parts = self._layout.shaped([bare(T) for T in self._calls])
        return row_of_v(self._scheme, parts, self._split, {n + chosen: ONE})

    def _cast(self, z: Array) -> Array:
        return self._caster(z)

    def _check(self, z: Array, name: str) -> None:
        if self._layout.shapes is not None:
            return vet_spaces(self._layout, self._calls)
        count = self._scheme.copies
        needs(z.ndim > 1 and len(z) == count, f"{count} points stacked in one array", z, self, name)
        if self._layout.shape is None:
            for call in self._calls:
                accept(call, z[0], f"{name}[0]")

    def _steady(self) -> Operator | None:
        found = [steady(self._calls[i]) for i in self._given]
        return None if any(T is None for T in found) else Compose(filter(None, found))


def _adjoint(op: Operator, i: int) -> Operator:
    if not isinstance(op, Linear):
        raise TypeError(f"function takes the .T of parts[{i}], but {op!r} is not a Linear.")
    return op.T


def _gives_a_point(op: Operator) -> bool:
    return not (isinstance(op, GradientStep | Conjugate) or is_evaluated(op))


def from_scheme(scheme: Scheme, calls: Sequence[Operator], shape: Shape, name: str) -> Splitting:
    """The splitting that makes these calls."""
    own = {"_scheme": scheme, "_calls": tuple(calls), "_shadow": None, "_shape": shape}
    given = {"_name": name, "_given": tuple(range(len(calls))), "_mirror_of": None}
    return replaced(object.__new__(Splitting), **own, **given)


@remembered
def _derivation(op: Splitting) -> Derivation:
    return derive(op._scheme, op._calls)


def in_weighted_norm(op: Splitting) -> Derivation | None:
    """The proof that it is averaged once its copies are in like units, if it has several."""
    return derive(op._scheme, op._calls, any_weights=True) if op._scheme.copies > 1 else None


cost.register(Splitting)(lambda op: sum(map(cost, calls_made(op._scheme, op._calls))))
derivation.register(Splitting)(_derivation)
by_calculus.register(Splitting)(lambda op: _derivation(op).proof.alpha)
has_chosen_shadow.register(Splitting)(
    lambda op: op._shadow is not None or not is_native(op, "shadow")
)


@quickest.register(Splitting)
def _quickest(op: Splitting) -> Move:
    if op._decrease[0].own is not None:
        return op._bind(plan)
    return quick_mover(op._scheme, op._calls, op._layout, op._split, op._decrease[0])


@vet_entries.register(Splitting)
def _vet(op: Splitting, x: Array, name: str) -> None:
    vet_spaces(op._layout, op._calls)
    for call in op._calls if op._layout.shape is None else ():
        accept(call, x, name)


@fitted.register(Splitting)
def _fitted(op: Splitting, shape: Shape) -> Splitting:
    own = op._layout.shape
    if (
        not op._layout.is_flexible
        or own in (None, shape)
        or math.prod(own or ()) != math.prod(shape)
    ):
        return op
    return replaced(op, _shape=shape)


@opened.register(Splitting)
def _opened(op: Splitting, u: Stack, call: Call) -> Stack | None:
    if len(u) != op._scheme.copies:
        return None
    v = list(u)
    for T, row in zip(op._calls, op._scheme.arguments, strict=True):
        v += call(T, (substituted(row, v),))
    return tuple(substituted(row, v) for row in op._scheme.image)


@is_no_step.register(Splitting)
def _is_no_step(op: Splitting) -> Any:
    """Nothing that it returns depends on z other than through an evaluated part."""
    n, rows = op._scheme.copies, op._scheme.image
    used = [op._calls[j - n] if j >= n else None for row in rows for j in row]
    return used[0] if used and all(T is not None and is_evaluated(T) for T in used) else None


@text.register(Splitting)
def _splitting_text(op: Splitting) -> str:
    lines = equations(op._scheme, list(map(repr, op._calls)), tex=False)
    return f"Splitting({op._name}: {abridged(lines, '; ', str)})"


@latex.register(Splitting)
def _splitting_latex(op: Splitting) -> str:
    lines = equations(op._scheme, [operand(T, ATOM, tex=True) for T in op._calls], tex=True)
    return r"\left[" + abridged(lines, r",\quad ", str, r"\dots", 12) + r"\right]"
