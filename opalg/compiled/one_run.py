"""One run, in leaps.

The compiled loop takes the steps to which no stopping rule applies. The state at which it stops
is measured again by NumPy, and the ordinary rules read that. So they alone give the status.
"""

import math
from collections.abc import Callable, Generator
from functools import cache, partial
from typing import Any, NamedTuple

import attrs
import jax
import numpy as np

from ..arrays import Array
from ..iteration.iteration import Iteration
from ..iteration.lull import Lull, is_sound, may_end, wants_move
from ..iteration.method import Method, iteration_of, run_along
from ..iteration.options import Limits
from ..iteration.state import GUARDS, IterationState, Stretch
from ..iteration.tolerance import Inherited, ResidualTolerance
from ..stand_ins import choose, demands, opposite
from . import loops
from .compilations import TRIAL_STEPS, Compilation, compilation_for
from .pace import Pace
from .pieces import apart, piece_by_piece, together
from .recurrences import Plain, Recurrence, recurrence_of
from .refusals import Refusal
from .traced import Traced, on_jax, to_jax

_LONGEST_LEAP = 2**16  # steps. The return to Python is then a few percent of even the quickest
_WORTH_COMPILING = 1000  # steps of a recentred run, which is another operator and is seldom long


class _LullTerms(NamedTuple):
    """A ``Lull`` as numbers, which travel in one vector."""

    k: float
    steps: float
    active: float
    guarded: float
    may_recentre: float
    drift_due: float
    rtol: float
    atol: float
    zero: float
    floor: float
    tight: float
    size: float  # at most, of the iterate
    first_size: float
    first_residual: float
    least: float
    least_move: float
    best_k: float

    @classmethod
    def of(cls, lull: Lull, steps: int) -> "_LullTerms":
        tolerance, monitor, first = lull.tolerance, lull.monitor, lull.tolerance.first
        return cls(
            *(monitor.k + 1, steps, lull.active, lull.guarded, lull.may_recentre, lull.drift_due),
            *(tolerance.rtol, tolerance.atol, tolerance.zero, tolerance.floor, tolerance.tight),
            monitor.latest.size + monitor.latest.move,
            *(first.size, first.residual, monitor.least, monitor.least_move, monitor.best_k),
        )

    def tolerance(self, iteration: Iteration) -> ResidualTolerance:
        first = IterationState(iteration.start, self.first_size, self.first_residual, 0, 0, 0)
        found = ResidualTolerance(iteration, Limits(self.rtol, self.atol, 0), first, Inherited())
        found.zero, found.floor, found.tight = self.zero, self.floor, self.tight
        return found


class _Leap(NamedTuple):
    """What the compiled loop carries."""

    history: Any  # a row for each pass
    carried: Any
    passes: Any
    size: Any
    least: Any
    least_move: Any
    best_k: Any
    is_quiet: Any = True  # whether Python need not have seen the latest pass


