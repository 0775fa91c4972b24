"""The starts of many runs, their results, and the ordinary loop for each."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..inputs import as_numbers, floating_type
from ..iteration.method import Method, run_of
from ..iteration.options import Callback, Limits
from ..iteration.result import Status, Step


class Results(NamedTuple):
    """The outcome of ``solve_many``: arrays with an entry for each start.

    Attributes
    ----------
    x : ndarray
        The answers. That of a run which diverged, or never began, is NaN.
    iterations : ndarray of int
    converged : ndarray of bool

    Examples
    --------
    >>> compiled.solve_many(P(Box(0, 1)), [[2.0], [0.5]]).iterations
    array([1, 0])
    """

    x: Array
    iterations: Array
    converged: Array


def as_starts(value: object) -> Array:
    """They are not copied, and need not be finite."""
    starts = as_numbers(value, "starts")
    if starts.ndim < 2 or not starts.size:
        raise ValueError(
            "starts must hold at least one point, along its first axis, but it has shape "
            f"{starts.shape}. For a single start use solve."
        )
    return starts


def example_of(starts: Array) -> Array:
    """The first that is finite, or else a point like them."""
    finite = (x for x in starts if np.isfinite(x).all())
    return np.array(next(finite, np.zeros_like(starts[0])), floating_type(starts.dtype), order="C")


def put_rows(array: Array, rows: Any, values: Array) -> None:
    """``array[rows] = values``. NumPy moves a short row much more quickly as one item."""
    item = np.dtype((np.void, array[0].nbytes))
    given = np.ascontiguousarray(values, array.dtype)
    array.reshape(-1).view(item)[rows] = given.reshape(-1).view(item)


class Batch:
    """It collects the results. ``bar`` is one of tqdm's, or None."""

    def __init__(
        self, op: Method, starts: Array, limits: Limits, callbacks: list[Callback], bar: Any
    ) -> None:
        self.op, self.starts, self.limits = op, starts, limits
        self.callbacks, self.bar = callbacks, bar
        self.x: Array | None = None  # its shape and type are those of the first answers
        self.iterations, self.converged = np.zeros(len(starts), int), np.zeros(len(starts), bool)
        self.is_known = np.zeros(len(starts), bool)
        self.began, self.is_stopped = perf_counter(), False

    def note(self, rows: Any, answers: Array | None, iterations: Any, converged: Any) -> None:
        """Those of some starts."""
        if answers is not None and len(answers):
            if self.x is None:
                self.x = np.full((len(self.starts), *answers.shape[1:]), np.nan, answers.dtype)
            self.x = self.x.astype(np.result_type(self.x, answers), copy=False)
            put_rows(self.x, rows, answers)
        self.iterations[rows], self.converged[rows] = iterations, converged
        self.is_known[rows] = True
        if self.bar is not None:
            self.bar.update(len(rows))

    def is_stopped_at(self, step: Step) -> bool:
        """Whether a callback has asked for that, now or before."""
        wishes = [bool(call(step)) for call in self.callbacks]
        self.is_stopped |= any(wishes)
        return self.is_stopped

    def run_alone(self, row: int) -> None:
        """By the ordinary loop."""
        if not np.isfinite(x0 := self.starts[row]).all():
            return self.note([row], None, 0, False)
        run = run_of(self.op, x0, self.limits, quietly=True)
        with np.errstate(all="ignore"):
            result = run.finish(self.is_stopped_at if self.callbacks else None)
        answers = None if result.status is Status.DIVERGED else result.x[None]
        self.note([row], answers, result.iterations, result.converged)

    def run_the_rest(self) -> None:
        """By the ordinary loop."""
        for row, is_known in enumerate(self.is_known):
            if not (is_known or self.is_stopped):
                self.run_alone(row)

    def results(self) -> Results:
        """If no run has given an answer, they are taken to be like the starts."""
        like_starts = self.starts.shape, np.nan, floating_type(self.starts.dtype)
        x = np.full(*like_starts) if self.x is None else self.x
        return Results(x, self.iterations, self.converged)
