"""The compiled loop of one run. It takes the steps of a lull, and writes their history."""

import math
from typing import Any, NamedTuple

import jax

from ..iteration.iteration import Iteration
from ..iteration.lull import Lull, is_sound, may_end, wants_move
from ..iteration.options import Limits
from ..iteration.state import IterationState
from ..iteration.tolerance import Inherited, ResidualTolerance
from ..stand_ins import choose, demands, opposite, smaller
from . import loops
from .compilations import Compilation
from .pieces import apart, piece_by_piece, together
from .recurrences import Plain
from .traced import Traced, on_jax, to_jax

COLUMNS = 4  # at most: the residual, the step size, the bound and the guard's event


class LullTerms(NamedTuple):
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
    def of(cls, lull: Lull, steps: int) -> "LullTerms":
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


def leap(compilation: Compilation, history: Any, carried: Any, numbers: Any) -> Any:
    """On stand-ins. It takes all its steps, or ends after one that Python has to see."""
    iteration, constants = compilation.iteration, list[float]()
    is_plain = isinstance(compilation.recurrence, Plain)

    def step(now: _Leap) -> _Leap:
        terms = LullTerms(*(number.item() for number in numbers.copy()))  # one vector is carried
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
            smaller(now.least, state.residual),
            smaller(now.least_move, state.move),
            best_k,
            is_sound(tolerance, is_active, state) & holds() & counts & opposite(is_loud),
        )

    terms, layout = LullTerms(*numbers), compilation.layout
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
