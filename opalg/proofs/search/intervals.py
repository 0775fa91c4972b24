"""The search for a Lyapunov function that is a polynomial in one parameter, on an interval.

Each unknown of the program becomes its Bernstein coefficients, which all have to lie in its cone.
Each equation becomes those of a polynomial that has to vanish.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ...schemes.exact import Vector, simplest
from ...schemes.model import Model, Trajectory
from ...schemes.symbolic import Parameters, as_fraction, value_of
from ..trusted.families import is_lyapunov_on
from ..trusted.regions import Segment
from ..trusted.verifier import Lyapunov
from .lyapunov import CLEAR
from .program import Program, at_rate, restricted, with_columns
from .rounding import assembled, rounded_values
from .semidefinite import Solver
from .shortening import needed_columns

DEGREES = 2, 4  # the first is quick, and the second serves coefficients such as (1 + t)² t²
HALVINGS = 6  # after which a piece is under 2% of the interval


class Piece(NamedTuple):
    """A verified proof on a segment, by its Bernstein coefficients."""

    segment: Segment
    run: Trajectory
    coefficients: Sequence[Lyapunov]


def prove_on(
    segment: Segment, model: Model, parameters: Parameters, steps: int, halvings: int = HALVINGS
) -> list[Piece] | Segment:
    """Pieces that cover the segment, or else a short part of it on which no proof is found."""
    middle = (segment.low + segment.high) / 2
    parameters.sample = [middle]
    program = Program(model, steps, for_rate=False)
    for degree in DEGREES:
        if (piece := _piece(segment, program, parameters, degree)) is not None:
            return [piece]
    if not halvings:
        return segment
    middle = simplest(middle, (segment.high - segment.low) / 8)
    pieces: list[Piece] = []
    for half in (Segment(segment.low, middle), Segment(middle, segment.high)):
        if isinstance(found := prove_on(half, model, parameters, steps, halvings - 1), Segment):
            return found
        pieces += found
    return pieces


def shortened_piece(piece: Piece, parameters: Parameters) -> Piece:
    """With fewer terms, if that can be verified."""
    segment, run, coefficients = piece
    parameters.sample, degree = [(segment.low + segment.high) / 2], len(coefficients) - 1
    program = Program(run.model, coefficients[0].steps, for_rate=False)
    kept = needed_columns(program, _lifted(program, segment, parameters, degree), None)
    return _piece(segment, restricted(program, kept), parameters, degree) or piece


def _piece(segment: Segment, program: Program, parameters: Parameters, degree: int) -> Piece | None:
    lifted, count = _lifted(program, segment, parameters, degree), len(program.columns)
    if not (offer := Solver(lifted).without_redundancy()()).margin > CLEAR:
        return None
    run = Trajectory(program.run.model, program.steps)
    for values in rounded_values(lifted, offer, None):
        parts = (values[k * count : (k + 1) * count] for k in range(degree + 1))
        coefficients = [assembled(program, part, None) for part in parts]
        if is_lyapunov_on(segment, parameters.symbols[0], run, coefficients):
            return Piece(segment, run, coefficients)
    return None


def _lifted(program: Program, segment: Segment, parameters: Parameters, degree: int) -> Program:
    """Its columns are those of the program, once for each Bernstein coefficient."""
    rows: dict[Any, dict[int, Any]] = {}
    for k, column in enumerate(program.columns):
        for key, c in at_rate(column, None).items():
            rows.setdefault(key, {})[k] = c
    count = len(program.columns)
    entries: list[Vector] = [{} for _ in range(count * (degree + 1))]
    for key, row in rows.items():
        for k, coefficients in _in_bernstein_form(row, segment, parameters).items():
            own = len(coefficients) - 1
            for b in range(degree + 1):
                for e, c in enumerate(coefficients):
                    share = Fraction(
                        math.comb(degree, b) * math.comb(own, e), math.comb(degree + own, b + e)
                    )
                    entries[b * count + k] |= {(key, b + e): share * c} if c else {}
    columns = [
        c._replace(entries=own, discounted={})
        for c, own in zip(program.columns * (degree + 1), entries, strict=True)
    ]
    blocks = [
        block._replace(columns=range(block.columns.start + first, block.columns.stop + first))
        for first in range(0, len(columns), count)
        for block in program.blocks
    ]
    lifted = with_columns(program, columns, blocks)
    lifted.size_of = lambda key: program.log_size(key[0])
    return lifted


def _in_bernstein_form(
    row: dict[int, Any], segment: Segment, parameters: Parameters
) -> dict[int, list[Fraction]]:
    """An equation without its denominators. All its entries get the same degree."""
    parts = {c: parameters.parts(c) for c in row.values()}
    common = functools.reduce(lambda a, b: a.lcm(b), {bottom for _, bottom in parts.values()})
    size = value_of(common, parameters.sample) or 1
    ring, width = parameters.ring, segment.high - segment.low
    t = ring.gens[0] * parameters.parts(width)[0] + parameters.parts(segment.low)[0]
    moved = {
        c: (top * common.quo(bottom)).compose(ring.gens[0], t) for c, (top, bottom) in parts.items()
    }
    degree = max(polynomial.degree() for polynomial in moved.values())
    found = {
        c: [
            sum(
                (as_fraction(a) * math.comb(e, i) / math.comb(degree, i) for (i,), a in p.items()),
                Fraction(0),
            )
            / size
            for e in range(degree + 1)
        ]
        for c, p in moved.items()
    }
    return {k: found[c] for k, c in row.items()}
