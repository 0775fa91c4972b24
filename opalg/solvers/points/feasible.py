"""The routes to some common point: sweeps with memory, and Douglas–Rachford."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...acceleration.accelerate import accelerated
from ...arrays import Array, norm
from ...iteration.state import IterationState
from ...kernels.linalg.matrices import entry_count
from ...kernels.linalg.residuals import is_far
from ...kernels.linalg.scaling import uneven
from ...methods.splittings import cyclic_projections, product_douglas_rachford
from ...operators.algebra import Compose, Operator
from ...operators.kaczmarz import over_rows
from ...operators.projector import P
from ...operators.reflections import DouglasRachford
from ...optimality.evidence import Candidate
from ...sets.convex import Box
from ...sets.recentring import recentred
from ...tree.building import tree_of
from ...tree.meter import plain_steps
from ...tree.shapes import accept
from ..search import Events, Route
from . import polyhedral
from .problem import Intersection
from .proposing import Steps, proposing
from .split import SortedSets

_MEMORY, _MOST_MEMORY = 10, 50  # cuts: the usual, and the most that are kept where they are cheap
_IN_CACHE = 2**17  # so many remembered numbers are cheap beside any sweep
_UNEVEN = 8  # columns whose norms differ by more are scaled
_FAR_START = 100  # times the sets' size, beyond which projections go before Douglas–Rachford
_BY_SWEEPS = "The route was sweeps with memory."

SweepAbout = Callable[[Array | None], Operator]  # the sweep, in coordinates about an origin


def on_convex_sets(problem: Intersection) -> Iterator[Route]:
    """A second run sheds the rounding of a far start."""

    def cycle(origin: Array | None) -> Operator:
        return cyclic_projections((problem if origin is None else problem.about(origin)).sets)

    for _ in range(2):
        yield lambda best: proposing(problem, _with_memory(cycle, _MEMORY, best.x, None))


def on_rows(problem: Intersection, split: SortedSets) -> Iterator[Route]:
    """Sweeps in units that even out the columns, and then the routes to the nearest point."""
    C, others, units = split.C, list(split.others.values()), None
    if not others and uneven(C.rows.column_norms, _UNEVEN):
        C, units = C.in_units(C.units), C.units

    memory = max(_MEMORY, min(_MOST_MEMORY, max(entry_count(C.A), _IN_CACHE) // C.n))

    def cycle(origin: Array | None) -> Operator:
        near = C if origin is None else C.about(origin)
        sets = others if origin is None else [recentred(M, origin) for M in others]
        box = [Box(near.low, near.high)] if split.bounds else []
        return Compose([over_rows(near.rows, problem.tolerance.epsilon), *map(P, sets + box)])

    def sweeps(gives_way: Callable[[int, float, float], bool] | None, best: Candidate) -> Events:
        steps = _with_memory(
            cycle, memory, best.x, units, partial(np.clip, a_min=split.low, a_max=split.high)
        )
        return proposing(problem, steps, polyhedral.margin(C), gives_way)

    if others or not problem.limits.has_tolerance or polyhedral.patience(problem, split) is None:
        yield from [partial(sweeps, None)] * 2  # a second run sheds the rounding of a far start
        return
    step_cost = 1 + memory * C.n / (entry_count(C.A) or 1)
    yield partial(sweeps, polyhedral.patience(problem, split, step_cost))
    yield from polyhedral.by_factorising(problem, split)
    yield partial(sweeps, polyhedral.patience(problem, split))


def _with_memory(
    cycle: SweepAbout,
    memory: int,
    x: Array,
    units: Array | None,
    finish: Callable[[Array], Array] = np.asarray,
) -> Steps:
    start, origin = x if units is None else x / units, None
    state = next(run := accelerated(cycle(None), memory, start, warm=False))
    if is_far(start, state.residual):
        origin = start
        state = next(run := accelerated(cycle(origin), memory, np.zeros_like(start), warm=False))

    def view(y: Array) -> Array:
        y = y if origin is None else origin + y
        return y if units is None else y * units

    def candidate(state: IterationState) -> Candidate:
        return Candidate(finish(state.point()), origin=_BY_SWEEPS)

    while True:
        if origin is not None or units is not None:
            state.view = partial(view, state.x)
        yield state, partial(candidate, state)
        state = next(run)


def by_douglas_rachford(problem: Intersection, best: Candidate) -> Events:
    """For sets that need not be convex. Its iterates stand for their shadows."""
    sets, x0 = problem.sets, problem.x0
    op = cyclic_projections(sets)
    if len(sets) > 1:
        # It comes no nearer than the sets' diameter in a step, so projections go first.
        near, decrease = op.apply(op(x0))
        if norm(near - x0) > _FAR_START * max(math.sqrt(decrease), norm(near) / 10):
            x0 = near
        op = (
            DouglasRachford(*sets)
            if len(sets) == 2
            else product_douglas_rachford(sets, shape=x0.shape)
        )

    def steps() -> Steps:
        for state in plain_steps(op, accept(tree_of(op), x0, "x0")):
            state.view = view = partial(op.shadow, state.x)
            yield state, lambda view=view: Candidate(view())  # type: ignore[misc]

    return proposing(problem._replace(x0=x0), steps())
