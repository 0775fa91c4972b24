"""Searching over a method's parameters: where it is certified, and where its rate is best."""

import contextlib
import importlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import require
from ..inputs import as_count, as_float, as_tuple, check_function
from ..operators.algebra import Operator
from ..operators.projector import as_projector
from .certificates import Certificate, certify
from .search.lyapunov import Rates, resolution
from .search.program import TooLarge
from .trusted.statement import statement

OUTCOMES = ("proven", "refuted", "open")

_WIDE = 100  # a positive range whose ends differ by a larger factor is sampled in logarithm
_HALVINGS = 8  # they place an end to 1/256 of the space between two samples
_DIGITS = (
    4  # of a sample, beside its range. A short decimal is read exactly, and gives a short proof
)
_LONG = 2.0  # seconds, after which a search shows its progress
_FIRST_SAMPLES = 25  # of a tuning, on a grid. Then come so many more for each parameter:
_LATER_SAMPLES = 70
_CLOSEST = 1e-3  # the last of those lie this share of the ranges from the best


class Interval(NamedTuple):
    """A parameter's range."""

    low: float
    high: float

    @property
    def is_wide(self) -> bool:
        return self.high > _WIDE * self.low > 0

    def at(self, share: float) -> float:
        """The parameter about so far along: an end itself, or else a short decimal."""
        if not 0 < share < 1:
            return self.high if share > 0 else self.low
        value, size = (1 - share) * self.low + share * self.high, self.high - self.low
        if self.is_wide:
            value = size = self.low ** (1 - share) * self.high**share
        short = round(value, _DIGITS - 1 - math.floor(math.log10(size / 2)))
        return float(min(max(short, self.low), self.high))


def as_interval(pair: Any, name: str) -> Interval:
    """Two finite numbers in order."""
    ends = as_tuple(pair, name)
    if len(ends) != 2:
        raise ValueError(f"{name} must be a pair (low, high), but got {pair!r}.")
    low, high = (as_float(end, f"Each end of {name}") for end in ends)
    if not low < high:
        raise ValueError(f"{name} must have low below high, but they are {low:g} and {high:g}.")
    return Interval(low, high)


class Family:
    """The methods that ``make`` gives. Where it refuses the parameters, there is none."""

    def __init__(self, make: Callable[..., Any], tick: Callable[[], object]) -> None:
        self.make, self.tick = make, tick
        self.refusal: Exception | None = None
        self.has_members = False

    def __call__(self, *parameters: float) -> Operator | None:
        self.tick()
        try:
            made = self.make(*parameters)
        except (ValueError, ZeroDivisionError) as error:
            self.refusal = error
            return None
        self.has_members = True
        return as_projector(made, "The result of make")


@contextlib.contextmanager
def family(make: Callable[..., Any], count: int, progress: bool | None) -> Iterator[Family]:
    """For about ``count`` members. If ``make`` refuses them all, its error is raised."""
    check_function(make, "make")
    bar = None
    if progress:
        bar = require("tqdm.auto", "plot", "progress=True").tqdm(total=count, leave=False)
    elif progress is None:
        with contextlib.suppress(ImportError):
            bar = importlib.import_module("tqdm").tqdm(
                total=count, leave=False, delay=_LONG, mininterval=0.5
            )
    with contextlib.nullcontext() if bar is None else bar:
        yield (found := Family(make, int if bar is None else bar.update))
    if found.refusal is not None and not found.has_members:
        raise found.refusal


