"""The loop that serves every operator and method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, norm
from ..errors import ConvergenceWarning, NotFiniteError, require, warn
from ..inputs import as_point, check_function
from ..values import Value
from .reading import Reading, Stream
from .result import GuardEvent, History, Result, Status, Step
from .stopping import MAX_ITER, Judge, Limits
from .witness import Witness

Callback: TypeAlias = Callable[[Step], object]
Callbacks: TypeAlias = Callback | Sequence[Callback] | None


class Options(TypedDict, total=False):
    """The keyword arguments of ``solve``."""

    rtol: float | None
    atol: float
    max_iter: int
    callback: Callbacks
    progress: bool


def split_options(options: Options) -> tuple[Limits, tuple[Callbacks, bool]]:
    """The options that end a run, and those that watch it."""
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"{name} is not an option: give {', '.join(Options.__annotations__)}.")
    ending = options.get("rtol"), options.get("atol", 0.0), options.get("max_iter", MAX_ITER)
    return Limits.of(*ending), (options.get("callback"), options.get("progress", False))


class Method(Value, ABC):
    """Anything that can be run: it supplies readings, and the driver does the rest."""

    def iterate(
        self,
        x0: ArrayLike,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_iter: int | None = None,
    ) -> Iterator[Array]:
        """Lazily yield the iterates ``x_0``, ``x_1``, …, up to where ``solve`` would end.

        The arguments are those of ``solve``. If ``max_iter`` is the only one given, reaching
        it is no failure, and does not warn. Each array is yours to keep or change.

        Examples
        --------
        >>> Q = P(Hyperplane([1, 1], 3)) @ P(Hyperplane([1, 0], 1))
        >>> list(Q.iterate([0, 0], max_iter=2))
        [array([0., 0.]), array([2., 1.]), array([1.5, 1.5])]
        """
        return (step.x for step in self.steps(x0, rtol=rtol, atol=atol, max_iter=max_iter))

    def steps(
        self,
        x0: ArrayLike,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_iter: int | None = None,
    ) -> Iterator[Step]:
        """The stream of ``iterate``, as ``Step`` records.

        Examples
        --------
        >>> Q = P(Hyperplane([1, 1], 3)) @ P(Hyperplane([1, 0], 1))
        >>> round(next(Accelerate(Q).steps([0, 0])).step_size, 12)
        0.8
        """
        run = Run(self, x0, Limits.of(rtol, atol, MAX_ITER if max_iter is None else max_iter))
        counted = max_iter is not None and rtol is None and not atol

        def steps() -> Iterator[Step]:
            for reading in run:
                yield run.step(reading)
            if not (counted and run.status is Status.MAX_ITERATIONS):
                warn_if_missed(run.status, run.message(), run.limits)

        return steps()

    def solve(
        self,
        x0: ArrayLike,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_iter: int = MAX_ITER,
        callback: Callbacks = None,
        progress: bool = False,
    ) -> Result:
        """Iterate from ``x0`` until the residual is at most ``atol + rtol * ‖x‖``.

        Parameters
        ----------
        x0 : array_like
            The start. It sets the precision of the run, and is never written to.
        rtol, atol : float
            ``rtol`` defaults to 1e-10, or 1e-5 in single precision. With both 0 the run takes
            exactly ``max_iter`` iterations, unless it overflows.
        max_iter : int
        callback : callable or list of callables
            Called with each ``Step``. A true result stops the run.
        progress : bool
            Show a progress bar. It needs the ``plot`` extra.

        Warns
        -----
        ConvergenceWarning
            If the run misses its tolerance.

        Examples
        --------
        >>> Q = P(Hyperplane([1, 1], 3)) @ P(Hyperplane([1, 0], 1))
        >>> result = Q.solve([0, 0])
        >>> result.converged, result.x.round(6)
        (True, array([1., 2.]))
        """
        limits = Limits.of(rtol, atol, max_iter)
        result = Run(self, x0, limits).finish(callback, progress)
        warn_if_missed(result.status, result.message, limits)
        return result

    @abstractmethod
    def _stream(self, x: Array) -> Iterator[Reading]:
        """The endless readings of one run. All of the run's state lives in this iterator."""

    @abstractmethod
    def _enter(self, x0: Array) -> Array:
        """The first iterate for a start, whose shape is checked here."""

    def _answer(self, z: Array) -> Array:
        """What an iterate stands for, as a new array."""
        return z.copy()

    def _witness(self) -> Stream | None:
        """Plain steps towards the same solutions, if this method does not come to rest."""
        return None

    @property
    def _epsilon(self) -> float:
        """The precision to which the data can be consistent."""
        return 0.0

    @property
    def _margin(self) -> float:
        """The run aims this far below the default tolerance, until its guard steps in."""
        return 1.0

    @property
    def _patience(self) -> float:
        """A failed run answers with its point of least residual, if that is this many steps old."""
        return math.inf


