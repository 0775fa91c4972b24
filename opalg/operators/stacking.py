"""Consecutive projectors onto rows, run as one sweep."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, double
from ..kernels.rows import Rows, Sweep

# As a Sweep, with the generator that picks the order.
Shuffler: TypeAlias = Callable[[Array, np.random.Generator], tuple[Array, float]]

_WORTH_STACKING = 4


def stages(parts: Sequence[Any]) -> Iterator[Sweep]:
    """The functions that apply some operators in turn."""
    for are_rows, group in itertools.groupby(parts, lambda part: part._row is not None):
        run = list(group)
        singly = [part._applier() for part in run]
        if are_rows and len(run) >= _WORTH_STACKING:
            yield _stacked(run, singly)
        else:
            yield from singly


def in_turn(functions: Sequence[Sweep], x: Array) -> tuple[Array, float]:
    """Apply the functions one after another, and add up their decreases."""
    total = 0.0
    for function in functions:
        x, decrease = function(x)
        total += decrease
    return x if functions else x.copy(), total


def _stacked(projectors: Sequence[Any], singly: Sequence[Sweep]) -> Sweep:
    distinct = {id(part): part._row for part in projectors}  # a repeated row is stored once
    numbers = {key: i for i, key in enumerate(distinct)}
    order = np.array([numbers[id(part)] for part in projectors], np.uint32)
    normals, lower, upper = zip(*distinct.values(), strict=True)
    A, b = np.stack([a.ravel() for a in normals]), double(np.array(lower))
    equations = sum(bound is None for bound in upper)
    # Among inequalities an equation is two equal bounds, which hold for real parts only.
    real_only = 0 < equations < len(A)
    if real_only and "c" in (A.dtype.kind, b.dtype.kind):
        return lambda x: in_turn(singly, x)
    tops = [low if top is None else top for low, top in zip(lower, upper, strict=True)]
    sweep = Rows(A, b, None if equations == len(A) else np.array(tops)).prepare(order, 1.0)

    def stage(x: Array) -> tuple[Array, float]:
        if real_only and x.dtype.kind == "c":
            return in_turn(singly, x)
        point, decrease = sweep(x.ravel())
        return point.reshape(x.shape), decrease

    return stage
