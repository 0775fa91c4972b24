"""The loop that serves every operator and entry point: it counts, records, and calls back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from time import perf_counter

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceWarning, require, warn
from .options import Callback, Callbacks, Limits, as_callbacks
from .outcome import Outcome, Process
from .result import GuardEvent, History, OnDemand, Result, Status, Step
from .state import IterationState

_POLL = 0.25  # seconds without an iteration, after which the callbacks see the last one again


class Run:
    """Iterating over a run gives what its process yields, and then sets ``outcome``.

    ``answer`` takes an iterate to what it stands for, and ``distances`` takes that to the sets.
    """

    outcome: Outcome
    latest: IterationState

    def __init__(
        self,
        process: Process,
        limits: Limits,
        answer: Callable[[Array], Array],
        distances: Callable[[Array], Sequence[float]],
    ) -> None:
        self.process = process
        self.limits = limits
        self.answer = answer
        self.distances = distances
        self.k = -1
        self.stop: Status | None = None
        self.guard: list[GuardEvent] = []

    def __iter__(self) -> Iterator[IterationState | None]:
        self.began = perf_counter()
        send, max_iter = self.process.send, self.limits.max_iter
        while True:
            try:
                state = send(self.stop)
            except StopIteration as end:
                self.outcome = end.value
                return
            if state is not None:
                self.latest = state
                self.k += 1
                if state.guard:
                    self.guard.append(GuardEvent(self.k, state.guard.value))
                if self.k == max_iter:
                    self.stop = Status.MAX_ITERATIONS
            yield state

    def step(self) -> Step:
        """The latest state, for a user."""
        state = self.latest
        numbers = state.residual, state.step_size, state.distance_bound
        action = None if state.guard is None else state.guard.value
        return Step(self.k, state.point().copy(), *numbers, action, perf_counter() - self.began)

    def message(self) -> str:
        """How the run ended."""
        text = self.outcome.message(self.k)
        if not self.guard:
            return text
        count, (k, action) = len(self.guard), self.guard[-1]
        times = "once," if count == 1 else f"{count} times, last"
        return f"{text} The guard stepped in {times} at iteration {k}: {action}."

    def warn_if_missed(self) -> None:
        """Warn of a run that failed at what it was asked to do."""
        end = self.outcome
        if (self.limits.has_tolerance and end.failed) or end.status is Status.DIVERGED:
            warn(self.message(), ConvergenceWarning)

    def solve(self, callback: Callbacks = None, progress: bool = False) -> Result:
        """Run to the end, and warn of a failure."""
        result = self.finish(callback, progress)
        self.warn_if_missed()
        return result

    def finish(self, callback: Callbacks = None, progress: bool = False) -> Result:
        """Run to the end, and do not warn."""
        callbacks = as_callbacks(callback)
        if not progress:
            return self._finish(callbacks)
        tqdm = require("tqdm.auto", "plot", "progress=True").tqdm
        with tqdm(total=self.limits.max_iter) as bar:

            def show(step: Step) -> None:
                bar.set_postfix_str(f"residual {step.residual:.1e}", refresh=False)
                bar.update(step.k - bar.n)

            return self._finish([show, *callbacks])

    def _finish(self, callbacks: list[Callback]) -> Result:
        rows: list[tuple[float, ...]] = []
        try:
            with closing(self.process):
                self._record(rows, callbacks)
        except KeyboardInterrupt as interrupt:
            if rows:
                point, residual = self.latest.point(), self.latest.residual
                self.outcome = Outcome(Status.STOPPED, "it was interrupted.", point, residual)
                interrupt.result = self._result(rows)  # type: ignore[attr-defined]
            raise
        return self._result(rows)

    def _record(self, rows: list[tuple[float, ...]], callbacks: list[Callback]) -> None:
        in_callbacks, called = 0.0, perf_counter()
        for r in self:
            now = perf_counter()
            if r is not None:
                time = now - in_callbacks
                rows.append((r.residual, r.step_size, r.distance_bound, r.projections, time))
            if callbacks and (r is not None or now > called + _POLL):
                step = self.step()
                wishes = [bool(call(step)) for call in callbacks]
                if any(wishes):
                    self.stop = Status.STOPPED
                called = perf_counter()
                in_callbacks += called - now

    def _result(self, rows: list[tuple[float, ...]]) -> Result:
        residual, step_size, bound, spent, time = np.array(rows).T.copy()
        history = History(residual, step_size, bound, spent.cumsum(dtype=int), time - self.began)
        end = self.outcome
        x = self.answer(end.iterate) if end.x is None else end.x
        return Result(
            x,
            end.iterate,
            end.status,
            self.message(),
            self.k,
            end.residual,
            history,
            tuple(self.guard),
            audit=OnDemand(partial(self.distances, x)),
            optimality=end.optimality,
            multipliers=None if end.multipliers is None else OnDemand(end.multipliers),
        )
