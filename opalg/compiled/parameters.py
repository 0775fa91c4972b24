"""A parameter of a compiled function, as a coefficient of the algebra.

The algebra asks whether coefficients are 0, or are equal, as θ + (1 − θ) is to 1. So each carries
its exact values at two random choices of the parameters. What holds at both holds in general.
"""

from __future__ import annotations

import itertools
import numbers
import random
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from ..schemes.coefficients import fraction
from ..schemes.symbolic import MAY_COMPARE
from ..schemes.symbols import ARITHMETIC
from .operands import is_unknown
from .traced import Traced, adopted

_RANGE = 2**64  # of the random values. Two unlike formulae agree at one with about 1 / this chance

_numbers = itertools.count()


def _drawn(seed: object) -> tuple[Fraction, ...]:
    rng = random.Random(str(seed))
    return tuple(Fraction(rng.randrange(1, _RANGE), _RANGE) for _ in range(2))


def _samples(value: Any) -> tuple[Fraction, ...] | None:
    if isinstance(value, Parameter):
        return value.samples
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        return None
    return (value if isinstance(value, Fraction) else fraction(float(value)),) * 2


def _is_asked_by_us() -> bool:
    """A user who compares a parameter means its value, which is not known."""
    return sys._getframe(2).f_globals.get("__name__", "").partition(".")[0] in MAY_COMPARE


class Parameter(Traced):
    """A real number that depends on the parameters alone."""

    def __init__(self, value: Any, samples: tuple[Fraction, ...]) -> None:
        super().__init__(value, is_number=True)
        self.samples = samples

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        result = super().__array_ufunc__(ufunc, method, *inputs, **options)
        given: list[Any] = list(map(_samples, inputs))
        if None in given or not isinstance(result, Traced) or result.dtype.kind != "f":
            return result
        if ufunc is np.power and isinstance(inputs[1], int):
            first, second = (each ** inputs[1] for each in given[0])
        elif ufunc in ARITHMETIC:
            first, second = map(ARITHMETIC[ufunc], *given)
        else:
            first, second = _drawn((ufunc.__name__, given))
        return first if first == second else Parameter(result.value, (first, second))

    def copy(self, order: str = "C") -> Parameter:
        return self

    def __abs__(self) -> Any:
        """The algebra takes it only to square it."""
        if not _is_asked_by_us():
            return np.abs(self)
        return Parameter(self.value, self.samples) if self.samples[0] > 0 else -self

    def __eq__(self, other: object) -> Any:
        return self.samples == _samples(other) if _is_asked_by_us() else super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        return self.samples != _samples(other) if _is_asked_by_us() else super().__ne__(other)

    def __bool__(self) -> bool:
        return _is_asked_by_us() or super().__bool__()

    def __hash__(self) -> int:
        return hash(self.samples)


def as_parameter(value: Any) -> Any:
    """A stand-in for what JAX has worked out. A real number becomes a parameter of its own."""
    value = adopted(value) if is_unknown(value) and not isinstance(value, Traced) else value
    if type(value) is not Traced or value.ndim or value.dtype.kind not in "fi":
        return value
    return Parameter((value.item() * 1.0).value, _drawn(next(_numbers)))
