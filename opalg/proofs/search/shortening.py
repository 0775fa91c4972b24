"""A proof for people: with as few squares, terms and inequalities as still leave room to round."""

from collections.abc import Sequence
from fractions import Fraction

from .lyapunov import CLEAR, Proven, verified
from .program import Program, Sort, restricted
from .semidefinite import Solver

_ROOM = 0.02  # the share of the margin that has to remain. With less, the numbers would grow long
_MOST_TRIALS = 150  # each takes some milliseconds


def shortened(proven: Proven) -> Proven:
    """The proof itself, if no shorter one is verified."""
    model, rate = proven.run.model, proven.proof.rate
    for steps in range(1, proven.proof.steps + 1):
        whole = Program(model, steps, for_rate=rate is not None)
        program = restricted(whole, needed_columns(whole, whole, rate))
        if found := verified(program, Solver(program)(float(rate or 1)), rate):
            return found
    return proven


def needed_columns(program: Program, whole: Program, rate: Fraction | None) -> list[int]:
    """Groups of columns are left out, many at once where that works, and else by halves.

    The ``whole`` is the program itself, or has its columns once for each Bernstein coefficient.
    """
    solver, count = Solver(whole), len(program.columns)
    kept, least = set(range(count)), _ROOM * solver(float(rate or 1)).margin
    waiting = _groups(program) if least > CLEAR else []
    for _ in range(_MOST_TRIALS):
        if not waiting:
            break
        groups = waiting.pop(0)
        fewer = kept.difference(*groups)
        trial = [k for k in range(len(whole.columns)) if k % count in fewer]
        if Solver(restricted(whole, trial), (solver, trial))(float(rate or 1)).margin >= least:
            kept = fewer
        elif (half := len(groups) // 2) > 0:
            waiting[:0] = groups[:half], groups[half:]
    return sorted(kept)


def _groups(program: Program) -> list[Sequence[set[int]]]:
    """The points of the bases, long words first; then the inequalities; then the terms of V."""
    columns = program.columns
    points = [
        (
            -max(len(word) for word, _ in point),
            -i,
            {k for k in block.columns if i in columns[k].label},
        )
        for block in program.blocks
        for i, point in enumerate(block.basis)
    ]
    found = [[group for *_, group in sorted(points, key=lambda each: each[:2])]]
    for sort in (Sort.MULTIPLIER, Sort.COEFFICIENT):
        found.append([{k} for k, column in enumerate(columns) if column.sort is sort][::-1])
    return [groups for groups in found if groups]
