"""The functions that users call. What needs JAX is imported inside them."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from typing_extensions import Unpack

from ..errors import require
from ..inputs import as_point
from ..iteration.driver import progress_bar
from ..iteration.method import Method, iteration_of, run_along, warn_of
from ..iteration.options import Callback, Limits, Options, as_callbacks, split_options
from ..iteration.result import Result
from ..operators.algebra import Operator, as_method
from ..sets.base import Set
from .batches import Batch, Results, as_starts, example_of
from .refusals import Refusal


def solve(op: Method, x0: ArrayLike, **options: Unpack[Options]) -> Result:
    """``op.solve(x0, ...)``, with the steps taken in compiled code.

    The arguments and the result are the same, but a callback sees only some of the steps: about
    five a second, the first and the last.

    Warns
    -----
    PerformanceWarning
        If a part cannot be compiled. The ordinary loop then gives the result.
    ConvergenceWarning
        If the run misses its tolerance.

    Examples
    --------
    >>> Q = P(Hyperplane([1, 1], 3)) @ P(Hyperplane([1, 0], 1))
    >>> compiled.solve(Q, [0, 0]).x.round(6)
    array([1., 2.])
    """
    require("jax", "jax", "compiled.solve")
    from .one_run import compiled_iteration

    limits, (callback, progress) = split_options(options)
    callbacks = as_callbacks(callback)
    iteration = iteration_of(as_method(op, "op"), start := as_point(x0, "x0"))
    warn_of(iteration)
    try:
        iteration = compiled_iteration(op, start, iteration)
    except Refusal as refusal:
        refusal.warn()
    return run_along(iteration, limits).solve(callbacks, progress)


def solve_many(op: Method, starts: ArrayLike, **options: Unpack[Options]) -> Results:
    """Run ``op`` from each of many starts, thousands of them at a time.

    A run that fails gives no warning, and spoils no other: see ``converged``.

    Parameters
    ----------
    op : Operator
    starts : array_like
        ``starts[i]`` is a start. One that is not finite gives NaN.
    rtol, atol, max_iter
        As for ``solve``, for each run.
    callback : callable or list of callables
        Called now and then with a ``Step`` of the longest run that is under way. A true result
        stops all the runs.
    progress : bool
        Show a bar that counts the starts. It needs the ``plot`` extra.

    Warns
    -----
    PerformanceWarning
        If a part cannot be compiled. The ordinary loop then runs from each start in turn.

    Examples
    --------
    >>> T = DouglasRachford(Sphere([0, 0], 1), Hyperplane([0, 1], 0.6))
    >>> compiled.solve_many(T, [[2, 1], [-1, 3]]).x.round(6)
    array([[ 0.8,  0.6],
           [-0.8,  0.6]])
    """
    require("jax", "jax", "compiled.solve_many")
    limits, (callback, progress) = split_options(options)
    return from_each(op, starts, limits, as_callbacks(callback), progress)


def from_each(
    op: Method, starts: ArrayLike, limits: Limits, callbacks: list[Callback], progress: bool
) -> Results:
    """``solve_many``, which here falls back on the ordinary loop if JAX is missing, too."""
    points = as_starts(starts)
    try:
        iteration = iteration_of(as_method(op, "op"), x0 := example_of(points))
    except ValueError as error:
        raise ValueError(str(error).replace("x0", "Each of starts", 1)) from None
    warn_of(iteration)
    with progress_bar(len(points), progress) as bar:
        batch = Batch(op, points, limits, callbacks, bar)
        try:
            _need_jax()
            from .many_runs import run_all

            run_all(op, x0, iteration, batch)
        except Refusal as refusal:
            refusal.warn()
            batch.run_the_rest()
    return batch.results()


def _need_jax() -> None:
    try:
        require("jax", "jax", "A compiled run")
    except ImportError as error:
        raise Refusal(str(error)) from error


def as_function(op: Operator | Callable[..., Operator]) -> Callable[..., Any]:
    """One step as a pure function, for JAX's ``jit``, ``vmap`` and ``grad``.

    NumPy's arrays give one of NumPy's, in their own precision. JAX's arrays give one of JAX's,
    which is in single precision unless the call is inside ``with jax.enable_x64()``.

    Parameters
    ----------
    op : Operator, or a function that makes one
        For an operator the result is ``step(x)``, which equals ``op(x)``. For a function it is
        ``step(x, *parameters)``, which equals ``op(*parameters)(x)``. If a splitting takes k, give
        that by name.

    Raises
    ------
    TypeError
        If a part cannot be compiled: at once if the shape of the points is known, and else at the
        first call.

    Examples
    --------
    >>> step = compiled.as_function(lambda radius: P(Ball(0, radius)))
    >>> step([3, 4], 2.5)
    array([1.5, 2. ])
    """
    require("jax", "jax", "compiled.as_function")
    from .pure_steps import PureStep

    return PureStep(op if callable(op) and not isinstance(op, Set) else as_method(op, "op"))
