"""Proximal maps. An expression that holds one seeks a fixed point of the whole."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import attrs

from ..arrays import Array, Move, squared_norm
from ..boundary import firm_move, name_of, on_any_shape, returned_point
from ..kernels.linalg.sums import WeightedSum
from ..schemes.evaluation import Part
from ..schemes.exact import fraction
from ..schemes.model import Kind, Role
from ..sets import base as sets
from ..sets.base import Set
from ..values import immutable
from .algebra import BuiltIn, Operator
from .claims import Claims, as_claims, as_positive, check_proximal
from .facts import Facts
from .guarantee import Guarantee
from .node import Planner, facts
from .questions.planning import bare, users_part
from .questions.printing import function_symbol, latex, set_symbol, text
from .questions.shapes import vet_entries

_RESOLVENT = Facts(firm=True, minimises=True, alpha=lambda: Fraction(1, 2))
_NO_CLAIMS = Claims()


@immutable
class Prox(BuiltIn):
    """The proximal operator of a convex function f: ``argmin f(y) + ‖y − x‖² / (2 step)``.

    Parameters
    ----------
    function : callable, or an object with ``prox(x, step)``
        PyProximal's functions are such objects. A callable takes a point, and the step too if
        that is given.
    step : float, optional
        For an object, 1 by default. The parts of a splitting usually need the same step.
    strong, lipschitz : float, optional
        The modulus of strong convexity of f, and a Lipschitz constant of its gradient if it is
        smooth. ``certify`` uses them for a rate, and ``check_operator`` tests them. A step that
        is not given counts as 1 there.

    Examples
    --------
    >>> shrink = Prox(lambda x: np.sign(x) * np.maximum(abs(x) - 1, 0))  # of ‖x‖₁
    >>> (shrink @ GradientStep(lambda x: x - [3, 0.5], 1)).solve([0, 0]).x
    array([2., 0.])
    """

    guarantee = Guarantee.BOUND
    function: Any
    step: float | None
    _claims: Claims = attrs.field(default=_NO_CLAIMS, kw_only=True)

    def __init__(
        self,
        function: Any,
        step: float | None = None,
        *,
        strong: float = 0.0,
        lipschitz: float | None = None,
    ) -> None:
        if isinstance(function, Set):
            raise TypeError(f"function must be callable, but got a set: write P({function!r}).")
        size = None if step is None else as_positive(step, "step")
        why = ", as no step is given" if step is None else ", as step is given"
        check_proximal(function, "function", takes_step=size is not None, why=why)
        self._store(function=function, step=size, _claims=as_claims(strong, lipschitz))

    def _bind(self, plan: Planner) -> Move:
        return firm_move(_at_step(self.function, step_of(self)))

    @property
    def _facts(self) -> Facts:
        step = step_of(self)
        role = Role(Kind.RESOLVENT, None if step is None else fraction(step), function=True)
        return _RESOLVENT._replace(role=self._claims.of(role))


@immutable
class Conjugate(BuiltIn):
    """The proximal operator of ``step · g*``, from that of a convex g by Moreau's identity.

    Parameters
    ----------
    g : ConvexSet, an object with ``prox(x, step)``, or a function of a point and a step
    step : float
    strong, lipschitz : float, optional
        As for ``Prox``. They describe g, and not its conjugate.

    Examples
    --------
    >>> Conjugate(Box(-1, 1), 0.5)([2, 0.25])  # the conjugate is ‖y‖₁
    array([1.5, 0. ])
    """

    guarantee = Guarantee.BOUND
    g: Any
    step: float
    _claims: Claims

    def __init__(
        self, g: Any, step: float, *, strong: float = 0.0, lipschitz: float | None = None
    ) -> None:
        size, claims = as_positive(step, "step"), as_claims(strong, lipschitz)
        self._store(g=as_function(g, "g"), step=size, _claims=claims)

    def _bind(self, plan: Planner) -> Move:
        prox = _by_moreau(self).function

        def move(u: Array) -> tuple[Array, float]:
            y = prox(u)
            return y, squared_norm(y - u)

        return move

    @property
    def _facts(self) -> Facts:
        is_set = isinstance(self.g, Set)
        role = Role(Kind.RESOLVENT, fraction(self.step), True, indicator=is_set, conjugate=True)
        stated = _RESOLVENT._replace(role=self._claims.of(role))
        if not is_set:
            return stated
        return stated._replace(shape=sets.facts(self.g).shape, epsilon=sets.facts(self.g).epsilon)


def as_function(given: Any, name: str) -> Any:
    """A convex function: a set, an object with ``prox``, or a function of a point and a step."""
    if isinstance(given, Prox) and step_of(given) is not None:
        return given.function
    if isinstance(given, Operator) and facts(given).set is not None:
        given = facts(given).set
    if isinstance(given, Operator):
        raise TypeError(
            f"{name} must be a convex set, an object with prox(x, step), or a function of a point "
            f"and a step, but got {given!r}, whose step cannot be chosen."
        )
    if not isinstance(given, Set):
        check_proximal(given, name, takes_step=True)
    elif not given.is_convex:
        raise ValueError(f"{name} must be convex, but {given!r} is not known to be.")
    return given


def proximal_map(function: Any) -> Callable[[Array, float], Array]:
    """Of what ``as_function`` gives. It may overwrite the point."""
    if isinstance(function, Set):
        project = sets.projection(function)
        return lambda x, step: project(x)
    prox = on_any_shape(getattr(function, "prox", function))
    return lambda x, step: returned_point(prox(x, step), x, prox)


def step_of(op: Prox) -> float | None:
    """None if it is hidden in the function."""
    return op.step or (1.0 if hasattr(op.function, "prox") else None)


def _at_step(function: Any, step: float | None) -> Callable[[Array], Any]:
    prox = on_any_shape(getattr(function, "prox", function))

    def stepped(x: Array) -> Any:
        return prox(x, step)

    stepped.__qualname__ = name_of(prox)
    return prox if step is None else stepped


bare.register(Prox)(lambda op: users_part(_at_step(op.function, step_of(op))))


@vet_entries.register(Conjugate)
def _vet(op: Conjugate, x: Array, name: str) -> None:
    if isinstance(op.g, Set):
        sets.vet(op.g, x, name)


@bare.register(Conjugate)
def _by_moreau(op: Conjugate) -> Part:
    """u − σ prox(u / σ), with the step 1 / σ."""
    prox, step, rest = proximal_map(op.g), op.step, WeightedSum({0: 1, 1: -op.step})

    def conjugate(u: Array) -> Array:
        point = prox(u * (1 / step), 1 / step)
        return rest([u.astype(point.dtype, copy=False), point], point)

    return Part(conjugate)


@text.register(Prox)
def _prox_text(op: Prox) -> str:
    step = "" if op.step is None else f", {op.step:g}"
    return f"Prox({name_of(op.function)}{step}{op._claims.text()})"


@latex.register(Prox)
def _prox_latex(op: Prox) -> str:
    return rf"\mathrm{{prox}}_{{{function_symbol(op.function, 'f')}}}"


@text.register(Conjugate)
def _conjugate_text(op: Conjugate) -> str:
    name = repr(op.g) if isinstance(op.g, Set) else name_of(op.g)
    return f"Conjugate({name}, {op.step:g}{op._claims.text()})"


@latex.register(Conjugate)
def _conjugate_latex(op: Conjugate) -> str:
    if isinstance(op.g, Set):
        return rf"\mathrm{{prox}}_{{\sigma_{{{set_symbol(op.g)}}}}}"
    return rf"\mathrm{{prox}}_{{{{{function_symbol(op.g, 'g')}}}^*}}"
