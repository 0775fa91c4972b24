"""Watching the progress of a run: its best point, its longest step, and its headway."""

import math

from .state import IterationState

PATIENCE = 20  # steps without a smaller residual, after which a point at rest is given up
BLOW_UP = 1e5  # in sound runs on ill-conditioned systems the residual rises by thousands
_RISE = 100  # or by so many times the condition number
_THROWN_OFF = 100  # the last point is the nearest, unless its residual is so many times the least
_FIRST_VERDICT = 32  # earlier steps may still be finding their way
_STAGNANT = 1 / 2  # a run that keeps more than this share while its count doubles makes no headway
_FORESIGHT = 8  # no forecast is over so many times the steps so far, as a run may yet speed up


class Monitor:
    """Takes the states of one run in turn. It reviews them whenever the count has doubled."""

    best: IterationState
    latest: IterationState

    def __init__(self) -> None:
        self.k = self.best_k = -1
        self.seen = 0  # the states that were not skipped
        self.least = self.least_move = math.inf
        self.longest = 1.0  # the largest step size, which is about the squared condition number
        self.review = 1  # the next step at which there is one
        self.reviewed = -1  # and the last
        # The shares of the least residual, and of the least move, that the last doubling kept.
        self.kept = self.kept_move = 0.0
        self._before = math.inf, math.inf

    def note(self, state: IterationState) -> None:
        """Call it once with each state."""
        skipped = 0 if state.skipped is None else state.skipped.steps
        k = self.k = self.k + 1 + skipped
        self.seen += 1
        self.latest = state
        if state.residual < self.least or not k:
            self.best, self.best_k, self.least = state, k, state.residual
        if state.move < self.least_move:
            self.least_move = state.move
        if state.step_size > self.longest:
            self.longest = state.step_size
        if k >= self.review:
            now = self.least, self.least_move
            self.kept = self.least and self.least / self._before[0]
            self.kept_move = self.least_move / self._before[1] if self._before[1] else 1.0
            self.review, self.reviewed, self._before = 2 * k, k, now

    def note_condition(self, condition: float) -> None:
        """One that has shown in another way than by a long step."""
        self.longest = max(self.longest, condition * condition)

    @property
    def age(self) -> int:
        """The steps since the best point."""
        return self.k - self.best_k

    @property
    def is_reviewed(self) -> bool:
        """Whether the count has just doubled."""
        return self.k == self.reviewed

    def is_stagnant(self, kept: float) -> bool:
        """Whether a review has just found that too much of something was ``kept``."""
        return self.k == self.reviewed >= _FIRST_VERDICT and kept > _STAGNANT

    def forecast(self, residual: float) -> float:
        """The steps that are still needed to get there, at the rate of the last doubling."""
        most = _FORESIGHT * self.k
        if residual >= self.least:
            return 0.0
        if not (0 < self.kept < 1 and residual > 0):
            return most
        doublings = math.log(residual / self.least) / math.log(self.kept)
        return min(doublings * self.reviewed / 2, most)

    @property
    def condition(self) -> float:
        """The condition number, as far as the run has shown it."""
        return math.sqrt(self.longest)

    @property
    def has_blown_up(self) -> bool:
        """Whether the residual has risen by more than a sound run's can."""
        return self.latest.residual > self.least * allowed_rise(self.longest)

    @property
    def nearest(self) -> IterationState:
        """The state that is most likely the nearest to a solution."""
        return self.best if self.latest.residual > _THROWN_OFF * self.least else self.latest


def allowed_rise(longest: float) -> float:
    """The factor by which a sound run's residual can rise, if this is its longest step."""
    return max(BLOW_UP, _RISE * math.sqrt(longest))