def certified_range(
    make: Callable[[float], Operator],
    low: float,
    high: float,
    *,
    samples: int = 21,
    progress: bool | None = None,
) -> tuple[float, float] | None:
    """The widest interval found on which ``make(t)`` is certified, or None.

    It is tested at sample points, and its ends are then found by bisection. Both ends are
    certified, but nothing is proved between the samples: certify the t that you use.

    Parameters
    ----------
    make : callable
        From a parameter to a method. Where it raises ``ValueError``, there is none.
    low, high : float
    samples : int
        Evenly spaced; in logarithm, if ``high`` is over 100 times a positive ``low``.
    progress : bool, optional
        By default a bar appears after two seconds, if the ``plot`` extra is there.

    Examples
    --------
    >>> ends = certified_range(lambda t: Relax(P(Box(0, 1)), t), 0.5, 3)
    >>> [round(t, 2) for t in ends]
    [0.5, 2.0]
    """
    interval = as_interval((low, high), "(low, high)")
    shares = np.linspace(0, 1, as_count(samples, "samples", minimum=2)).tolist()
    with family(make, len(shares) + 2 * _HALVINGS, progress) as methods:

        def holds(share: float) -> bool:
            return (op := methods(interval.at(share))) is not None and certify(op).converges

        groups = itertools.groupby(range(len(shares)), lambda i: holds(shares[i]))
        runs = [list(run) for certified, run in groups if certified]
        if not runs:
            return None
        run = max(runs, key=lambda r: interval.at(shares[r[-1]]) - interval.at(shares[r[0]]))
        first = _edge(holds, shares[run[0]], shares[max(run[0] - 1, 0)])
        last = _edge(holds, shares[run[-1]], shares[min(run[-1] + 1, len(shares) - 1)])
    return interval.at(first), interval.at(last)


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    for _ in range(_HALVINGS * (inside != outside)):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def outcomes(
    make: Callable[..., Any], across: Interval, up: Interval, count: int, progress: bool | None
) -> Array:
    """At the centres of a grid's cells, the place in ``OUTCOMES``; −1 where there is no method."""
    found, shares = np.full((count, count), -1), [(k + 0.5) / count for k in range(count)]
    with family(make, count * count, progress) as methods:
        for i, j in np.ndindex(count, count):
            if (op := methods(across.at(shares[j]), up.at(shares[i]))) is not None:
                found[i, j] = OUTCOMES.index(certify(op).verdict)
    return found


def tune(
    make: Callable[..., Operator], *ranges: tuple[float, float], progress: bool | None = None
) -> tuple[tuple[float, ...], Certificate]:
    """The parameters with the best proven rate, and their certificate. It needs ``proofs``.

    The search begins on a grid and then closes in, so it may miss a narrow optimum.

    Parameters
    ----------
    make : callable
        From one number for each range to a method. Its parts need ``strong=`` for a rate.
    *ranges : pairs of float
    progress : bool, optional
        As for ``certified_range``.

    Examples
    --------
    >>> descent = lambda step: GradientStep(lambda x: x, 1, step, strong=0.1)
    >>> (step,), certificate = tune(descent, (0.1, 2))
    >>> round(step, 1), round(certificate.rate, 2)
    (1.8, 0.82)
    """
    require("clarabel", "proofs", "tune")
    intervals = [as_interval(r, f"ranges[{i}]") for i, r in enumerate(as_tuple(ranges, "ranges"))]
    side = max(round(_FIRST_SAMPLES ** (1 / len(intervals))), 2)
    grid = np.array(list(itertools.product((np.arange(side) + 0.5) / side, repeat=len(intervals))))
    spreads = np.geomspace(1 / side, _CLOSEST, _LATER_SAMPLES * len(intervals))
    rng, best = np.random.default_rng(0), _Best(intervals)
    with family(make, len(grid) + len(spreads), progress) as methods:
        for shares in rng.permutation(grid):
            best.consider(methods, shares)
        for spread in spreads if best.shares is not None else ():
            step = spread * rng.normal(size=len(intervals))
            while best.consider(methods, (best.shares + step).clip(0, 1)):
                step *= 2  # along a valley
    for parameters, op in best.improvements[::-1]:
        if (certificate := certify(op)).rate is not None:
            return parameters, certificate
    raise ValueError(
        "make gives no method with a proven rate in these ranges. A rate needs parts that are "
        "declared strong=, a method small enough to search, and steps for which it converges."
    )


class _Best:
    """One program shows that a candidate is no better, and only the others are bisected."""

    def __init__(self, intervals: Sequence[Interval]) -> None:
        self.intervals, self.rate = intervals, math.inf
        self.shares: Any = None
        self.improvements: list[tuple[tuple[float, ...], Operator]] = []

    def consider(self, methods: Family, shares: Array) -> bool:
        parameters = tuple(map(Interval.at, self.intervals, shares.tolist()))
        if (op := methods(*parameters)) is None or (stated := statement(op)) is None:
            return False
        try:
            rates = Rates(stated.to_prove)
        except TooLarge:
            return False
        target = None if self.shares is None else self.rate - resolution(self.rate)
        if target is not None and not (target > 0 and rates.seems_to_hold(target)):
            return False
        if (rate := rates.estimate(target)) is None:
            return False
        self.rate, self.shares = rate, shares
        self.improvements.append((parameters, op))
        return True
