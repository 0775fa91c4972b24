"""Immutable objects that hold arrays: their equality, printing and pickling."""

import inspect
import re
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, wraps
from typing import Any, ClassVar, SupportsIndex, TypeVar

import attrs
import numpy as np
from typing_extensions import dataclass_transform

from .inputs import is_sparse
from .recursion import SHALLOW, recursive
from .stand_ins import StandIn

T = TypeVar("T")
K = TypeVar("K")
V = TypeVar("V", bound="Value")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(attrs.field,))
def immutable(cls: type[T]) -> type[T]:
    """Make a frozen attrs class that takes its equality and ``repr`` from ``Value``."""
    init: Any = None if inspect.get_annotations(cls) else False  # no new field, no new constructor
    return attrs.frozen(cls, eq=False, repr=False, slots=False, init=init)


class Value:
    """Compares ``immutable`` classes by their fields, and any other subclass by identity."""

    _is_shallow: ClassVar[bool] = False  # that is not known before its tree is built

    def _store(self, **fields: object) -> None:
        """Set fields, from ``__init__`` only."""
        self.__dict__.update(fields)

    @cached_property
    def _answers(self) -> dict[object, Any]:
        """What ``remembered`` functions have found out about the value."""
        return {}

    @recursive
    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if type(other) is not type(self):
            return NotImplemented
        key = _key(self)
        return key is not None and same(key, _key(other))

    @recursive
    def __hash__(self) -> int:
        key = _key(self)
        return object.__hash__(self) if key is None else hash((type(self), _fingerprint(key)))

    def __getstate__(self) -> dict[str, Any]:
        # What is worked out at first use is worked out again on the other side.
        cls = type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(cls, name, None), cached_property)
        }

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Pickle recurses. So a deep value sends what it holds first, from the inside out."""
        usual = super().__reduce_ex__(protocol)
        if isinstance(usual, str) or not (inner := list(_stages(self)[1].values())):
            return usual
        return _made, (inner, *usual[:2]), *usual[2:]

    @recursive
    def __sizeof__(self) -> int:
        """With the arrays inside. Dask weighs this before it moves an object between workers."""
        return _bytes(self, set())

    @recursive
    def __repr__(self) -> str:
        shown = [
            f"{f.name}={brief(value)}" if f.kw_only else brief(value)
            for f in getattr(type(self), "__attrs_attrs__", ())
            if f.repr and not same(value := getattr(self, f.name), f.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _key(value: object) -> tuple[object, ...] | None:
    fields = vars(type(value)).get("__attrs_attrs__")
    return None if fields is None else tuple(getattr(value, f.name) for f in fields if f.eq)


def replaced(value: V, **fields: object) -> V:
    """A copy with some fields replaced, nothing checked again, and nothing remembered."""
    copy = object.__new__(type(value))
    copy._store(**(Value.__getstate__(value) | fields))
    return copy


def remembered(function: Callable[[K], T]) -> Callable[[K], T]:
    """Work it out once for each value or node. Copies and pickles work it out again."""
    work_out = recursive(function)

    @wraps(function)
    def recall(value: Any) -> T:
        answers: dict[object, T] = value._answers
        if function not in answers:
            answers[function] = (function if value._is_shallow else work_out)(value)
        return answers[function]

    return recall


def _made(inner: object, make: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    return make(*arguments)


@remembered
def _stages(value: Value) -> tuple[int, dict[int, Value]]:
    """Its number of levels, and a value for every few levels inside it, innermost first."""
    is_ours = "__attrs_attrs__" in vars(type(value))  # another may even hold itself
    held = list(_values_in(tuple(Value.__getstate__(value).values()))) if is_ours else []
    height, found = 1 + max((_stages(item)[0] for item in held), default=0), dict[int, Value]()
    for item in held if height > SHALLOW else ():
        below, inner = _stages(item)
        found |= inner | ({id(item): item} if 0 < below // SHALLOW < height // SHALLOW else {})
    return height, found


def _values_in(items: tuple[Any, ...]) -> Iterator[Value]:
    for item in items:
        if isinstance(item, Value):
            yield item
        elif type(item) is tuple:
            yield from _values_in(item)


def same(a: Any, b: Any) -> bool:
    """Equality that looks inside arrays, sparse matrices and tuples."""
    if a is b:
        return True
    if isinstance(a, tuple):
        return isinstance(b, tuple) and len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        # Slice by slice, so that a matrix on disk is not matched by a temporary in memory.
        equal = map(np.array_equal, a, b) if a.ndim > 1 else [np.array_equal(a, b)]
        return a.shape == b.shape and all(equal)
    if is_sparse(a) and is_sparse(b):
        return a.shape == b.shape and not (a != b).nnz
    if any(isinstance(v, np.ndarray | StandIn) or is_sparse(v) for v in (a, b)):
        return False
    try:
        return bool(a == b)
    except ValueError:  # a user's dataclass compared its arrays
        return False


def position(value: Any, items: Sequence[Any]) -> int | None:
    """Where the first item is that is the same as ``value``."""
    return next((i for i, item in enumerate(items) if same(item, value)), None)


def _bytes(value: Any, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, Value) or is_sparse(value):
        value = list(vars(value).values())
    if isinstance(value, tuple | list):
        return sum(_bytes(item, seen) for item in value)
    return value.nbytes if isinstance(value, np.ndarray) else sys.getsizeof(value)


def _fingerprint(value: Any) -> Hashable:
    """Something hashable and cheap that equal values share."""
    if isinstance(value, tuple):
        return tuple(map(_fingerprint, value))
    if isinstance(value, np.ndarray):
        return value.shape, *value.flat[:8].tolist()
    if isinstance(value, Value) and type(value).__hash__ is not Value.__hash__:
        return None  # a user's dataclass would hash its arrays
    return value if isinstance(value, Hashable) else None


def brief(value: Any) -> str:
    """A value in a few characters: small arrays in full, large ones by shape."""
    if isinstance(value, np.ndarray) and value.size <= 6:
        return brief(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{abridged(value, ', ', brief)}]"
    if isinstance(value, float | complex):
        return f"{value:g}"
    if isinstance(getattr(value, "shape", None), tuple) and not isinstance(value, Value):
        kind = "array" if isinstance(value, np.ndarray) else "operator"
        return f"<{'x'.join(map(str, value.shape))} {'sparse' if is_sparse(value) else kind}>"
    return repr(value)


def abridged(
    items: Sequence[Any], separator: str, show: Any, dots: str = "...", limit: int = 6
) -> str:
    """The items joined, with the middle of a long sequence left out."""
    if len(items) <= limit:
        return separator.join(map(show, items))
    return separator.join([show(items[0]), show(items[1]), dots, show(items[-1])])


def symbol(name: str) -> str:
    """``M1`` gets a subscript, a word is upright, and LaTeX is kept."""
    if match := re.fullmatch(r"([A-Za-z])_?(\d+)", name):
        return f"{match[1]}_{{{match[2]}}}"
    if re.fullmatch(r"[A-Za-z](_\w)?|.*[\\^{].*", name):
        return name.strip("$")
    return r"\mathrm{" + re.sub(r"([_ #$%&}])", r"\\\1", name) + "}"
