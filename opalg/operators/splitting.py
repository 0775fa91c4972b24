"""A splitting that is written as a function of several copies of the point."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import attrs
from numpy.typing import ArrayLike

from ..arrays import Array, Shape, real_if_it_is
from ..boundary import name_of
from ..inputs import as_count, as_point, as_shape, as_tuple, check_function, needs
from ..recursion import recursive
from ..schemes.decrease import common_point_multipliers
from ..schemes.layout import Layout
from ..schemes.notation import equations
from ..schemes.recording import argument_names, record
from ..schemes.scheme import Scheme
from ..sets.base import Set
from ..tree.building import Change, declared_tree, tree_of
from ..tree.nodes import Node, SchemeNode
from ..tree.shapes import accept, in_real_spaces
from ..values import immutable, replaced
from .algebra import BuiltInOperator, Operator
from .linear import Linear
from .projector import as_projector
from .spaces import check_spaces, inferred_layout


@immutable
class Splitting(BuiltInOperator):
    """The operator ``z ↦ function(z, *parts)``, whose decrease and guarantee are derived for you.

    Parameters
    ----------
    function : callable
        It may add points, multiply them by numbers, and pass them to the parts. It returns a point
        for each copy. It is called on symbols, and then tried on small arrays. It is refused if it
        means something else there, as ``np.mean(z)`` does. A run never calls it.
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
    _labels: tuple[str, ...] = attrs.field(default=(), kw_only=True, eq=False)  # of the calls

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
            shape = inferred_layout(scheme, ops, shape).point
        order = sorted(range(len(calls)), key=lambda k: called[k].part)
        self._store(_scheme=scheme, _calls=calls, _shadow=shadow, _shape=shape)
        self._store(_name=name_of(function), _given=tuple(order), _mirror_of=None)
        names = argument_names(function, len(ops))
        self._store(_labels=tuple(names[i] for i, _ in called))
        _ = self._layout  # this refuses points of unlike spaces

    def pack(self, *points: ArrayLike) -> Array:
        """The iterate that holds these copies. A number, such as 0, fills its copy.

        Examples
        --------
        >>> T = chambolle_pock(Box(0, 1), Box(1, 2), [[1, 1, 1]])
        >>> T.unpack(T.pack([1, 2, 3], 0))
        (array([1., 2., 3.]), array([0.]))
        """
        return self._layout.packed(points)

    def unpack(self, z: ArrayLike) -> tuple[Array, ...]:
        """The copies in an iterate, each as a new array of its own shape."""
        iterate = accept(tree_of(self), as_point(z, "z"), "z")
        real = in_real_spaces(self._scheme, declared_tree(self).parts)
        copies = enumerate(self._layout.split(iterate))
        return tuple(real_if_it_is(copy) if j in real else copy.copy() for j, copy in copies)

    def _node(self) -> Node:
        parts = tuple(map(tree_of, self._calls))
        return SchemeNode(
            op=self,
            parts=parts,
            members=tuple(parts[i] for i in self._given),
            scheme=self._scheme,
            layout=self._layout,
            name=self._name,
            labels=self._labels,
            answer=self._shadow,
            shadow_is_chosen=self._shadow is not None,
            check=self._check,
            reshaped=lambda shape: replaced(self, _shape=shape),
        )

    def _rebuild(self, change: Change) -> Operator:
        return replaced(self, _calls=tuple(map(change, self._calls)), _mirror_of=None)

    @recursive
    def reversed(self) -> Operator:
        """The calls backwards, with the coefficients that make it the adjoint on affine sets."""
        if self._mirror_of is not None or any(tree_of(T).traits.evaluated for T in self._calls):
            return self._mirror_of or self
        scales = common_point_multipliers(self._scheme)
        if scales is None or not all(scales):
            return super().reversed()
        calls = tuple(call.reversed() for call in self._calls[::-1])
        given = tuple(len(calls) - 1 - i for i in self._given)
        scheme = self._scheme.transposed(scales)
        return replaced(
            self,
            _scheme=scheme,
            _calls=calls,
            _shadow=None,
            _given=given,
            _mirror_of=self,
            _labels=self._labels[::-1],
        )

    def __str__(self) -> str:
        return "\n".join(equations(self._scheme, list(map(repr, self._calls)), tex=False))

    @cached_property
    def _layout(self) -> Layout:
        return inferred_layout(self._scheme, self._calls, self._shape)

    @recursive
    def _check(self, z: Array, name: str) -> None:
        layout, count = self._layout, self._scheme.copies
        if layout.shapes is not None:
            return check_spaces(layout, self._calls)
        if count > 1:
            needs(
                z.ndim > 1 and len(z) == count,
                f"{count} points stacked in one array",
                z,
                self,
                name,
            )
            z, name = z[0], f"{name}[0]"
        for call in self._calls if layout.point is None else ():
            accept(tree_of(call), z, name)


def _adjoint(op: Operator, i: int) -> Operator:
    if not isinstance(op, Linear):
        raise TypeError(f"function takes the .T of parts[{i}], but {op!r} is not a Linear.")
    return op.T


def from_scheme(scheme: Scheme, calls: Sequence[Operator], shape: Shape, name: str) -> Splitting:
    """The splitting that makes these calls."""
    own = {"_scheme": scheme, "_calls": tuple(calls), "_shadow": None, "_shape": shape}
    given = {"_name": name, "_given": tuple(range(len(calls))), "_mirror_of": None, "_labels": ()}
    return replaced(object.__new__(Splitting), **own, **given)
