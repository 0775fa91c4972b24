"""The compiled code of many runs. Each has a lane, and all the lanes take their steps together."""

from functools import partial
from typing import Any, NamedTuple

import jax

from ..iteration.options import Limits
from ..schemes.layout import Layout
from . import loops
from .compilations import Compilation
from .lanes import Lane, LaneReport, LaneRules, begun
from .pieces import apart, piece_by_piece, together
from .recurrences import either
from .traced import on_jax, to_jax


class Terms(NamedTuple):
    """Those of a burst."""

    rtol: Any
    atol: Any
    max_iter: Any
    reach: Any  # the number of the step at which a lane has to wait
    steps: Any  # the most that are taken
    wait: Any  # it ends when the lanes have waited for so many steps on average
    has_rtol: Any  # whether the caller chose it
    is_active: Any  # whether there is a tolerance


class _Burst(NamedTuple):
    """What the compiled loop carries."""

    lanes: Any
    passes: Any = 0
    moves: Any = True  # whether some lane took the latest step
    waited: Any = 0.0  # steps, on average over the lanes


def _in_lanes(function: Any, layout: Layout | None, pool: Any, *others: Any) -> Any:
    """``lane, other = function(lane, *others)``, for each lane of a pool.

    The lanes lie along its last axis, so that each instruction serves several.
    """

    def on_pieces(lane: Any, *others: Any) -> Any:
        following, other = on_jax(function)(whole := together(lane), *others)
        return apart(loops.like_start(following, whole), layout), other

    return jax.vmap(piece_by_piece(on_pieces), (-1, *[0] * len(others)), (-1, 0))(pool, *others)


def one_lane(compilation: Compilation, x0: Any) -> Any:
    """On stand-ins. A lane as it is stored."""
    return apart(to_jax(begun(compilation, x0)), compilation.layout)


def burst(
    compilation: Compilation, pool: Any, starts: Any, is_new: Any, terms: Terms, table: Any
) -> tuple[Any, LaneReport]:
    """On stand-ins. New lanes begin, all take their quiet steps, and then the rules are asked."""
    limits = Limits(terms.rtol, terms.atol, terms.max_iter)
    rules = LaneRules(compilation, limits, terms.has_rtol, terms.is_active, table)

    def renewed(lane: Lane, x: Any, is_new: Any) -> tuple[Lane, None]:
        return either(is_new, begun(compilation, x), lane), None

    def step(now: _Burst) -> _Burst:
        lanes, is_quiet = _in_lanes(partial(rules.quiet_step, terms.reach), layout, now.lanes)
        moving = is_quiet.sum()
        return _Burst(lanes, now.passes + 1, moving > 0, now.waited + (1 - moving / len(starts)))

    def goes_on(now: _Burst) -> Any:
        return now.moves & (now.waited < terms.wait.value) & (now.passes < terms.steps.value)

    layout = compilation.layout
    lanes, _ = _in_lanes(renewed, layout, *to_jax((pool, starts, is_new)))
    end = loops.repeated(goes_on, step, _Burst(lanes))
    lanes, report = _in_lanes(rules.judged_step, layout, end.lanes)
    return lanes, report._replace(passes=end.passes)
