"""A step's function that takes the step's number, called on arrays as it was written."""

from __future__ import annotations

import contextlib
import inspect
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, Move, Shape, like
from ..boundary import WORTH_LENDING, UsersErrors, name_of, named, without_a_copy
from ..schemes.coefficients import as_positive
from ..schemes.layout import Layout
from ..schemes.recording import record_by_factors
from ..stand_ins import StandIn
from ..tree.building import tree_of
from ..tree.lowering import function_of
from ..tree.nodes import LeafNode, Lowering
from ..values import Value, immutable
from .algebra import Operator
from .linear import Linear
from .proximal import at_any_step, with_step

_POINTS = np.ndarray, StandIn
_FIRST = 4  # so many steps are recorded at once, as the very first is often special


def takes_k(function: Callable[..., Any]) -> bool:
    """Whether it has a keyword-only argument k with no default."""
    try:
        k = inspect.signature(function).parameters.get("k")
    except (TypeError, ValueError):  # it has no signature
        return False
    return k is not None and k.kind is k.KEYWORD_ONLY and k.default is k.empty


def at_step(function: Callable[..., Any], k: int) -> Callable[..., Any]:
    """That of one step."""
    step: Callable[..., Any] = named(partial(function, k=k), f"{name_of(function)} at k = {k}")
    return step


def first_steps(function: Callable[..., Any], count: int, copies: int) -> tuple[list[int], bool]:
    """Those of the first few that exist, the fullest first; and whether one leaves out a part."""
    used = {}
    for k in range(_FIRST):
        with UsersErrors() if k else contextlib.nullcontext():  # a table may be shorter
            scheme, called = record_by_factors(at_step(function, k), count, copies)
            used[k] = len({each.part for each in called}), sum(map(len, scheme.moves))
    return sorted(used, key=used.__getitem__, reverse=True), min(used.values())[0] < count


def _on_stack(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *others: operation(self.stack(), *others)


class Copies(tuple[Array, ...]):
    """It acts as the stack of the copies does, but that is made only if it is used as a whole."""

    __slots__ = ()

    def stack(self) -> Array:
        if len({copy.shape for copy in self}) > 1:
            return np.fromiter(self, object)
        return np.stack(tuple(self))

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int:
            return tuple.__getitem__(self, index)
        return self.stack()[index]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # NumPy asks whether they are there
            raise AttributeError(name)
        return getattr(self.stack(), name)

    __add__ = __radd__ = _on_stack(operator.add)
    __mul__ = __rmul__ = _on_stack(operator.mul)
    __sub__, __truediv__ = _on_stack(operator.sub), _on_stack(operator.truediv)
    __rsub__, __neg__ = _on_stack(lambda z, other: other - z), _on_stack(operator.neg)


@immutable
class Schedule(Value):
    """``function(z, *parts, k=k)``, and what its first steps have shown."""

    function: Callable[..., Any]
    parts: tuple[Operator, ...]
    first: tuple[int, ...]  # this and the next are from ``first_steps``
    takes_turns: bool
    called: tuple[tuple[int, bool], ...]  # in the fullest: each part, and whether it is its adjoint

    def on_copies(
        self, layout: Layout, lower: Lowering | None = None
    ) -> Callable[[Sequence[Array], int], list[Array]]:
        """From the copies and k to the next copies. ``lower`` may give the parts' functions."""
        function, copies_first = self.function, False
        shapes = dict(zip(self.called, (layout.shapes or ())[layout.count :], strict=False))
        calls = [
            _LinearCall(T, i, False, shapes, lower) if isinstance(T, Linear) else _call(T, lower)
            for i, T in enumerate(self.parts)
        ]

        def step(z: Sequence[Array], k: int) -> list[Array]:
            nonlocal copies_first
            is_lent = not (copies_first or isinstance(z[0], StandIn))
            given = z if is_lent else [copy.copy() for copy in z]
            try:
                value = function(given[0] if len(z) == 1 else Copies(given), *calls, k=k)
            except ValueError as error:
                if copies_first or "read-only" not in str(error):
                    raise
                copies_first = True  # it writes to z, as in x += u
                return step(z, k)
            is_one = len(z) == 1 and isinstance(value, _POINTS)
            image: list[Any] = [value] if is_one else list(value)
            if len(image) != len(z):
                raise ValueError(
                    f"copies is {len(z)}, but {name_of(function)} returns {len(image)} points "
                    f"for k = {k}."
                )
            for j, old in enumerate(z):
                new = image[j]
                if (
                    type(new) is not np.ndarray
                    or new.dtype is not old.dtype
                    or new.shape != old.shape
                ):
                    new = image[j] = _like(new, old, function, k)
                new.setflags(write=False)
            return image

        return step


def read_only_copies(z: Array, layout: Layout) -> list[Array]:
    """Views of them."""
    copies = list(layout.split(z))
    for copy in copies:
        copy.setflags(write=False)
    return copies


def joined(copies: Sequence[Array], layout: Layout) -> Array:
    """The iterate, as a new array."""
    if layout.is_packed:
        return np.concatenate([copy.ravel() for copy in copies])
    return np.stack(copies) if len(copies) > 1 else copies[0].copy()


def _like(new: Any, old: Array, function: object, k: int) -> Array:
    if np.shape(new) not in ((), old.shape):
        raise ValueError(
            f"{name_of(function)} returns shape {np.shape(new)} for a copy of shape {old.shape}, "
            f"at k = {k}."
        )
    new = old.adopted(new) if isinstance(old, StandIn) else new
    return like(np.broadcast_to(new, old.shape), old).copy()


def _value(op: Operator, lower: Lowering | None) -> Callable[[Array], Array]:
    node = tree_of(op)
    if lower is None and isinstance(node, LeafNode):
        if node.formula.value is not None:
            return node.formula.value
        if (in_place := node.formula.in_place) is not None:
            return lambda u: without_a_copy(in_place, u)
    move: Move = (lower or function_of)(op)
    return lambda u: move(u)[0]


def _call(op: Operator, lower: Lowering | None) -> Callable[..., Array]:
    plain, stepped, node = _value(op, lower), None, tree_of(op)
    in_place = node.formula.in_place if lower is None and isinstance(node, LeafNode) else None
    with UsersErrors(TypeError):  # which is raised again if it is ever given a step
        stepped = at_any_step(op)

    def call(u: Array, step: float | None = None) -> Array:
        if step is None:
            return in_place(u.copy()) if in_place and u.size <= WORTH_LENDING else plain(u)
        if stepped is None or not (lower is None or isinstance(step, StandIn)):
            return _value(with_step(op, step), lower)(u)
        return stepped(u, step if type(step) is float and step > 0 else as_positive(step, "step"))

    return call


class _LinearCall:
    """A matrix takes and gives vectors, whatever shapes its spaces have."""

    T: _LinearCall
    H: _LinearCall

    def __init__(
        self, op: Linear, part: int, adjoint: bool, shapes: dict[Any, Shape], lower: Lowering | None
    ) -> None:
        self.value, ends = _value(op, lower), tree_of(op).traits.ends
        self.source, target = ends or ((), ())
        self.target = shapes.get((part, adjoint), target)
        if not adjoint:
            self.T = self.H = _LinearCall(op.T, part, True, shapes, lower)
            self.T.T = self.T.H = self

    def __call__(self, u: Array) -> Array:
        return self.value(u.reshape(self.source)).reshape(self.target)

    __matmul__ = __call__
