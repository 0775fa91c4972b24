"""``solve_linear`` and ``least_squares``: their input, their routes, and their checks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...arrays import EPSILON, Array, double, like, norm
from ...inputs import as_array, as_float, as_point, as_row_values, is_sparse, refuse_other_order
from ...iteration.driver import Process, Run
from ...iteration.monitor import Monitor
from ...iteration.options import Limits, Options, as_callbacks, split_options
from ...iteration.result import Result, Status
from ...kernels.linalg.adjoints import caveat
from ...kernels.linalg.matrices import LARGEST_NORM, SMALLEST_NORM, out_of_range
from ...kernels.linalg.products import Products, RealEnds, as_reals, from_reals
from ...operators.kaczmarz import warn_of_empty_rows
from ...operators.landweber import with_adjoint
from ...optimality.linear import Equations, check_fit, check_solution
from ...optimality.tolerance import Tolerance
from ...tensors import refuse_mixture
from ...tree.audit import distances
from ...tree.building import tree_of
from ..presolve import converted
from ..search import Route, outcome, search
from . import routes, together
from .damping import damped
from .lockstep import in_lockstep
from .problem import LinearProblem
from .system import System
from .timetable import SHARE_OF_LIMIT, Costs, Timetable

_ADVICE = {
    Status.MAX_ITERATIONS: "Raise max_iter or rtol. If A is ill-conditioned, a direct solver "
    "may serve better.",
    Status.STALLED: "A is too ill-conditioned for this precision and tolerance. Raise rtol, centre "
    "or drop nearly dependent columns, or give least_squares a damp.",
}
_TO_FIT = "For the best fit to inconsistent data use least_squares."


def solve_linear(
    A: Any, b: ArrayLike, x0: ArrayLike | None = None, **options: Unpack[Options]
) -> Result:
    """The solution of ``A x = b`` that is nearest to ``x0``.

    The routes are tried in the order of their cost: a factorisation if that is cheap, conjugate
    gradients on a Hermitian matrix, and accelerated ``Kaczmarz`` sweeps. An iteration hands over
    once it is forecast to take longer than a factorisation. A matrix-free ``A`` gets ``Landweber``
    in the place of a sweep. With ``rtol=0`` or a callback, sweeps come first. Columns in unlike
    units are scaled. The true residual is checked row by row, and the message names any route but
    sweeps.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Of any shape and rank. If it is linear only over the reals, real unknowns stay real.
    b : array_like
        A vector, or one right side in each column. Then ``x`` has as many columns, each meets its
        own tolerance, and the status is the worst of theirs.
    x0 : array_like, optional
        0 by default, which gives the shortest solution. A vector serves every right side.
    **options
        Those of ``solve``. Without ``rtol`` the run aims 100 times below the usual tolerance,
        and settles for the usual one if rounding gets in the way.

    Examples
    --------
    >>> solve_linear([[1, 0, 1]], [2], x0=[0, 7, 0]).x
    array([1., 7., 1.])
    """
    limits, watching = split_options(options)
    problems, ends = _problems(A, b, x0, limits, fit=False, is_watched=_is_watched(options))
    for problem in problems:
        if (void := _impossible_rows(problem)).size:
            warn_of_empty_rows(void)
    return _run(problems, ends, _solving).solve(*watching)


def least_squares(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    damp: float = 0.0,
    **options: Unpack[Options],
) -> Result:
    """The minimiser of ``‖A x − b‖² + damp² ‖x‖²`` that is nearest to ``x0``.

    The other arguments, the routes and the checks are those of ``solve_linear``, but column by
    column. Sweeps take two runs: the first removes from ``b`` its projection ``z`` onto ``Aᴴ z =
    0``, and the second solves ``A x = b − z``. Each may take ``max_iter`` iterations; the callback,
    ``iterations`` and ``history`` belong to the second. With ``damp`` there is one minimiser,
    whatever ``x0``. ``residual`` is the last route's own measure, and not ``‖A x − b‖``.

    Examples
    --------
    >>> least_squares([[1, 0], [0, 1], [1, 1]], [0, 0, 3]).x.round(8)
    array([1., 1.])
    >>> least_squares([[1], [1]], [[1, 3], [5, 6]], damp=1).x.round(8)
    array([[2., 3.]])
    """
    limits, watching = split_options(options)
    problems, ends = _problems(A, b, x0, limits, fit=True, is_watched=_is_watched(options))
    if not (weight := as_float(damp, "damp", minimum=0)):
        return _run(problems, ends, _fitting).solve(*watching)
    if not SMALLEST_NORM < weight < LARGEST_NORM:
        raise out_of_range("damp", weight)
    problems = [problem._replace(x0=np.zeros_like(problem.x0)) for problem in problems]
    larger = damped(problems[0].system, weight)
    return _run(problems, ends, partial(_fitting, damp=weight, larger=larger)).solve(*watching)


def _is_watched(options: Options) -> bool:
    return bool(as_callbacks(options.get("callback")))


def _solving(problem: LinearProblem, first: Sequence[Route] = ()) -> Process:
    check = partial(check_solution, _equations(problem), tolerance=problem.tolerance)
    listed = routes.to_solve(problem, _impossible_rows(problem), first)
    found = yield from search(problem.x0, listed, check, problem.limits, problem.progress)
    x, advice = like(found.candidate.x, problem.x0), dict(_ADVICE)
    if found.status is Status.INCONSISTENT:
        advice[found.status] = _no_solution(problem, x)
    end = outcome(found, x, problem.limits, advice).noting(caveat(problem.system.products.mismatch))
    if found.candidate.ray is not None:
        end = attrs.evolve(end, multipliers=partial(tuple, found.candidate.ray))
    return end.noting(_TO_FIT) if end.failed and problem.limits.has_tolerance else end


def _fitting(problem: LinearProblem, damp: float = 0.0, larger: System | None = None) -> Process:
    check = partial(check_fit, _equations(problem, damp), tolerance=problem.tolerance)
    listed = routes.to_fit(problem) if larger is None else routes.to_damp(problem, damp, larger)
    found = yield from search(problem.x0, listed, check, problem.limits, problem.progress)
    end = outcome(found, like(found.candidate.x, problem.x0), problem.limits, _ADVICE)
    return end.noting(caveat(problem.system.products.mismatch))


def _equations(problem: LinearProblem, damp: float = 0.0) -> Equations:
    system = problem.system
    b, x0 = double(problem.b), double(problem.x0)
    return Equations(system.products, b, x0, system.row_scales, system.norms, damp)


def _impossible_rows(problem: LinearProblem) -> Array:
    return np.flatnonzero((problem.system.row_scales == 0) & (problem.b != 0))


def _no_solution(problem: LinearProblem, x: Array) -> str:
    for row in _impossible_rows(problem)[:1]:
        return f"row {row} of A is all zeros, but b[{row}] is not 0."
    outside = norm(problem.residual(x))
    return f"b has a part of norm {outside:.3g} outside the range of A. x fits the rest of b."


def _problems(
    A: Any, b: Any, x0: ArrayLike | None, limits: Limits, *, fit: bool, is_watched: bool
) -> tuple[list[LinearProblem], RealEnds]:
    """One for each right side, and the ends at which it has the caller's own vectors.

    With no start, the data sets the precision. A map that is linear only over the reals gets the
    real and imaginary parts of its complex vectors.
    """
    refuse_mixture(A, b, x0)
    refuse_other_order(A=A, b=b)
    products = with_adjoint(Products(A))
    (m, n), right = products.shape, as_array(b.toarray() if is_sparse(b) else b, "b")
    several = right.ndim == 2 and len(right) == m and right.shape[1] > 1
    sides = [as_row_values(side, "b", (m, n)) for side in (right.T if several else [right])]
    start = np.zeros(n, np.result_type(products.dtype, right)) if x0 is None else as_point(x0, "x0")
    if start.shape != (n,) and not (several and start.shape == (n, len(sides))):
        raise ValueError(
            f"x0 has shape {start.shape}, but A has shape {(m, n)}: x0 needs shape "
            f"{f'{(n, len(sides))} or ' * several}{(n,)}, one entry for each column."
        )
    ends = RealEnds(domain=True, range=True)
    if (own := products.real_ends) is not None:
        start = start.real if x0 is None else start
        ends = RealEnds(
            own.domain and start.dtype.kind != "c", own.range and right.dtype.kind != "c"
        )
        products, start = products.over_reals(ends), as_reals(start, ends.domain)
        sides = [as_reals(side, ends.range) for side in sides]
    # A count of iterations, or a callback that watches each, asks for the sweeps.
    may_choose = limits.rtol != 0 and not is_watched
    timetable = partial(Timetable, Costs(products, len(sides)), limits, may_choose=may_choose)
    system = System(products, share=1 / len(sides), is_swept=timetable().due is None)
    _ = system.row_scales  # this reads A, and refuses NaN
    problems = []
    for side, x in zip(sides, start.T if start.ndim > 1 else [start] * len(sides), strict=True):
        epsilon = max(EPSILON[side.dtype.char], EPSILON[x.dtype.char])
        tolerance = Tolerance(limits.relative(epsilon), limits.atol, epsilon)
        given = system, side, np.array(x), fit, limits, tolerance
        problems.append(LinearProblem(*given, timetable(), Monitor(), is_watched))
    return problems, ends


def _run(
    problems: list[LinearProblem], ends: RealEnds, process: Callable[[LinearProblem], Process]
) -> Run:
    system, limits, x0 = problems[0].system, problems[0].limits, problems[0].x0

    def furthest_row(x: Array) -> list[float]:
        x = as_reals(x, ends.domain)
        columns = zip(problems, x.reshape(len(x), -1).T, strict=True)
        return [max(distances(tree_of(system.operator(problem.b)), y)[0] for problem, y in columns)]

    if len(problems) == 1:
        whole = process(problems[0])
    elif process is _solving and together.are_worth_joining(problems):
        whole = _swept_together(problems)
    else:
        whole = in_lockstep(list(map(process, problems)), limits)
    if not all(ends):
        whole = _in_complex_vectors(whole, ends)
    return Run(whole, limits, lambda x: like(x, x0).copy(), furthest_row)


def _in_complex_vectors(process: Process, ends: RealEnds) -> Process:
    """A run on real and imaginary parts, as the caller knows it."""
    point = partial(from_reals, is_real=ends.domain)
    end = yield from converted(process, lambda candidate: candidate, point)
    if end.multipliers is not None:
        rays = [from_reals(y, ends.range) for y in end.multipliers()]
        end = attrs.evolve(end, multipliers=partial(tuple, rays))
    return attrs.evolve(end, iterate=point(end.iterate))


def _swept_together(problems: list[LinearProblem]) -> Process:
    """The columns are brought near at once. Each is then checked, and finished, by itself."""
    limits, monitor = problems[0].limits, Monitor()
    blocks, stop = together.Together(problems), None
    for state in blocks:
        stop = yield state
        monitor.note(state)
        to_go = monitor.forecast(problems[0].tolerance.rtol * state.size)
        wishes = [problem.timetable.hands_over(monitor.k, to_go) for problem in problems]
        is_over = any(wishes) or monitor.k >= SHARE_OF_LIMIT * limits.max_iter
        if stop is not None or (limits.has_tolerance and is_over):
            break
    ends = zip(problems, np.ascontiguousarray(blocks.points().T), blocks.conditions(), strict=True)
    columns = [_solving(p, [partial(routes.from_point, p, x, c)]) for p, x, c in ends]
    return (yield from in_lockstep(columns, limits, stop))