def _leap(compilation: Compilation, history: Any, carried: Any, numbers: Any) -> Any:
    """On stand-ins. It takes all its steps, or ends after one that Python has to see."""
    iteration, constants = compilation.iteration, list[float]()
    is_plain = isinstance(compilation.recurrence, Plain)

    def step(now: _Leap) -> _Leap:
        terms = _LullTerms(*(number.item() for number in numbers.copy()))  # one vector is carried
        tolerance, is_active, k = terms.tolerance(iteration), terms.active > 0, terms.k + now.passes
        with demands(thorough=False) as holds:
            state, following, counts, event, _ = compilation.recurrence.advance(now.carried, k)
        if is_plain:  # a bound saves a pass over the iterate, and can only end a leap early
            state.size = now.size
        best_k = choose(state.residual < now.least, k, now.best_k)
        is_loud = may_end(iteration, tolerance, terms.may_recentre > 0, k - best_k, state)
        is_loud = is_active & (is_loud | wants_move(tolerance, k >= terms.drift_due, state))
        if event is not None:
            is_loud |= (event != 0) & (terms.guarded == 0)
        row: list[Any] = [state.residual, state.step_size, state.distance_bound, state.projections]
        row.append(0 if event is None else event)
        constants[:] = (math.nan if isinstance(each, Traced) else each for each in row)
        return _Leap(
            _with_row(now.history, now.passes, [each for each in row if isinstance(each, Traced)]),
            following,
            now.passes + 1,
            now.size + state.move if is_plain else now.size,
            choose(state.residual < now.least, state.residual, now.least),
            choose(state.move < now.least_move, state.move, now.least_move),
            best_k,
            is_sound(tolerance, is_active, state) & holds() & counts & opposite(is_loud),
        )

    terms, layout = _LullTerms(*numbers), compilation.layout
    start = _Leap(history, carried, 0, terms.size, terms.least, terms.least_move, terms.best_k)
    end = loops.repeated(
        lambda now: now.is_quiet & (now.passes < to_jax(terms.steps)),
        piece_by_piece(lambda now: apart(on_jax(step)(together(now)), layout)),
        apart(to_jax(start), layout),
    )
    notes = end.passes, end.is_quiet, end.least, end.least_move, end.best_k, *constants
    return end.history, together(end.carried), jax.numpy.array(notes, float)


def _with_row(history: Traced, i: Any, numbers: list[Traced]) -> Any:
    """The rows lie end to end."""
    row = jax.numpy.stack([each.value.astype(float) for each in numbers])
    return jax.lax.dynamic_update_slice(
        history.value, row, [(i * len(row)).value], allow_negative_indices=False
    )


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
        self.history: Any = np.empty(4 * _LONGEST_LEAP)

    def states(self, x: Array) -> Generator[IterationState, Lull | None, None]:
        recurrence = recurrence_of(self.iteration)
        carried, k, passed = recurrence.begin(x), 0, None
        while True:
            state, carried = _by_numpy(recurrence, carried, k)
            state.passed, passed, k = passed, None, k + 1
            lull = yield state
            self.wait -= 1
            if lull is None or lull.steps < 2 or self.wait > 0:
                continue
            try:
                carried, passed = self.leap(recurrence, carried, lull)
            except Refusal as refusal:
                self.wait = math.inf
                self.refused(refusal)
            k += passed.steps if passed else 0

    def leap(self, recurrence: Recurrence, carried: Any, lull: Lull) -> tuple[Any, Stretch | None]:
        """It leads up to the next state that the rules are to see."""
        terms = _LullTerms.of(lull, min(lull.steps - 1, self.pace.begin()))
        reached, (count, is_quiet, *notes) = self.run(carried, terms)
        self.pace.end(int(count))
        # To keep the last iterate but one would slow every step, so the leap is made again.
        # It ends two short: if the next state has overflowed, the one before is the result.
        if not is_quiet:
            self.wait = 2
            if count <= 2:  # the rules want to see every state, so look less and less often
                self.wait = self.patience = 2 * self.patience
                return carried, None
            reached, (count, _, *notes) = self.run(carried, terms._replace(steps=count - 2))
        self.patience = 1
        reached = jax.tree.map(lambda v: np.array(v) if v.ndim else np.asarray(v).item(), reached)
        return reached, self.stretch(int(count), recurrence.best(reached), *notes)

    def run(self, carried: Any, terms: _LullTerms) -> tuple[Any, list[float]]:
        dtype = np.result_type(*(v for v in jax.tree.leaves(carried) if np.ndim(v)))

        def typed(v: Any) -> Array:
            return np.asarray(
                v, dtype if np.ndim(v) else None if isinstance(v, bool | np.bool_) else float
            )

        arguments = self.history, jax.tree.map(typed, carried), np.array(terms, float)
        reach = int(terms.k + terms.steps)
        self.history, reached, notes = self.compilation().run(_leap, reach, *arguments)
        return reached, np.asarray(notes).tolist()

    def stretch(
        self, count: int, best: Array | None, least: float, move: float, k: float, *constants: float
    ) -> Stretch:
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

    compilation.try_out(_leap, trial)
    return _leaping(iteration, lambda: compilation, Refusal.warn)
