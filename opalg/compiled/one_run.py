"""One run, in leaps.

The compiled loop takes the steps to which no stopping rule applies. The state at which it stops
is measured again by NumPy, and the ordinary rules read that. So they alone give the status.
"""

import contextlib
import math
from collections.abc import Callable, Generator
from functools import cache, partial
from time import perf_counter
from typing import Any

import attrs
import jax
import numpy as np

from ..arrays import Array
from ..errors import NotFiniteError
from ..iteration.iteration import Iteration
from ..iteration.lull import Lull, is_sound
from ..iteration.method import Method, iteration_of, run_along
from ..iteration.options import Limits
from ..iteration.state import GUARDS, IterationState, Stretch
from .compilations import TRIAL_STEPS, Compilation, compilation_for
from .leaps import COLUMNS, LullTerms, leap
from .pace import Pace
from .recurrences import Recurrence, recurrence_of
from .refusals import Refusal

_LONGEST_LEAP = 2**16  # steps. The return to Python is then a few percent of even the quickest
_WORTH_COMPILING = 1000  # steps of a recentred run, which is another operator and is seldom long


class _Leaper:
    """The stream of one iteration, with its compiled loop."""

    def __init__(
        self,
        iteration: Iteration,
        compilation: Callable[[], Compilation],
        refused: Callable[[Refusal], None],
        wait: int,
    ) -> None:
        self.iteration, self.compilation, self.refused = iteration, cache(compilation), refused
        self.wait: float = wait  # the steps that NumPy is to take before the next leap
        self.pace, self.patience = Pace(_LONGEST_LEAP), 1
        self.history: Any = np.empty(COLUMNS * _LONGEST_LEAP)

    def states(self, x: Array) -> Generator[IterationState, Lull | None, None]:
        recurrence = recurrence_of(self.iteration)
        k, (state, carried) = 0, _by_numpy(recurrence, recurrence.begin(x), 0)
        while True:
            lull, landing = (yield state), None
            self.wait -= 1
            if lull is not None and lull.steps > 1 and self.wait <= 0:
                try:
                    landing = self.leap(recurrence, carried, lull)
                except Refusal as refusal:
                    self.wait = math.inf
                    self.refused(refusal)
            state, carried = landing or _by_numpy(recurrence, carried, k + 1)
            k += 1 + (state.passed.steps if state.passed else 0)

    def leap(
        self, recurrence: Recurrence, carried: Any, lull: Lull
    ) -> tuple[IterationState, Any] | None:
        """The next state that the rules are to see, and what is carried on from it.

        To keep the last iterate but one would slow every step. So a leap that has gone a step too
        far is made again. So is one that lands on an overflow, as the state before is the result.
        """
        terms = LullTerms.of(lull, min(lull.steps - 1, self.pace.steps))
        began = perf_counter()
        reached, (taken, is_quiet, *notes) = self.run(carried, terms)
        self.pace.note(int(taken), perf_counter() - began)
        quiet = int(taken - (not is_quiet))
        for count in range(quiet, 0, -1)[:2]:
            if count != taken:
                reached, (_, _, *notes) = self.run(carried, terms._replace(steps=count))
            with contextlib.suppress(NotFiniteError):
                state, following = _by_numpy(recurrence, reached, int(terms.k) + count)
                if is_sound(lull.tolerance, lull.active, state):
                    state.passed = self.stretch(count, recurrence.best(reached), *notes)
                    self.patience = 1
                    return state, following
        self.wait = self.patience = 2 * self.patience  # every state is loud, so try less often
        return None

    def run(self, carried: Any, terms: LullTerms) -> tuple[Any, list[float]]:
        """What the compiled loop carries at its end, in NumPy's arrays, and its notes."""
        dtype = np.result_type(*(v for v in jax.tree.leaves(carried) if np.ndim(v)))

        def to_array(value: Any) -> Array:
            if np.ndim(value):
                return np.asarray(value, dtype)
            return np.asarray(value, bool if isinstance(value, bool | np.bool_) else float)

        def from_array(value: Any) -> Any:
            return np.array(value) if value.ndim else np.asarray(value).item()

        arguments = self.history, jax.tree.map(to_array, carried), np.array(terms, float)
        reach = int(terms.k + terms.steps)
        self.history, reached, notes = self.compilation().run(leap, reach, *arguments)
        return jax.tree.map(from_array, reached), np.asarray(notes).tolist()

    def stretch(
        self, count: int, best: Array | None, least: float, move: float, k: float, *constants: float
    ) -> Stretch:
        """A column of the history is stored if its constant is NaN."""
        width = sum(map(math.isnan, constants))
        stored = iter(np.asarray(self.history)[: count * width].copy().reshape(count, width).T)
        *columns, events = (next(stored) if math.isnan(each) else each for each in constants)
        state = None if best is None else IterationState(best, math.nan, least, least, 0.0, 0)
        guards = events if isinstance(events, np.ndarray) else None
        return Stretch(tuple(columns), guards, count, least, move, int(k), state)


def _by_numpy(recurrence: Recurrence, carried: Any, k: int) -> tuple[IterationState, Any]:
    """State k, and what is carried on from it."""
    spent, counts = 0, False
    while not counts:
        state, following, counts, event, otherwise = recurrence.advance(carried, k)
        carried = following if counts else otherwise
        spent = state.projections = state.projections + spent
    state.guard = GUARDS[int(event or 0)]
    return state, carried


def _leaping(
    iteration: Iteration,
    compilation: Callable[[], Compilation],
    refused: Callable[[Refusal], None],
    wait: int = 0,
) -> Iteration:
    def recentred(x: Array) -> Iteration | None:
        if (near := iteration.geometry.recentred(x)) is None:
            return None
        own = partial(compilation_for, near.source, near.start)
        return _leaping(near, own, refused, _WORTH_COMPILING)

    stream = _Leaper(iteration, compilation, refused, wait).states
    geometry = attrs.evolve(iteration.geometry, recentred=recentred)
    return attrs.evolve(iteration, stream=stream, leaps=True, geometry=geometry)


def compiled_iteration(op: Method, x0: Array, iteration: Iteration) -> Iteration:
    """That of the method from this start, but with leaps. Or else a ``Refusal``."""
    compilation = compilation_for(op, x0)

    def fail(refusal: Refusal) -> None:
        raise refusal

    def trial(x: Array) -> Array:
        own = _leaping(iteration_of(op, x), lambda: compilation, fail)
        with np.errstate(all="ignore"):
            return run_along(own, Limits(0, 0, TRIAL_STEPS)).finish().iterate

    compilation.try_out(leap, trial)
    return _leaping(iteration, lambda: compilation, Refusal.warn)
