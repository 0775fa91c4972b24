"""Many runs at once: a pool of lanes, in which a run that has ended makes room for the next."""

import math
from collections import deque
from time import perf_counter

import jax
import numpy as np

from ..arrays import EPSILON, Array
from ..iteration.iteration import Iteration
from ..iteration.method import Method
from ..iteration.options import Limits
from ..iteration.result import Step
from .batches import Batch, put_rows
from .bursts import Terms, burst, one_lane
from .compilations import TRIAL_STEPS, Compilation, compilation_for
from .lanes import Ending, LaneReport, references
from .pace import Pace
from .programs import FIRST_QUEUE
from .recurrences import recurrence_of

_ENTRIES = 2**14  # in the iterates of a pool, so that its arrays stay in the cache
_FEWER = 4  # few starts get a smaller pool. Its sizes are this far apart, as each is compiled
_POOLS = 3  # while two take their steps, Python collects from the third
_WAIT = 16  # steps that lanes may lose by waiting. To judge and refill them takes about as long
_MOST_REFILLS = 256  # so many take about as long as a compilation
_MOST_IDLE = 64  # lanes for each start. With more, a run would be as slow as in NumPy
_LONGEST_BURST = 2**20  # steps


def run_all(op: Method, x0: Array, iteration: Iteration, batch: Batch) -> None:
    """Fill in its results, or raise a ``Refusal``. ``x0`` is like the starts, and is finite."""
    compilation, count = compilation_for(op, x0), len(batch.starts)
    lanes = _lanes_for(count, iteration.start.size, set(compilation.paces))
    compilation.paces.setdefault(lanes, Pace(_LONGEST_BURST))

    def trial(x: Array) -> Array:
        pool = _Pool(compilation, iteration, lanes, x, batch.limits._replace(max_iter=TRIAL_STEPS))
        pool.is_active = False
        while True:
            pool.launch(math.inf, FIRST_QUEUE)
            if (report := pool.landed()).ending[0]:
                return np.array(report.iterate[0])

    compilation.try_out(burst, trial)
    pools = [_Pool(compilation, iteration, lanes, x0, batch.limits) for _ in range(_POOLS)]
    taken, idle, running = 0, pools.copy(), deque[_Pool]()
    while idle or running:
        if idle:
            pool = idle.pop()
        else:
            pool = running.popleft()
            _collect(batch, iteration, report := pool.landed(), pool.numbers)
            if batch.callbacks and pool.is_busy:
                batch.is_stopped_at(_step(report, pool.numbers, batch))
        if batch.is_stopped:
            pool.limits, count = pool.limits._replace(max_iter=0), taken
        taken += pool.refill(batch.starts[taken:count], taken)
        if pool.is_busy:
            pool.launch(_WAIT if taken < count else math.inf, FIRST_QUEUE + pools.index(pool))
            running.append(pool)


def _lanes_for(count: int, entries: int, compiled: set[int]) -> int:
    """The lanes in a pool. A size that has been compiled is taken, unless it is far from right."""
    lanes = 1 << max((_ENTRIES // entries).bit_length() - 1, 0)
    while lanes >= _FEWER * count:
        lanes //= _FEWER
    fitting = (n for n in compiled if count / _MOST_REFILLS <= n <= _MOST_IDLE * lanes)
    return lanes if lanes in compiled else max(fitting, default=lanes)


class _Pool:
    """The lanes stay in JAX's memory, between bursts of steps."""

    def __init__(
        self, compilation: Compilation, iteration: Iteration, lanes: int, x0: Array, limits: Limits
    ) -> None:
        self.compilation, self.source, self.limits = compilation, iteration.source, limits
        self.rtol = limits.relative(max(EPSILON[x0.dtype.char], iteration.epsilon))
        self.is_active = limits.has_tolerance
        self.incoming, self.is_new = np.repeat(x0[None], lanes, axis=0), np.ones(lanes, bool)
        self.numbers = np.full(lanes, -1)  # of the start in each lane
        self.lanes, self.pace = None, compilation.paces[lanes]
        self.furthest = compilation.furthest  # no run in it has taken more steps

    @property
    def is_busy(self) -> bool:
        return bool(self.numbers.max() >= 0)

    def refill(self, starts: Array, first: int) -> int:
        """From the starts that are left, of which this is the first number. How many it takes."""
        free = np.flatnonzero(self.numbers < 0)[: len(starts)]
        put_rows(self.incoming, free, starts[: len(free)])
        self.is_new[free], self.numbers[free] = True, np.arange(first, first + len(free))
        return len(free)

    def launch(self, wait: float, queue: int) -> None:
        """Quiet steps, until the lanes have had to ``wait`` so long; then the stopping rules."""
        limits, steps, compilation = self.limits, self.pace.steps, self.compilation
        reach = min(self.furthest + min(steps, self.furthest + TRIAL_STEPS), limits.max_iter)
        numbers = self.rtol, limits.atol, limits.max_iter, reach, steps, wait
        flags = limits.rtol is not None, self.is_active
        terms = Terms(*map(np.float64, numbers), *map(np.bool_, flags))
        if self.lanes is None:
            self.lanes = compilation.zeros(one_lane, reach + 1, self.incoming)
        given = self.lanes, self.incoming, self.is_new, terms, references(self.source, reach)
        self.lanes, self.report = compilation.run(
            burst, reach + 1, *given, lanes=len(self.numbers), queue=queue
        )
        self.began = perf_counter()

    def landed(self) -> LaneReport:
        """It waits for the burst."""
        report: LaneReport = jax.tree.map(np.asarray, self.report)
        self.pace.note(int(report.passes), perf_counter() - self.began)
        self.is_new[:] = False
        self.furthest = max(self.furthest, int((report.k * (report.ending == 0)).max()) + 1)
        self.compilation.furthest = self.furthest
        return report


def _collect(batch: Batch, iteration: Iteration, report: LaneReport, numbers: Array) -> None:
    """Take the results of the lanes that have ended, and set those free."""
    ending = report.ending * (numbers >= 0)
    is_converged = ending == Ending.CONVERGED.value
    known = np.flatnonzero(is_converged | (ending == Ending.FAILED.value))
    k = report.k.take(known)
    if report.answer is None:
        answers = _answers(iteration, report.iterate[known], k)
    else:
        answers = report.answer.take(known, axis=0)
    batch.note(numbers.take(known), answers, k, is_converged.take(known))
    if (diverged := ending == Ending.DIVERGED.value).any():
        batch.note(numbers[diverged], None, np.maximum(report.k[diverged] - 1, 0), False)
    for row in numbers[ending == Ending.UNDECIDED.value]:
        batch.run_alone(row)
    np.putmask(numbers, ending, -1)


def _answers(iteration: Iteration, iterates: Array, counts: Array) -> Array:
    """Where they depend on k. A step is recorded once for all the runs that have ended at it."""
    recurrence, found = recurrence_of(iteration), [iterates[:0]] * len(counts)
    for i in np.argsort(counts):
        recurrence.recall(int(counts[i]))
        found[i] = iteration.answer(iterates[i])
    return np.array(found)


def _step(report: LaneReport, numbers: Array, batch: Batch) -> Step:
    """That of the run which has taken the most steps."""
    i = int(np.argmax(np.where(numbers >= 0, report.k, -1)))
    residual, step_size, bound = (float(each[i]) for each in report.measures)
    point, elapsed = report.iterate[i].copy(), perf_counter() - batch.began
    return Step(int(report.k[i]), point, residual, step_size, bound, None, elapsed)
