"""All that has been compiled for one operator and one kind of start, and its trial run."""

import math
import threading
from collections.abc import Callable, Hashable
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ..boundary import UsersErrors
from ..errors import NotFiniteError
from ..iteration.method import Method, iteration_of
from ..values import remembered
from .fingerprints import fingerprint
from .programs import Program, as_in_numpy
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

    def __init__(self, op: Method, x0: Array) -> None:
        self.op, self.x0, self.fingerprint = op, x0.copy(), fingerprint(op)
        self.dtype = x0.dtype  # of the iterates, once the trial has shown it
        self.programs: dict[Hashable, Program] = {}
        self.passed: set[Hashable] = set()  # the trials
        self.lock = threading.RLock()
        self._prepare(None)

    def _prepare(self, tables: list[Table] | None) -> None:
        self.iteration = iteration_of(with_stand_ins_for_k(self.op, tables), self.x0)
        self.recurrence, self.tables = recurrence_of(self.iteration), tables

    def run(self, function: Callable[..., Any], key: Hashable, reach: int, *arguments: Any) -> Any:
        """``function(self, *arguments)`` in compiled code, for steps before number ``reach``.

        Calls with the same ``key`` have arguments of the same shapes and types.
        """
        with self.lock:
            for table in (tables := self.tables or []):
                table.extend(reach)
            key = function, key, *((table.rows.shape, len(table.patterns)) for table in tables)
            given = *arguments, [(table.rows, np.float64(table.filled)) for table in tables]
            try:
                program = self.programs.get(key) or self._compile(function, key, given)
            except Refusal:
                if self.tables is not None:
                    raise
                self._prepare([])
                if not self.tables:
                    raise
                return self.run(function, key[1], reach, *arguments)
        with as_in_numpy():
            return program(*given)

    def _compile(self, function: Callable[..., Any], key: Hashable, given: Any) -> Program:
        def with_tables(*arguments: Any) -> Any:
            for table, rows in zip(self.tables or [], arguments[-1], strict=True):
                table.given = rows
            return function(self, *arguments[:-1])

        with as_in_numpy(), blaming(repr(self.op)):
            self.programs[key] = Program(on_jax(with_tables), *given)
        return self.programs[key]

    def try_out(self, name: Hashable, compiled: Callable[[Array], Array]) -> None:
        """Refuse code whose iterate after ``TRIAL_STEPS`` is not the ordinary one."""
        if name in self.passed:
            return
        x0 = self.x0
        nudge = _NUDGE * np.random.default_rng(0).random(x0.shape) * (np.abs(x0).max() or 1)
        x = (x0 + nudge).astype(x0.dtype)
        if (ordinary := self._ordinary(x)) is None:
            return
        self.dtype, epsilon = ordinary.dtype, EPSILON[x.dtype.char]
        again, size = self._ordinary(x), norm(ordinary) + norm(x)
        if again is None or norm(again - ordinary) > MANY_ROUNDINGS * epsilon * size:
            raise refusal(repr(self.op), _HAS_MEMORY)
        # Long steps may cost half the digits.
        if not norm(compiled(x) - ordinary) <= math.sqrt(epsilon) * size:
            raise refusal(repr(self.op), _DIFFERS)
        self.passed.add(name)

    def _ordinary(self, x: Array) -> Array | None:
        """None if a user's function is not defined there, or the run overflows."""
        with np.errstate(all="ignore"), UsersErrors(NotFiniteError, ValueError):
            iteration = iteration_of(self.op, x)
            state = next(islice(iteration.stream(iteration.start), TRIAL_STEPS, None))
            return state.x if math.isfinite(state.residual * state.size) else None
        return None


def compilation_for(op: Method, x0: Array) -> Compilation:
    """That of an earlier call, if nothing has changed since."""
    check_kinds(op)
    kept, kind = _kept(op), (x0.shape, x0.dtype)
    found = kept.get(kind)
    if found is None or found.fingerprint is None or found.fingerprint != fingerprint(op):
        found = kept[kind] = Compilation(op, x0)
    return found


@remembered
def _kept(op: Method) -> dict[Hashable, Compilation]:
    return {}
