"""Users' functions of k, the number of the step, inside a compiled loop.

One that is a formula in k is compiled as it is. Any other may branch on k, or look it up in a
list. It is then called in Python for each k beforehand, and the loop reads the numbers it gave.
"""

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce, wraps
from typing import Any, NamedTuple

import jax
import numpy as np

from ..acceleration.momentum import Inertial
from ..arrays import Array
from ..boundary import UsersErrors, name_of
from ..operators.splitting import schedule_of, with_function
from ..schemes.recording import weights_on_arrays
from ..stand_ins import StandIn, demands, is_demanded
from ..tree.building import rebuilt, tree_of
from ..tree.properties import varies
from ..values import replaced
from .refusals import OBJECTIONS, refusal
from .traced import Traced, from_jax, to_jax

_ROOM, _GROWTH = 2**14, 8  # rows. To outgrow them costs a compilation, as much as to fill them
_FIRST_ROWS = 64  # so many are filled at once, as most patterns show early
_MOST_PATTERNS = 16  # each is compiled
_TOO_MANY = (
    f"calls its parts in more than {_MOST_PATTERNS} different patterns. Call the same parts in "
    "each step, and let the weights depend on k."
)


class Table:
    """For each k, the number of a pattern and then some numbers."""

    def __init__(self, name: str, entry: Callable[[int], tuple[Hashable, Sequence[float]]]) -> None:
        self.name, self.entry = name, entry
        self.patterns: dict[Any, int] = {}
        self.rows, self.filled = np.zeros((_ROOM, 1)), 0
        self.given: Any = None  # stand-ins for the last two, while a loop is compiled

    def extend(self, count: int) -> None:
        """Where the function fails, it ends. A run that gets there takes that step in Python."""
        with UsersErrors(*OBJECTIONS), np.errstate(all="ignore"):
            while self.filled < max(count, _FIRST_ROWS) and len(self.patterns) <= _MOST_PATTERNS:
                self._add(*self.entry(self.filled))
        if len(self.patterns) > _MOST_PATTERNS:
            raise refusal(self.name, _TOO_MANY)

    def _add(self, pattern: Hashable, numbers: Sequence[float]) -> None:
        row = [self.patterns.setdefault(pattern, len(self.patterns)), *numbers]
        room, width = self.rows.shape
        more = (_GROWTH - 1) * room * (self.filled == room), max(len(row) - width, 0)
        if any(more):
            self.rows = np.pad(self.rows, [(0, each) for each in more])
        self.rows[self.filled, : len(row)] = row
        self.filled += 1

    def row(self, k: Any) -> list[Any]:
        """As stand-ins."""
        rows, filled = self.given
        is_demanded(k < filled)
        return [entry.item() for entry in rows[np.minimum(k, len(rows) - 1).astype(int)]]


class _Pattern(NamedTuple):
    """A step, but for its numbers."""

    calls: tuple[tuple[int, bool, bool], ...]  # a part, if it is the adjoint, and if it gets a step
    terms: tuple[tuple[int, ...], ...]  # the points in each copy of the image, and in each argument


def with_stand_ins_for_k(op: Any, tables: list[Table] | None) -> Any:
    """The operator, with functions that take them. Given a list, each puts a table in it."""
    op = _in_splittings(op, tables)
    if not (isinstance(op, Inertial) and callable(weight := op.weight)):
        return op
    if tables is None:
        return replaced(op, weight=_for_stand_ins(weight, lambda k: k.calling(weight, k)))
    tables.append(table := Table(name_of(weight), lambda k: ((), [k and float(weight(k))])))
    return replaced(op, weight=_for_stand_ins(weight, lambda k: table.row(k)[1]))


def _in_splittings(op: Any, tables: list[Table] | None) -> Any:
    if (schedule := schedule_of(op)) is None:
        return rebuilt(op, partial(_in_splittings, tables=tables)) if varies(tree_of(op)) else op
    function, copies = schedule.function, tree_of(op).parts[0].layout.count  # type: ignore[union-attr]
    if tables is None:
        return with_function(op, _for_stand_ins(function, partial(_as_formula, function)))
    entry = partial(_entry, function, len(schedule.parts), copies, len(schedule.called))
    tables.append(table := Table(name_of(function), entry))
    return with_function(op, _for_stand_ins(function, partial(_by_table, table)))


def _for_stand_ins(function: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def whichever(*arguments: Any, **options: Any) -> Any:
        k = options["k"] if options else arguments[0]
        return (other if isinstance(k, StandIn) else function)(*arguments, **options)

    return whichever


def _as_formula(function: Callable[..., Any], *arguments: Any, k: Any) -> Any:
    return k.calling(function, *arguments, k=k)


def _entry(
    function: Callable[..., Any], count: int, copies: int, calls: int, k: int
) -> tuple[_Pattern, list[float]]:
    weights, called = weights_on_arrays(partial(function, k=k), count, copies, calls)
    rows = weights.tolist()
    pattern = _Pattern(
        tuple((each.part, each.adjoint, each.step is not None) for each in called),
        tuple(tuple(j for j, w in enumerate(row) if w) for row in rows),
    )
    steps = [float(each.step) for each in called if each.step is not None]
    return pattern, [w for row in rows for w in row if w] + steps


def _by_table(table: Table, z: Any, *parts: Any, k: Any) -> list[Array]:
    which, *numbers = table.row(k)
    copies = [z] if isinstance(z, Traced) else list(z)

    def branch(pattern: _Pattern) -> Any:
        with demands() as holds:
            return to_jax((_by_pattern(pattern, numbers, copies, parts), holds()))

    branches = [partial(branch, pattern) for pattern in table.patterns]
    image, has_held = from_jax(jax.lax.switch(which.astype(int).value, branches))
    is_demanded(has_held)
    return list(image)


def _by_pattern(
    pattern: _Pattern, numbers: Sequence[Any], copies: Sequence[Any], parts: Sequence[Any]
) -> list[Any]:
    unread, v = iter(numbers), [copy.copy() for copy in copies]
    rows = [[(next(unread), j) for j in row] for row in pattern.terms]

    def point(row: list[tuple[Any, int]], empty: Any) -> Any:
        return reduce(operator.add, (w * v[j] for w, j in row)) if row else 0 * empty

    for (i, is_adjoint, has_step), row in zip(pattern.calls, rows[len(copies) :], strict=True):
        part = parts[i].T if is_adjoint else parts[i]
        v.append(part(point(row, v[0]), *([next(unread)] if has_step else [])))
    images = zip(rows, copies, strict=False)
    return [
        point(row, old).astype(np.result_type(old.dtype, *(u.dtype for u in v)))
        for row, old in images
    ]
