"""The search for a Lyapunov function: which programs to try, and at which rates."""

import enum
import math
from fractions import Fraction
from typing import NamedTuple

from ...schemes.model import Model, Trajectory
from ..trusted import verifier
from .program import Program, TooLarge
from .rounding import rounded
from .semidefinite import Offer, Solver

CLEAR = 3e-9  # a smaller margin is within the solver's own error
_SLOWEST = (0.99, 0.9999, 0.999999)  # the rates that are tried in turn, for a start
_FINE = 5e-4  # bisection ends with an interval so short, that is also this share of 1 − rate:
_FINE_SHARE = 0.02


class Failure(enum.IntEnum):
    """Why there is no proof. Of several reasons, the last here is given."""

    NONE_FOUND = 0
    TOO_LARGE = 1
    UNVERIFIED = 2


class Proven(NamedTuple):
    """A proof that the verifier has accepted, and the run that it speaks of."""

    run: Trajectory
    proof: verifier.Lyapunov


def prove(model: Model) -> Proven | Failure:
    """By a function of the copies, or else of a step's results too, or else by a rate."""
    failure = Failure.NONE_FOUND
    slow, is_strong = Fraction(str(_SLOWEST[1])), any(role.strong for role in model.roles)
    for steps, rate in [(1, None), (2, None), (1, slow), *[(2, slow)] * is_strong]:
        try:
            program = Program(model, steps, for_rate=rate is not None)
        except TooLarge:
            return max(failure, Failure.TOO_LARGE)
        offer = Solver(program)(float(rate or 1))
        if (proven := verified(program, offer, rate)) is not None:
            return proven
        if offer.margin > CLEAR:
            failure = Failure.UNVERIFIED
    return failure


def verified(program: Program, offer: Offer, rate: Fraction | None) -> Proven | None:
    """The first rounding of an offer that the verifier accepts."""
    for proof in rounded(program, offer, rate) if offer.margin > CLEAR else ():
        run = Trajectory(program.run.model, proof.steps)
        if verifier.is_lyapunov(run, proof):
            return Proven(run, proof)
    return None


class Rates:
    """The rates of one model. It raises ``TooLarge`` if even one step is."""

    def __init__(self, model: Model) -> None:
        try:
            self.program = Program(model, 2, for_rate=True)
        except TooLarge:
            self.program = Program(model, 1, for_rate=True)
        self.solver = Solver(self.program)

    def seems_to_hold(self, rate: float) -> bool:
        """The solver's word, which is no proof."""
        return self.solver(rate).margin > CLEAR

    def estimate(self, high: float | None = None) -> float | None:
        """The least rate that seems to hold. ``high`` is one that does."""
        low = 0.0
        for rate in _SLOWEST if high is None else ():
            if self.seems_to_hold(rate):
                high = rate
                break
            low = rate
        while high is not None and high - low > resolution(high):
            middle = (low + high) / 2
            low, high = (low, middle) if self.seems_to_hold(middle) else (middle, high)
        return high

    def proven(self) -> Proven | None:
        """The proof of a rate just above the estimate, where there is a margin to round in."""
        if (least := self.estimate()) is None:
            return None
        width = resolution(least)
        grid = Fraction(10) ** math.floor(math.log10(width))
        for above in (width / 2, 4 * width, (1 - least) / 2):
            rate = grid * math.ceil(Fraction(least + above) / grid)
            if proven := verified(self.program, self.solver(float(rate)), rate):
                return proven
        return None


def resolution(rate: float) -> float:
    """How closely a rate of this size is sought."""
    return min(_FINE, _FINE_SHARE * (1 - rate))
