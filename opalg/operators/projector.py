"""Projectors, and the user's own maps that behave like them."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Move, like, norm
from ..boundary import firm_move, name_of, returned_point
from ..errors import NotFiniteError
from ..inputs import as_float, as_numbers, check_function
from ..schemes.evaluation import Part
from ..schemes.exact import fraction
from ..schemes.model import Kind, Role
from ..sets import base as sets
from ..sets.base import Set, as_set
from ..sets.recentring import recentred
from ..values import immutable, symbol
from .algebra import BuiltIn, Operator, as_operator
from .facts import Facts
from .guarantee import Guarantee, as_guarantee
from .node import Change, Planner
from .questions.planning import bare, users_part
from .questions.printing import latex, set_symbol, text
from .questions.recentring import moved_node
from .questions.running import holds_a_map

_INDICATOR = Role(Kind.RESOLVENT, function=True, indicator=True)


@immutable
class Projector(BuiltIn):
    """The projector onto a set. ``P`` is the same class.

    Examples
    --------
    >>> P(Box(0, 1)).apply([3, 0.5])
    (array([1. , 0.5]), 4.0)
    """

    set: Set

    def __init__(self, M: Set) -> None:
        self._store(set=as_set(M, "M"))

    def _bind(self, plan: Planner) -> Move:
        return sets.mover(self.set)

    @property
    def _facts(self) -> Facts:
        own = sets.facts(self.set)
        stated = Facts(own.shape, set=self.set, firm=True, epsilon=own.epsilon, cost=own.cost)
        if not self.set.is_convex:
            return stated
        return stated._replace(alpha=lambda: Fraction(1, 2), role=_INDICATOR)

    @property
    def guarantee(self) -> Guarantee:
        if self.set.is_affine:
            return Guarantee.EXACT
        return Guarantee.BOUND if self.set.is_convex else Guarantee.NONE


P = Projector


def as_projector(value: object, name: str) -> Operator:
    """An operator, or the projector onto a set."""
    if isinstance(value, Set):
        return Projector(value)
    if isinstance(value, type) and issubclass(value, Set):
        as_set(value, name)
    return as_operator(value, f"{name}, if not a set,")


@immutable
class Map(BuiltIn):
    """Your own firmly quasi-nonexpansive function, as a step towards its fixed points.

    An expression of maps seeks a point that each of them leaves alone. To minimise a sum, whose
    terms have no common minimiser, use ``Prox`` and ``GradientStep``.

    Parameters
    ----------
    function : callable
        From a point to a point of the same shape.
    guarantee : Guarantee
        How far ``‖x − y‖² − ‖Tx − y‖² ≥ ‖x − Tx‖²`` holds for its fixed points ``y``.
    name : str
        How it prints. By default, as the function's name.
    averaged : float, optional
        An α up to 1 for which it is ``(1 − α) I + α N`` with a nonexpansive N: 1/2 for a resolvent.
        It can then be certified, and an expression that holds it seeks a fixed point of the whole.

    Examples
    --------
    >>> shrink = Map(lambda x: np.sign(x) * np.maximum(abs(x) - 1, 0))
    >>> shrink.apply([3, 0.5])
    (array([2., 0.]), 1.25)
    """

    function: Callable[[Array], Any]
    _guarantee: Guarantee
    name: str = attrs.field(eq=False)
    _averaged: float | None = attrs.field(default=None, kw_only=True)

    def __init__(
        self,
        function: Callable[[Array], Any],
        guarantee: Guarantee = Guarantee.BOUND,
        *,
        name: str | None = None,
        averaged: float | None = None,
    ) -> None:
        check_function(function, "function")
        self._store(function=function, _guarantee=as_guarantee(guarantee))
        self._store(name=name_of(function) if name is None else str(name))
        if averaged is not None and not 0 < (averaged := as_float(averaged, "averaged")) <= 1:
            raise ValueError(f"averaged must be above 0 and at most 1, but it is {averaged:g}.")
        self._store(_averaged=averaged)

    def _bind(self, plan: Planner) -> Move:
        move, rho = firm_move(self.function), 1 / (self._averaged or 0.5) - 1

        def averaged_move(x: Array) -> tuple[Array, float]:
            point, squared = move(x)
            return point, rho * squared

        return move if rho == 1 else averaged_move

    @property
    def _facts(self) -> Facts:
        if self._averaged is None:
            return Facts(firm=True)
        alpha = fraction(self._averaged)
        return Facts(firm=2 * alpha == 1, minimises=True, alpha=lambda: alpha)

    @property
    def guarantee(self) -> Guarantee:
        return self._guarantee


@immutable
class SubgradientProjector(BuiltIn):
    """A step towards ``f(x) ≤ 0``, for a convex ``f``: the projection onto its linearisation.

    Parameters
    ----------
    f : callable
        From a point to a real number.
    gradient : callable
        From a point to a subgradient of ``f`` there.

    Examples
    --------
    >>> SubgradientProjector(lambda x: x @ x - 1, lambda x: 2 * x)([2, 0])
    array([1.25, 0.  ])
    """

    guarantee, _facts = Guarantee.BOUND, Facts(firm=True)
    f: Callable[[Array], Any]
    gradient: Callable[[Array], Any]

    def __init__(self, f: Callable[[Array], Any], gradient: Callable[[Array], Any]) -> None:
        check_function(f, "f")
        check_function(gradient, "gradient")
        self._store(f=f, gradient=gradient)

    def _bind(self, plan: Planner) -> Move:
        return self._step

    def _step(self, x: Array) -> tuple[Array, float]:
        """x − f(x) s / ‖s‖² for the subgradient s, or ``x`` itself if f(x) ≤ 0."""
        value = self.f(x.copy())
        if not np.isfinite(as_numbers(value, "f(x)")).all():
            raise NotFiniteError(f"{name_of(self.f)} returned NaN or infinity.")
        value = as_float(value, "f(x)")
        if value <= 0:
            return x.copy(), 0.0
        slope = returned_point(self.gradient(x.copy()), x, self.gradient)
        if not (steepness := norm(slope)):
            raise ValueError(
                f"gradient is 0 at a point where f is {value:g}. So that is the least value of f, "
                "and the set f(x) ≤ 0 is empty."
            )
        length = value / steepness
        return like(x - length * (slope / steepness), x), length * length


@text.register(Projector)
def _projector_text(op: Projector) -> str:
    return f"P({op.set!r})"


@latex.register(Projector)
def _projector_latex(op: Projector) -> str:
    return f"P_{{{set_symbol(op.set)}}}"


@text.register(Map)
def _map_text(op: Map) -> str:
    claim = "" if op._averaged is None else f", averaged={op._averaged:g}"
    return f"Map({op.name}{claim})"


@latex.register(Map)
def _map_latex(op: Map) -> str:
    return "T" if op.name.endswith("<lambda>") else symbol(op.name)


@text.register(SubgradientProjector)
def _subgradient_projector_text(op: SubgradientProjector) -> str:
    return f"SubgradientProjector({name_of(op.f)}, {name_of(op.gradient)})"


@moved_node.register(Projector)
def _moved(op: Projector, origin: Array, move: Change) -> Projector:
    return Projector(recentred(op.set, origin))


holds_a_map.register(Map)(lambda op: op._averaged is None)
bare.register(Projector)(lambda op: Part(sets.projection(op.set)))
bare.register(Map)(lambda op: users_part(op.function))
