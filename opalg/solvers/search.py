"""Trying routes in turn, until one proposes a candidate that passes the check.

A route may scale, shift, guess and be wrong, since it gives no verdict.
"""

import math
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, norm
from ..errors import NotFiniteError
from ..iteration.driver import Outcome
from ..iteration.monitor import Monitor
from ..iteration.options import Limits
from ..iteration.result import Status
from ..iteration.state import IterationState
from ..optimality.evidence import Candidate, Verdict

E = TypeVar("E")
R = TypeVar("R")

# A route yields a state for each iteration, None now and then during other work, and
# candidates. For each candidate it is sent the verdict.
Event: TypeAlias = IterationState | Candidate | None
Events: TypeAlias = Generator[Event, Verdict | None, None]
Route: TypeAlias = Callable[[Candidate], Events]  # from the best candidate so far
Judge: TypeAlias = Callable[[Candidate], Verdict]

_LARGEST = 1e150  # the square of a larger number overflows
_WORTH_A_WORD = 1e3  # an error of so many times the tolerance is named in the message


class Finding(NamedTuple):
    """How a search ended, and the candidate that it answers with."""

    status: Status
    candidate: Candidate
    verdict: Verdict
    residual: float
    at_limit: bool = False  # whether the run may take no further iteration


class _BestCandidate:
    """The best of the candidates so far."""

    def __init__(self, x0: Array, check: Judge) -> None:
        self.x0, self.check = x0, check
        self.candidate, self.verdict = Candidate(x0), Verdict(None)
        self.is_final = False

    def consider(self, candidate: Candidate) -> Verdict:
        verdict = self.check(candidate)
        if not candidate.is_answer and verdict.status is None:
            return verdict
        if verdict.status is None and self._is_nearly_zero(candidate.x):
            zero = Candidate(np.zeros_like(candidate.x), candidate.multipliers)
            if (other := self.check(zero)).status is not None:
                candidate, verdict = zero, other
        self.is_final = verdict.status is not None and not candidate.provisional
        if self.is_final or _rank(verdict) <= _rank(self.verdict):
            self.candidate, self.verdict = candidate, verdict
        return verdict

    def _is_nearly_zero(self, x: Array) -> bool:
        """An answer of 0 has no size of its own, so only 0 itself can pass."""
        return 0 < norm(x) <= MANY_ROUNDINGS * EPSILON["d"] * norm(self.x0)


def _rank(verdict: Verdict) -> tuple[bool, float, float]:
    error = None if verdict.optimality is None else verdict.optimality.error
    return verdict.status is None, max(verdict.shortfall, 1), error or 0.0


def search(
    x0: Array, routes: Iterable[Route], check: Judge, limits: Limits, whole: Monitor | None = None
) -> Generator[IterationState | None, Status | None, Finding]:
    """The first route has to begin with a state. With no tolerance nothing is checked.

    ``whole`` is shown the states of every route.
    """
    best, stop = _BestCandidate(x0, check), None
    latest, monitor = None, Monitor()
    for route in routes:
        monitor, verdict = Monitor(), None
        with closing(route(best.candidate)) as events:
            while not best.is_final:
                try:
                    event = events.send(verdict)
                except StopIteration:
                    break
                except NotFiniteError as error:
                    return (yield from _diverged(best, latest, str(error)))
                verdict = None
                if type(event) is Candidate:
                    verdict = best.consider(event)
                    continue
                if stop is not None:  # the last iteration has had its chance to propose
                    break
                if type(event) is IterationState:
                    if not event.residual + event.size < _LARGEST:
                        return (yield from _diverged(best, latest, ""))
                    monitor.note(latest := event)
                    if whole is not None:
                        whole.note(event)
                stop = yield event  # type: ignore[misc]
                if stop is Status.STOPPED or (stop and not limits.has_tolerance):
                    break
        if best.is_final or stop is not None:
            break
    assert latest is not None
    if stop is not Status.STOPPED and monitor.k >= 0:
        latest = monitor.nearest
    if not limits.has_tolerance:
        return Finding(
            stop or Status.STALLED, Candidate(latest.point()), Verdict(None), latest.residual
        )
    if stop is Status.STOPPED:  # the caller has seen this point, and has chosen it
        best = _BestCandidate(x0, check)
    if best.verdict.status is None and (stop is not None or best.verdict.optimality is None):
        best.consider(Candidate(latest.point(), error=math.inf))
    status = Status.STOPPED if stop is Status.STOPPED else best.verdict.status or stop
    return Finding(
        status or Status.STALLED, best.candidate, best.verdict, latest.residual, stop is not None
    )


def _diverged(
    best: _BestCandidate, latest: IterationState | None, fault: str
) -> Generator[IterationState | None, Status | None, Finding]:
    if latest is None:
        yield (latest := jump(best.x0, math.inf, 0))
    verdict = Verdict(None, fault=fault)
    return Finding(Status.DIVERGED, Candidate(latest.point()), verdict, latest.residual)


def jump(x: Array, residual: float, cost: int) -> IterationState:
    """The state of an iteration that goes straight to x."""
    return IterationState(x, norm(x), residual, residual, 0.0, cost)


def outcome(finding: Finding, x: Array, limits: Limits, advice: dict[Status, str]) -> Outcome:
    """The words for a finding whose point, as the caller knows it, is x."""
    status, candidate, verdict, residual, _ = finding
    figures = verdict.optimality
    if status is Status.DIVERGED:
        remedy = advice.get(status, "Rescale the data.")
        reason = f"the points overflowed or became NaN. {remedy} {verdict.fault}".strip()
    elif status is Status.INCONSISTENT:
        reason = advice[status]
    elif status is Status.STOPPED or not limits.has_tolerance:
        reason = f"that was asked for, and the residual is {residual:.2e}."
    elif status is Status.CONVERGED:
        reason = f"the residual is {residual:.2e}."
        if figures and (figures.error or 0) > _WORTH_A_WORD * limits.relative(
            EPSILON[x.dtype.char]
        ):
            reason += (
                f" The problem is ill-conditioned, so the error may be {figures.error:.0e} of x."
            )
    else:
        reason = f"{verdict.fault or 'x is not shown to be the answer'}. {advice[status]}"
    return Outcome(status, reason, x, residual, optimality=figures).noting(candidate.origin)


def unwatched(
    run: Generator[E, None, R], note: Callable[[E], object] = lambda state: None
) -> Generator[None, object, R]:
    """The result of a run, with None in the place of each of its states. ``note`` sees those."""
    while True:
        try:
            note(next(run))
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        yield None
