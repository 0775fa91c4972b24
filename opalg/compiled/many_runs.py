"""Many runs at once: a pool of lanes, in which a run that has ended makes room for the next."""

from time import perf_counter

import numpy as np

from ..arrays import Array
from ..iteration.iteration import Iteration
from ..iteration.method import Method
from ..iteration.options import Limits
from ..iteration.result import Step
from .batches import Batch
from .compilations import TRIAL_STEPS, Compilation, compilation_for
from .lanes import Ending, Report, burst, empty_pool, references
from .pace import Pace
from .recurrences import recurrence_of

_ENTRIES = 2**13  # in the iterates of a pool, so that its arrays stay in the cache
_FEWER = 4  # few starts get a smaller pool. Its sizes are this far apart, as each is compiled
_LONGEST_BURST = 2**20  # steps


def run_all(op: Method, x0: Array, iteration: Iteration, batch: Batch) -> None:
    """Fill in its results, or raise a ``Refusal``. ``x0`` is like the starts, and is finite."""
    compilation, lanes = compilation_for(op, x0), 1
    while lanes < len(batch.starts) and _FEWER * lanes * iteration.start.size <= _ENTRIES:
        lanes *= _FEWER

    def trial(x: Array) -> Array:
        pool = _Pool(compilation, iteration, lanes, x, batch.limits._replace(max_iter=TRIAL_STEPS))
        pool.is_active = False
        report = pool.burst(0)
        while not report.ending[0]:
            report = pool.burst(0)
        point: Array = np.asarray(report.iterate)[0]
        return point

    compilation.try_out(burst, trial)
    pool, taken = _Pool(compilation, iteration, lanes, x0, batch.limits), 0
    numbers, count = np.full(lanes, -1), len(batch.starts)  # of the start in each lane
    while taken < count or numbers.max() >= 0:
        free = np.flatnonzero(numbers < 0)[: count - taken]
        numbers[free] = np.arange(taken, taken := taken + len(free))
        pool.refill(free, batch.starts[taken - len(free) : taken])
        report = pool.burst(lanes // 2 if taken < count else 0)
        _collect(batch, iteration, report, numbers)
        if (
            batch.callbacks
            and numbers.max() >= 0
            and batch.is_stopped_at(_step(report, numbers, batch))
        ):
            pool.limits, count = pool.limits._replace(max_iter=0), taken


class _Pool:
    """The lanes stay in JAX's memory, between bursts of steps."""

    def __init__(
        self, compilation: Compilation, iteration: Iteration, lanes: int, x0: Array, limits: Limits
    ) -> None:
        self.compilation, self.source, self.limits = compilation, iteration.source, limits
        self.is_active = limits.has_tolerance
        self.incoming, self.is_new = np.repeat(x0[None], lanes, axis=0), np.ones(lanes, bool)
        self.lanes, self.pace = empty_pool(compilation, self.incoming), Pace(_LONGEST_BURST)
        self.furthest = 0

    def refill(self, free: Array, starts: Array) -> None:
        self.incoming[free], self.is_new[free] = starts, True

    def burst(self, fewest: int) -> Report:
        """Steps, while more than the ``fewest`` lanes are quiet; and then the stopping rules."""
        limits, steps = self.limits, self.pace.begin()
        reach = min(self.furthest + min(steps, self.furthest + TRIAL_STEPS), limits.max_iter)
        numbers = [
            limits.rtol or 0,
            limits.atol,
            limits.max_iter,
            self.is_active,
            reach,
            steps,
            fewest,
        ]
        given = (
            np.array(numbers, float),
            None if limits.rtol is None else (),
            references(self.source, reach),
        )
        key = self.incoming.shape, limits.rtol is None, self.compilation.dtype
        self.lanes, report = self.compilation.run(
            burst, key, reach + 1, self.lanes, self.incoming, self.is_new, *given
        )
        report = report._replace(ending=np.asarray(report.ending), k=np.asarray(report.k))
        self.pace.end(int(report.passes))
        self.is_new[:] = False
        self.furthest = max(
            self.furthest, int(report.k.max(where=report.ending == 0, initial=0)) + 1
        )
        return report  # type: ignore[no-any-return]


def _collect(batch: Batch, iteration: Iteration, report: Report, numbers: Array) -> None:
    """Take the results of the lanes that have ended, and set those free."""
    ended = np.flatnonzero((report.ending != Ending.NONE) & (numbers >= 0))
    rows, endings, k = numbers[ended], report.ending[ended], report.k[ended]
    numbers[ended] = -1
    if not len(ended):
        return
    is_converged = endings == Ending.CONVERGED
    is_known = (endings == Ending.CONVERGED) | (endings == Ending.FAILED)
    if report.answer is not None:
        answers = np.asarray(report.answer).take(ended[is_known], axis=0)
    else:
        answers = _answers(iteration, np.asarray(report.iterate)[ended[is_known]], k[is_known])
    batch.note(rows[is_known], answers, k[is_known], is_converged[is_known])
    has_diverged = endings == Ending.DIVERGED
    batch.note(rows[has_diverged], None, np.maximum(k[has_diverged] - 1, 0), False)
    for row in rows[endings == Ending.UNDECIDED]:
        batch.run_alone(row)


def _answers(iteration: Iteration, iterates: Array, counts: Array) -> Array:
    """Where they depend on k. A step is recorded once for all the runs that have ended at it."""
    recurrence, found = recurrence_of(iteration), [iterates[:0]] * len(counts)
    for i in np.argsort(counts):
        recurrence.recall(int(counts[i]))
        found[i] = iteration.answer(iterates[i])
    return np.array(found)


def _step(report: Report, numbers: Array, batch: Batch) -> Step:
    """That of the run which has taken the most steps."""
    i = int(np.argmax(np.where(numbers >= 0, report.k, -1)))
    residual, step_size, bound = np.asarray(report.measures)[i].tolist()
    point = np.asarray(report.iterate)[i].copy()
    return Step(
        int(report.k[i]), point, residual, step_size, bound, None, perf_counter() - batch.began
    )
