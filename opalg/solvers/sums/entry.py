"""``minimise``: its input, its routes, and its check."""

import contextlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from ...arrays import EPSILON, Array, Shape, double, like
from ...errors import NotFiniteError
from ...inputs import as_point, as_tuple
from ...iteration.driver import Run
from ...iteration.options import Options, split_options
from ...iteration.outcome import Process
from ...iteration.result import Result, Status
from ...kernels.linalg.adjoints import caveat
from ...operators.forward import Gradient, Monotone
from ...operators.linear import Linear, as_linear, ends, rough_norm
from ...operators.proximal import as_function, proximal_map
from ...optimality.minimum import check_minimum
from ...optimality.terms import Term
from ...optimality.tolerance import Tolerance
from ...sets.base import Set, traits_of, validate
from ...tree.audit import distance
from ...tree.building import tree_of
from ...tree.lowering import function_of
from ...tree.properties import precision
from ...tree.shapes import accept
from ..presolve import presolved
from ..search import outcome, search
from .forward_backward import by_forward_backward
from .primal_dual import by_primal_dual
from .problem import SumOfTerms

_RTOL = 1e-6  # first-order methods gain further digits slowly
_ROUNDINGS = 100  # in single precision, the default is so many of those
_ADVICE = {
    Status.MAX_ITERATIONS: "Raise max_iter or rtol. If the data has columns or rows in unlike "
    "units, rescale the unknowns or those rows. Check that the sets meet, and that the sum has "
    "a minimum.",
    Status.DIVERGED: "Test each lipschitz= and norm= with check_operator.",
    Status.STALLED: "Check that each function is convex, and that each constant is true.",
}


def minimise(terms: Iterable[Any], x0: ArrayLike, **options: Unpack[Options]) -> Result:
    """A minimiser of a sum of convex terms, with no step to choose.

    The method is forward–backward with restarted momentum where that is enough, and else a
    primal–dual method that balances its own steps. ``converged`` means that the primal and dual
    residuals are small. ``result.multipliers`` has a subgradient of each term.

    Parameters
    ----------
    terms : iterable
        Each is a convex set, an object with ``prox(x, step)``, a function of a point and a step
        that gives the prox, or a ``Gradient``. A pair ``(term, K)`` stands for the term at ``K x``,
        where K is a ``Linear`` or what that takes.
    x0 : array_like
    **options
        Those of ``solve``. ``rtol`` is 1e-6 by default, or about 1e-5 in single precision.

    Examples
    --------
    >>> shrink = lambda x, step: np.sign(x) * np.maximum(abs(x) - step, 0)  # the prox of ‖x‖₁
    >>> towards = Gradient(lambda x: x - [5, 0], 1)
    >>> minimise([towards, (shrink, [[1, -1]]), Box(0, 3)], [0, 0]).x.round(4)
    array([3., 1.])
    """
    limits, watching = split_options(options)
    start, given = as_point(x0, "x0"), as_tuple(terms, "terms")
    pairs = [_as_pair(term, f"terms[{i}]") for i, term in enumerate(given)]
    x = np.array(double(start), order="C")
    listed = [_term(g, K, x, f"terms[{i}]") for i, (g, K) in enumerate(pairs)]
    epsilons = [traits_of(g).epsilon for g, _ in pairs if isinstance(g, Set)]
    epsilon = max(
        EPSILON[start.dtype.char], *epsilons, *(precision(tree_of(K)) for _, K in pairs if K), 0
    )
    rtol = max(_RTOL, _ROUNDINGS * epsilon) if limits.rtol is None else limits.rtol
    tolerance = Tolerance(rtol, limits.atol, epsilon)
    problem = SumOfTerms(listed, _complex_if_need_be(x, listed), limits, tolerance)

    def process() -> Process:
        route = by_primal_dual if problem.dual else by_forward_backward
        check = partial(check_minimum, listed, tolerance=tolerance)
        routes = presolved(problem, lambda near: [partial(route, near)])
        found = yield from search(problem.x0, routes, check, limits)
        end = outcome(found, like(found.candidate.x, start), limits, _ADVICE)
        end = end.noting(
            caveat(max((tree_of(K).traits.mismatch for _, K in pairs if K), default=0))
        )
        ys = found.candidate.multipliers
        return end if ys is None else attrs.evolve(end, multipliers=partial(tuple, ys))

    def distances(point: Array) -> list[float]:
        sets = ((g, T) for (g, _), T in zip(pairs, listed, strict=True) if T.is_set)
        return [distance(M, term.image(double(point))) for M, term in sets]

    return Run(process(), limits, lambda y: like(y, start).copy(), distances).solve(*watching)


def _complex_if_need_be(x: Array, terms: list[Term]) -> Array:
    """A real start turns complex if the data is."""
    with contextlib.suppress(NotFiniteError):  # the run will report that
        for term in terms if x.dtype.kind == "f" else ():
            point = np.array(term.image(x))
            value = term.prox(point, 1.0) if term.prox else term.gradient and term.gradient(point)
            if value is not None and term.adjoint(value).dtype.kind == "c":
                return x.astype(complex)
    return x


def _as_pair(given: Any, name: str) -> tuple[Any, Linear | None]:
    K = None
    if isinstance(given, tuple | list):
        if len(given) != 2:
            raise ValueError(
                f"{name} must be a term or a pair (term, K), but has {len(given)} items."
            )
        try:
            given, K = given[0], as_linear(given[1])
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}[1] is not a linear map: {error}") from None
    if isinstance(given, Monotone):
        raise TypeError(f"{name} is a Monotone, which is no function to minimise: use tseng.")
    return given if isinstance(given, Gradient) else as_function(given, name), K


def _term(g: Any, K: Linear | None, x: Array, name: str) -> Term:
    shape = x.shape
    if K is not None:
        accept(tree_of(K), x, "x0")
        shape, wanted = ends(K)[1], traits_of(g).shape if isinstance(g, Set) else None
        if wanted is not None and math.prod(wanted) == math.prod(shape):
            shape = wanted
    if isinstance(g, Set):
        validate(g, x if K is None else np.zeros(shape), "x0" if K is None else f"K x, in {name},")
    if isinstance(g, Gradient):
        slope = function_of(g)
        term = Term(None, lambda y: slope(y)[0], g.lipschitz, False, shape)
    else:
        term = Term(proximal_map(g), None, 0.0, isinstance(g, Set), shape)
    if K is None:
        return term
    maps = {"forward": _product(K, shape), "backward": _product(K.T, x.shape)}
    return term._replace(**maps, norm=rough_norm(K) or 1.0)  # type: ignore[arg-type]


def _product(K: Linear, shape: Shape) -> Callable[[Array], Array]:
    times = function_of(K)
    return lambda x: times(x)[0].reshape(shape)