def warn_if_missed(status: Status, message: str, limits: Limits) -> None:
    """Warn of a run that failed at what it was asked to do."""
    missed = limits.has_tolerance and status._failed
    if missed or status is Status.DIVERGED:
        warn(message, ConvergenceWarning)


class Run:
    """One run of a method. Iterating over it gives the readings, and then sets ``status``."""

    def __init__(self, method: Method, x0: ArrayLike, limits: Limits) -> None:
        self.method, self.limits = method, limits
        self.start: Array | None = method._enter(np.array(as_point(x0, "x0"), order="C"))
        self.status, self.k = Status.STOPPED, 0
        self.guard: list[GuardEvent] = []
        self.evidence: Reading | None = None
        self.fault = ""

    def __iter__(self) -> Iterator[Reading]:
        assert self.start is not None
        self.began = perf_counter()
        readings = self.method._stream(self.start)
        reading = self._next(readings, self.start)
        self.start = None
        self.judge = judge = Judge(reading, self.limits, self.method._epsilon, self.method._margin)
        stream = self.method._witness() if judge.active else None
        witness = None if stream is None else Witness(stream, judge)
        k, status = 0, judge(0, reading)
        while True:
            if reading.guard:
                self.guard.append(GuardEvent(k, reading.guard))
            if status is None and witness and (evidence := witness(k, reading)):
                self.evidence, status = evidence, Status.INCONSISTENT
            if status is None and k == self.limits.max_iter:
                status = Status.MAX_ITERATIONS
            self.k, self.last, self.status = k, reading, status or Status.STOPPED
            yield reading
            if status is not None:
                return
            reading, k = self._next(readings, reading.x), k + 1
            status = judge(k, reading)
            if status is Status.DIVERGED:  # the last sound point stands
                self.status = status
                return

    def _next(self, readings: Iterator[Reading], x: Array) -> Reading:
        try:
            return next(readings)
        except NotFiniteError as error:
            self.fault = f" {error}"
            return Reading(x, norm(x), math.inf, math.inf, 0.0, 0)

    def step(self, reading: Reading) -> Step:
        """The latest reading, for a user."""
        numbers = reading.residual, reading.step_size, reading.distance_bound
        return Step(self.k, reading.x.copy(), *numbers, reading.guard, perf_counter() - self.began)

    def message(self) -> str:
        """How the run ended."""
        text = self.judge.explain(self.status, self.k, self.evidence or self.last) + self.fault
        if self.guard:
            count, (k, action) = len(self.guard), self.guard[-1]
            times = "once," if count == 1 else f"{count} times, last"
            text += f" The guard stepped in {times} at iteration {k}: {action}."
        return text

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
        rows, paused = [], 0.0
        for r in self:
            now = perf_counter()
            rows.append((r.residual, r.step_size, r.distance_bound, r.projections, now - paused))
            if callbacks:
                step = self.step(r)
                verdicts = [bool(call(step)) for call in callbacks]
                paused += perf_counter() - now
                if any(verdicts):
                    if self.status is Status.MAX_ITERATIONS:
                        self.status = Status.STOPPED
                    break
        residual, step_size, bound, spent, time = np.array(rows).T.copy()
        history = History(residual, step_size, bound, spent.cumsum(dtype=int), time - self.began)
        chosen, remark = self._choose()
        message = self.message() + remark
        x = self.method._answer(chosen.x) if math.isfinite(chosen.residual) else chosen.x.copy()
        guard = tuple(self.guard)
        return Result(x, chosen.x, self.status, message, self.k, chosen.residual, history, guard)

    def _choose(self) -> tuple[Reading, str]:
        """The point to answer with, and a remark if that is not the last."""
        if not self.status._failed:
            return self.last, ""
        patience, k = self.method._patience, self.judge.best_k
        if self.evidence and 0 < patience < math.inf:  # no point of a wandering run is special
            return self.evidence, " x is where plain steps come to rest."
        if self.k > k and self.k - k >= (0 if self.guard else patience):
            return self.judge.best, f" x is the point of least residual, from iteration {k}."
        return self.last, ""


def as_callbacks(callback: Callbacks) -> list[Callback]:
    """None, one callback or several, as a new list."""
    callbacks = [] if callback is None else callback
    callbacks = list(callbacks) if isinstance(callbacks, Sequence) else [callbacks]
    for call in callbacks:
        check_function(call, "callback")
    return callbacks
