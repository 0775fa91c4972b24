"""All that has been compiled for one operator and one kind of start, and its trial run."""

import math
import threading
from collections.abc import Callable, Hashable
from functools import partial
from itertools import islice
from typing import Any

import jax
import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ..boundary import UsersErrors
from ..errors import NotFiniteError
from ..iteration.lull import is_sound
from ..iteration.method import Method, iteration_of
from ..iteration.options import Limits
from ..iteration.state import IterationState
from ..iteration.tolerance import Inherited, ResidualTolerance
from ..tree.building import tree_of
from ..tree.shapes import layout_of
from ..values import remembered
from .fingerprints import fingerprint
from .pace import Pace
from .programs import THREADS_OWN, Executable, as_in_numpy
from .recurrences import recurrence_of
from .refusals import Refusal, blaming, check_kinds, refusal
from .tables import Table, with_stand_ins_for_k
from .traced import on_jax

TRIAL_STEPS = 4  # the fewest of which a single run takes one in compiled code
_NUDGE = 0.01  # the trial starts this share away from the start, which may well be a tie

_HAS_MEMORY = (
    "gives another result when it is run again: some function in it draws random numbers, or "
    "remembers earlier calls. Let each depend on its arguments alone."
)
_DIFFERS = (
    "gives other points when it is compiled. Some function in it may test the type of its "
    "argument, or catch errors. Write it with NumPy's functions alone."
)


class Compilation:
    """Its ``iteration`` and ``recurrence`` are its own, and only ever see stand-ins."""

    def __init__(self, op: Method, x0: Array, digest: bytes | None) -> None:
        self.op, self.x0, self.fingerprint = op, x0.copy(), digest
        self.layout = layout_of(tree_of(op))
        self.dtype = x0.dtype  # of the iterates, once the trial has shown it
        self.made: dict[Hashable, Any] = {}
        self.passed: set[Hashable] = set()  # the trials
        self.paces: dict[int, Pace] = {}  # for each size of pool that has been compiled
        self.furthest = 0  # how far the runs of the latest pool have come
        self.lock = threading.RLock()
        self._prepare(None)

    def _prepare(self, tables: list[Table] | None) -> None:
        self.iteration = iteration_of(with_stand_ins_for_k(self.op, tables), self.x0)
        self.recurrence, self.tables = recurrence_of(self.iteration), tables

    def run(
        self, function: Any, reach: int, *arguments: Any, lanes: int = 1, queue: int = THREADS_OWN
    ) -> Any:
        """``function(self, *arguments)`` in compiled code, for steps before number ``reach``."""
        code, tables = self._made(partial(Executable, lanes=lanes), function, reach, arguments)
        return code(*arguments, tables, queue=queue)

    def zeros(self, function: Callable[..., Any], reach: int, points: Array) -> Any:
        """Arrays like the results of ``function(self, x)``, with a last axis for these points."""
        kinds = self._made(jax.eval_shape, function, reach, (points[0],))[0]
        return jax.tree.map(lambda kind: np.zeros((*kind.shape, len(points)), kind.dtype), kinds)

    def _made(self, make: Any, function: Any, reach: int, given: Any) -> tuple[Any, Any]:
        """Functions of k are taken as formulae, and if that fails as tables."""

        def with_tables(*arguments: Any) -> Any:
            for table, own in zip(tables, arguments[-1], strict=True):
                table.given = own
            return function(self, *arguments[:-1])

        with self.lock:
            for table in (tables := self.tables or []):
                table.extend(reach)
            rows = [(table.rows, np.float64(table.filled)) for table in tables]
            kinds = ((each.shape, each.dtype) for each in jax.tree.leaves((given, rows)))
            patterns = (len(table.patterns) for table in tables)
            key = function, self.dtype, self.tables is None, *kinds, *patterns
            try:
                if key not in self.made:
                    with as_in_numpy(), blaming(repr(self.op)):
                        self.made[key] = make(on_jax(with_tables), *given, rows)
            except Refusal:
                if self.tables is None:
                    self._prepare([])
                if self.tables is tables or not self.tables:
                    raise
                return self._made(make, function, reach, given)
            return self.made[key], rows

    def try_out(self, name: Hashable, compiled: Callable[[Array], Array]) -> None:
        """Refuse code whose iterate after ``TRIAL_STEPS`` is not the ordinary one."""
        if name in self.passed:
            return
        x0, anywhere = self.x0, np.random.default_rng(0).random(self.x0.shape)
        with np.errstate(all="ignore"):
            near = (x0 + _NUDGE * anywhere * (np.abs(x0).max() or 1)).astype(x0.dtype)
        for x in near, anywhere.astype(x0.dtype):  # the start may be the one bad one among many
            if states := self._ordinary(x):
                break
        else:
            return
        ordinary, again = states[-1].x, self._ordinary(x)
        self.dtype, epsilon, size = ordinary.dtype, EPSILON[x.dtype.char], norm(ordinary) + norm(x)
        # A step multiplies the rounding by its size. A user's function may lose half the digits.
        rounding = MANY_ROUNDINGS * epsilon * max(abs(state.step_size) for state in states)
        if not again or norm(again[-1].x - ordinary) > rounding * size:
            raise refusal(repr(self.op), _HAS_MEMORY)
        if not norm(compiled(x) - ordinary) <= max(rounding, math.sqrt(epsilon)) * size:
            raise refusal(repr(self.op), _DIFFERS)
        self.passed.add(name)

    def _ordinary(self, x: Array) -> list[IterationState]:
        """The states of a trial, unless a function fails or their squares leave the range."""
        with np.errstate(all="ignore"), UsersErrors(NotFiniteError, ValueError):
            iteration = iteration_of(self.op, x)
            states = list(islice(iteration.stream(iteration.start), TRIAL_STEPS + 1))
            tolerance = ResidualTolerance(iteration, Limits(0, 0, 0), states[0], Inherited())
            are_sound = all(is_sound(tolerance, False, state) for state in states)
            return states if are_sound and not tolerance.underflows else []
        return []


def compilation_for(op: Method, x0: Array) -> Compilation:
    """That of an earlier call, if nothing has changed since."""
    check_kinds(op)
    kept, kind = _kept(op), (x0.shape, x0.dtype)
    found, digest = kept.get(kind), fingerprint(op)
    if found is None or digest is None or found.fingerprint != digest:
        found = kept[kind] = Compilation(op, x0, digest)
    return found


@remembered
def _kept(op: Method) -> dict[Hashable, Compilation]:
    return {}
