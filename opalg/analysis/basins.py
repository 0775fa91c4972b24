"""Where the runs from a grid of starts in the plane end, as colours."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.batches import Results
from ..compiled.entry import from_each
from ..iteration.method import iteration_of
from ..iteration.options import Limits
from ..operators.algebra import as_method
from ..proofs.tuning import Interval

# Light, so that they can be darkened. The colour-blind can tell the first ones apart too.
_NAMES = "6fb1f0", "f5905f", "4cc9a0", "f2de74", "c9a0f0", "ffa8c0", "a8e8f0", "b0b0b0"
_HUES = np.array([list(bytes.fromhex(name)) for name in _NAMES]) / 255
_SAME_END = 5e-3  # ends within this share of the picture's diagonal could not be told apart in it
DARKEST = 0.4  # the share of its brightness that the slowest start keeps
NO_END = 1.0, 1.0, 1.0  # the colour of a start that has not converged


class Basins(NamedTuple):
    """``colours[i, j]`` is for row i from the bottom, and column j from the left."""

    colours: Array
    ends: list[tuple[Array, Array]]  # each point with its colour, if there are only a few
    iterations: tuple[int, int]  # those of the brightest and of the darkest shade
    has_failures: bool


def runs_from_grid(
    op: Any, intervals: tuple[Interval, Interval], count: int, limits: Limits, progress: bool
) -> Results:
    """From the centres of the cells, row by row."""
    shares = (np.arange(count) + 0.5) / count
    axes = (low + shares * (high - low) for low, high in intervals)
    starts = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    try:
        iteration_of(as_method(op, "op"), starts[0])
    except ValueError as error:
        raise ValueError(f"op must take points in the plane. {error}") from None
    found = from_each(op, starts, limits, [], progress)
    if found.x.shape != starts.shape or found.x.dtype.kind == "c":
        raise ValueError(
            "op must answer with two real numbers, but its answers have shape "
            f"{found.x.shape[1:]} and type {found.x.dtype}."
        )
    return found


def coloured(found: Results, count: int, diagonal: float) -> Basins:
    """The hue says where a run ends, and the shade how long it takes."""
    colours = np.tile(NO_END, (count * count, 1))
    points, iterations = found.x[found.converged], np.maximum(found.iterations[found.converged], 1)
    ends, hues = _few_ends(points, _SAME_END * diagonal) or ([], _by_position(points))
    least = int(iterations.min()) if len(iterations) else 1
    most = int(iterations.max(initial=least + 1))
    slowness = np.log(iterations / least) / np.log(most / least)
    colours[found.converged] = hues * (1 - (1 - DARKEST) * slowness[:, None])
    return Basins(colours.reshape(count, count, 3), ends, (least, most), not found.converged.all())


def _few_ends(points: Array, radius: float) -> tuple[list[tuple[Array, Array]], Array] | None:
    """The ends from left to right, and the hue of each point. None if there are too many."""
    groups, is_left = list[tuple[Array, Array]](), np.ones(len(points), bool)
    while is_left.any():
        if len(groups) == len(_HUES):
            return None
        members = is_left & (np.hypot(*(points - points[is_left.argmax()]).T) <= radius)
        groups.append((np.median(points[members], axis=0), members))
        is_left &= ~members
    groups.sort(key=lambda group: (group[0] / radius).round().tolist())
    hues = np.empty((len(points), 3))
    for (_, members), hue in zip(groups, _HUES, strict=False):
        hues[members] = hue
    return [(end, hue) for (end, _), hue in zip(groups, _HUES, strict=False)], hues


def _by_position(points: Array) -> Array:
    """A blend of four hues, one at each corner of the box around the ends."""
    if not len(points):
        return np.empty((0, 3))
    low, high = points.min(axis=0), points.max(axis=0)
    u, v = (0.5 + (points - (low + high) / 2) / (high - low).max()).T
    weights = np.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], axis=1)
    blend: Array = weights @ _HUES[:4]
    return blend
