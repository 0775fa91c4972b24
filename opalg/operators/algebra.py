"""The base class of operators, with composition and linear combination."""

from __future__ import annotations

import math
import numbers
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array, Shape, squared_norm
from ..boundary import checked, guarded_apply, unchecked
from ..inputs import as_count, as_point, as_tuple, as_weight, common_shape, wrong_shape
from ..iteration.driver import Method
from ..iteration.reading import Reading, Stream
from ..kernels.rows import Sweep
from ..sets.base import Row, Set
from ..values import abridged, immutable, position, same, symbol
from . import notation
from .blending import Results, blend, relax
from .guarantee import Guarantee, as_guarantee, measure, weakest
from .stacking import Shuffler, in_turn, stages
from .trace import Trace, joined, record, same_factors


class Operator(Method):
    """A map that reports its own decrease. Subclass it, write ``apply``, and set ``guarantee``.

    They combine as on paper: ``A @ B``, ``A ** k``, ``w * A``, ``A / w``, ``A + B``, ``A - B``.

    Examples
    --------
    >>> class Halve(Operator):  # its only solution is 0
    ...     guarantee = Guarantee.EXACT
    ...     def apply(self, x):
    ...         return x / 2, 0.75 * float(x @ x)
    >>> Accelerate(Halve())([4, 2])
    array([0., 0.])
    """

    __array_ufunc__ = None  # so that NumPy scalars hand ``w * op`` over

    @abstractmethod
    def apply(self, x: Any) -> tuple[Array, float]:
        """``Tx`` and the decrease g: ``‖x − y‖² − ‖Tx − y‖² ≥ g`` for every solution ``y``."""

    def __call__(self, x: ArrayLike) -> Array:
        """``Tx``, as a new array."""
        return self._applier()(self._accept(as_point(x)))[0]

    if TYPE_CHECKING:

        @property
        def guarantee(self) -> Guarantee:
            """How far the decrease holds. A composite has the weakest guarantee of its parts."""

    else:  # a plain attribute, so that a subclass may also set it in ``__init__``
        guarantee = Guarantee.NONE

    @property
    def factors(self) -> Sequence[Operator]:
        """The flat sequence of factors, in the order applied."""
        return (self,)

    def trace(self, x: ArrayLike, *, deep: bool = False) -> Trace:
        """The points between the factors, and with ``deep`` those inside them too.

        Examples
        --------
        >>> Q = P(Hyperplane([1, 1], 3)) @ P(Hyperplane([1, 0], 1))
        >>> Q.trace([0, 0]).points
        (array([0., 0.]), array([1., 0.]), array([2., 1.]))
        """
        return record(self, np.array(self._accept(as_point(x))), deep)

    def reversed(self) -> Operator:
        """The mirror image: every composition inside runs backwards."""
        return self._map(lambda part: part.reversed())

    @property
    def is_symmetric(self) -> bool:
        """Whether the operator equals its mirror image."""
        return not self._varies and same(self, self.reversed())

    def shadow(self, z: ArrayLike) -> Array:
        """What an iterate stands for: ``P(A)(z)`` if ``R(A)`` comes first, else ``z``."""
        point = self._accept(as_point(z, "z"), "z")
        caster = self._caster
        return point.copy() if caster is None else caster(point)

    # The algebra.

    def __matmul__(self, other: Operator) -> Operator:
        first = as_operator(other, "The right operand of @", self)
        parts = first._chain + self._chain
        if len(parts) < 2:
            return parts[0] if parts else self
        return Compose._of(parts, common_shape((self, first)))

    def __rmatmul__(self, other: Operator) -> Operator:
        return as_operator(other, "The left operand of @", self) @ self

    def __pow__(self, k: int) -> Operator:
        if as_count(k, "The power of an operator") < 2:
            return self if k else Identity()
        return Compose._of(self._chain * int(k), self._shape)

    def __mul__(self, weight: float) -> Operator:
        if isinstance(weight, Operator):
            raise TypeError(f"{self!r} * {weight!r} has no meaning: compose operators with @.")
        w = as_weight(weight, "The weight of an operator")
        return Combination._of(tuple((w * v, op) for v, op in self._terms), self._shape)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Operator:
        if not (w := as_weight(divisor, "The divisor of an operator")):
            raise ZeroDivisionError(f"{self!r} cannot be divided by 0.")
        return Combination._of(tuple((v / w, op) for v, op in self._terms), self._shape)

    def __neg__(self) -> Operator:
        return -1 * self

    def __add__(self, other: Operator) -> Operator:
        other = as_operator(other, "The right operand of + or -", self)
        return Combination._of(self._terms + other._terms, common_shape((self, other)))

    def __radd__(self, other: Operator | int) -> Operator:
        if isinstance(other, numbers.Number) and other == 0:  # where ``sum`` starts
            return self
        return as_operator(other, "The left operand of +", self) + self

    def __sub__(self, other: Operator) -> Operator:
        return self + -as_operator(other, "The right operand of + or -", self)

    # Printing.

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"

    def _latex(self) -> str:
        name = symbol(type(self).__name__)
        inside = abridged(self._parts, ", ", lambda part: part._latex(), r"\dots")
        return rf"{name}\left({inside}\right)" if inside else name

    @property
    def _binding(self) -> int:
        """How tightly the printed form holds together."""
        return notation.ATOM

    # What composites ask of their parts. The defaults ask the parts' parts.

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return ()

    def _map(self, change: Callable[[Operator], Operator]) -> Operator:
        """The same kind of operator, on changed parts."""
        return self

    @property
    def _chain(self) -> tuple[Operator, ...]:
        """What the operator adds to a composition."""
        return (self,)

    @property
    def _terms(self) -> tuple[tuple[float, Operator], ...]:
        """What the operator adds to a sum."""
        return ((1.0, self),)

    def _applier(self) -> Sweep:
        """``apply`` as the library calls it: on a vetted point, with a new array back."""
        return unchecked(self.apply) or guarded_apply(self.apply)

    @property
    def _source(self) -> Callable[[Array], object]:
        """The function that defines the operator, as its author wrote it."""
        return self.apply

    def _about(self, x: Array, residuals: dict[int, Array]) -> Sweep | None:
        """δ ↦ T(x + δ) − x, if that can be had without the rounding of x + δ.

        Sweeps over the same rows share their ``residuals`` at x.
        """
        return None

    def _branches(self, x: Array) -> Sequence[Operator]:
        """The operators that ``apply`` applies to its own input, for a deep trace."""
        return ()

    def _merge(self, x: Array, results: Results) -> tuple[Array, float]:
        """``apply``, from the results of the branches."""
        return next(iter(results))

    @property
    def _shape(self) -> Shape | None:
        return common_shape(self._parts)

    def _accept(self, x: Array, name: str = "x") -> Array:
        given, x, shape = x.shape, self._lift(x, name), self._shape
        if shape is not None and shape != x.shape:
            raise wrong_shape(x, shape, self, name)
        for part in self._fussy_parts:
            part._accept(x, "x" if x.shape != given else name)
        return x

    def _lift(self, x: Array, name: str) -> Array:
        """The point in the operator's own space, if that is a product space."""
        return self._parts[0]._lift(x, name) if self._parts else x

    @cached_property
    def _fussy_parts(self) -> list[Operator]:
        """Those whose demands are not met by the shape alone."""
        return [part for part in self._parts if part._shape is None]

    @property
    def _caster(self) -> Callable[[Array], Array] | None:
        """What casts the shadow, if the operator begins with a reflection."""
        if type(self).shadow is not Operator.shadow:
            return self.shadow
        return next((c for part in self._parts if (c := part._caster) is not None), None)

    @property
    def _mirror(self) -> Operator | None:
        """T, if the operator is the reflection 2 T − I."""
        return None

    @property
    def _jumps(self) -> bool:
        """Whether the operator goes on from where its branch ends, to accelerate it."""
        return False

    @property
    def _firm(self) -> bool:
        """Whether this is a projector or the like, whose decrease is ‖x − Tx‖²."""
        return False

    @property
    def _set(self) -> Set | None:
        """M, if the operator is P(M)."""
        return None

    @property
    def _row(self) -> Row | None:
        return None

    def _after(self, last: Operator) -> tuple[Operator, ...]:
        """What is left to do once ``last`` has been applied."""
        return () if self._set is not None and same(self, last) else (self,)

    @property
    def _cost(self) -> int:
        """The projections in one application."""
        return sum(part._cost for part in self._parts) if self._parts else 1

    @property
    def _epsilon(self) -> float:
        return max((part._epsilon for part in self._parts), default=0.0)

    @property
    def _varies(self) -> bool:
        """Whether the order of the projections changes between applications."""
        return any(part._varies for part in self._parts)

    def _generators(self) -> Iterator[object]:
        """The sources of the random numbers that the operator draws."""
        return (source for part in self._parts for source in part._generators())

    def _shuffler(self) -> Shuffler | None:
        """A fast way to apply the factors in a random order."""
        return None

    def _for_run(self) -> Operator:
        """The operator with random generators that belong to one run."""
        return self._map(lambda part: part._for_run()) if self._varies else self

    def _steady(self) -> Operator | None:
        """An operator with the same solutions whose iterates settle even if there are none."""
        steady = [part._steady() for part in self._parts]
        if all(new is old for new, old in zip(steady, self._parts, strict=True)):
            return self
        known = [part for part in steady if part is not None]
        return Compose(known) if len(known) == len(steady) else None

    # Running.

    def _enter(self, x0: Array) -> Array:
        return self._accept(x0, "x0")

    def _answer(self, z: Array) -> Array:
        return self.shadow(z)

    def _witness(self) -> Stream | None:
        steady = self._steady()
        if steady is None or steady is self or steady.guarantee is Guarantee.NONE:
            return None
        return steady._stream

    def _stream(self, x: Array) -> Iterator[Reading]:
        apply, cost = self._for_run()._applier(), self._cost
        guarantee = as_guarantee(self.guarantee)
        while True:
            point, decrease = apply(x)
            yield measure(x, point - x, decrease, guarantee, cost)
            x = point


def as_operator(value: object, name: str, beside: object = None) -> Operator:
    """Refuse what is not an operator, with a hint for the usual slips."""
    if isinstance(value, Operator):
        return value
    hint = ""
    if isinstance(value, Set):
        hint = f" For its projector write P({value!r})."
    elif isinstance(value, type) and issubclass(value, Operator):
        hint = f" Call the class: {value.__name__}(...)."
    elif isinstance(value, Method):
        hint = " It has a state of its own. For Anderson's method write Dykstra(sets, memory=5)."
    elif isinstance(value, numbers.Number):
        hint = f" For a multiple of the identity write {value} * Identity()."
    elif isinstance(value, np.ndarray | list):
        hint = " To apply an operator to a point, write op(x)."
    elif callable(value):
        hint = " Wrap a function in Map."
    partner = "" if beside is None else f", like {beside!r}"
    raise TypeError(f"{name} must be an operator{partner}, but got {value!r}.{hint}")


def as_operators(values: Any, name: str, *, empty: bool = False) -> tuple[Operator, ...]:
    """The operators in any iterable."""
    items = as_tuple(values, name, empty=empty)
    return tuple(as_operator(op, f"{name}[{i}]") for i, op in enumerate(items))


@immutable
class Compose(Operator):
    """``Compose([T1, T2])`` is ``T2 @ T1``: the operators in the order applied.

    The result is flat. Consecutive projectors onto hyperplanes, half-spaces and slabs are
    stacked at first use, and run on the kernels of ``Kaczmarz``.

    Examples
    --------
    >>> Compose(P(Hyperplane(a, b)) for a, b in [([1, 0], 1), ([1, 1], 3)]).apply([0, 0])[0]
    array([2., 1.])
    """

    _operators: tuple[Operator, ...]
    _common_shape: Shape | None = attrs.field(eq=False)

    def __init__(self, ops: Iterable[Operator]) -> None:
        parts = tuple(p for op in as_operators(ops, "ops", empty=True) for p in op._chain)
        self._store(_operators=parts, _common_shape=common_shape(parts))

    @staticmethod
    def _of(parts: tuple[Operator, ...], shape: Shape | None) -> Compose:
        """From parts that are known to be flat and to fit, so that ``@`` does not look at them."""
        self = object.__new__(Compose)
        self._store(_operators=parts, _common_shape=shape)
        return self

    @checked
    def apply(self, x: Array) -> tuple[Array, float]:
        """The point, and the sum of the factors' decreases."""
        return in_turn(self._stages, x)

    @cached_property
    def _stages(self) -> list[Sweep]:
        return list(stages(self._parts))

    def _about(self, x: Array, residuals: dict[int, Array]) -> Sweep | None:
        shifted = []
        for part in self._parts:
            if (sweep := part._about(x, residuals)) is None:
                return None
            shifted.append(sweep)
        return partial(in_turn, shifted)

    @cached_property
    def guarantee(self) -> Guarantee:
        return weakest(as_guarantee(part.guarantee) for part in self._parts)

    @cached_property
    def factors(self) -> Sequence[Operator]:
        return joined(part.factors for part in self._parts)

    def reversed(self) -> Operator:
        return Compose(part.reversed() for part in self._parts[::-1])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Compose):
            return NotImplemented
        return super().__eq__(other) is True or same_factors(self.factors, other.factors)

    def __hash__(self) -> int:
        return hash(len(self.factors))

    def __repr__(self) -> str:
        return notation.product(self._parts[::-1], latex=False)

    def _latex(self) -> str:
        return notation.product(self._parts[::-1], latex=True)

    @property
    def _binding(self) -> int:
        return notation.PRODUCT

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return self._operators

    _chain = _parts

    @property
    def _shape(self) -> Shape | None:
        return self._common_shape

    def _map(self, change: Callable[[Operator], Operator]) -> Operator:
        return Compose(map(change, self._parts))

    @property
    def _caster(self) -> Callable[[Array], Array] | None:
        return self._parts[0]._caster if self._parts else None

    @cached_property
    def _cost(self) -> int:
        return sum(part._cost for part in self._parts)


@immutable
class Identity(Compose):
    """The operator that changes nothing: a composition with no factors.

    Examples
    --------
    >>> Identity().apply([1, 2])
    (array([1., 2.]), 0.0)
    """

    def __init__(self) -> None:
        super().__init__(())


@immutable
class Combination(Operator):
    """Σ wᵢ Tᵢ. It has a guarantee only if the weights sum to 1."""

    _weighted: tuple[tuple[float, Operator], ...]
    _common_shape: Shape | None = attrs.field(eq=False)

    def _store_terms(self, terms: Iterable[tuple[float, Operator]]) -> None:
        weighted = tuple(terms)
        self._store(_weighted=weighted, _common_shape=common_shape(op for _, op in weighted))

    @staticmethod
    def _of(terms: tuple[tuple[float, Operator], ...], shape: Shape | None) -> Combination:
        self = object.__new__(Combination)
        self._store(_weighted=terms, _common_shape=shape)
        return self

    @property
    def _joins_terms(self) -> bool:
        return len(self._weighted) <= 8

    @cached_property
    def _moving(self) -> tuple[list[float], list[Operator]]:
        """The weights and operators that move a point. A short sum has its like terms joined."""
        weights: list[float] = []
        ops: list[Operator] = []
        for weight, op in self._weighted:
            if self._joins_terms and not op._varies and (i := position(op, ops)) is not None:
                weights[i] += weight
            elif op._chain:
                weights.append(weight)
                ops.append(op)
        return [w for w in weights if w], [op for w, op in zip(weights, ops, strict=True) if w]

    @cached_property
    def _excess(self) -> float:
        """Σ wᵢ − 1, or 0 if that is rounding."""
        weights = [weight for weight, _ in self._weighted]
        excess = math.fsum(weights) - 1
        return excess if abs(excess) > 8 * EPSILON["d"] * sum(map(abs, weights)) else 0.0

    @checked
    def apply(self, x: Array) -> tuple[Array, float]:
        """The point, and the decrease Σ wᵢ (gᵢ + ‖Tᵢx − Tx‖²)."""
        return self._merge(x, self._evaluate(x))

    @cached_property
    def _appliers(self) -> list[Sweep]:
        return [op._applier() for op in self._parts]

    def _evaluate(self, x: Array) -> Results:
        return (apply(x) for apply in self._appliers)

    def _branches(self, x: Array) -> Sequence[Operator]:
        mirror = self._mirror  # a reflection is one move, like a projection
        return () if mirror is not None and mirror._firm else self._parts

    def _merge(self, x: Array, results: Results) -> tuple[Array, float]:
        weights, ops = self._moving
        if self._excess:
            point = (self._excess + 1 - math.fsum(weights)) * x
            for weight, (image, _) in zip(weights, results, strict=True):
                point = point + weight * image
            return point, squared_norm(point - x)
        if len(ops) == 1:
            ((point, decrease),) = results
            return relax(x, weights[0], point, None if ops[0]._firm else decrease)
        return blend(x, weights, results)

    @cached_property
    def guarantee(self) -> Guarantee:
        claims = [(w, as_guarantee(op.guarantee)) for w, op in zip(*self._moving, strict=True)]
        if self._excess or any(w < 0 and claim is not Guarantee.EXACT for w, claim in claims):
            return Guarantee.NONE
        return weakest(claim for _, claim in claims)

    def __repr__(self) -> str:
        return notation.weighted_sum(self._weighted, latex=False)

    def _latex(self) -> str:
        return notation.weighted_sum(self._weighted, latex=True)

    @property
    def _binding(self) -> int:
        return notation.SUM if type(self) is Combination else notation.ATOM

    @property
    def _parts(self) -> tuple[Operator, ...]:
        return tuple(self._moving[1])

    @property
    def _terms(self) -> tuple[tuple[float, Operator], ...]:
        # A named combination stays whole, and so does a reflection, which casts a shadow.
        whole = type(self) is not Combination or (self._joins_terms and self._mirror)
        return ((1.0, self),) if whole else self._weighted

    @property
    def _shape(self) -> Shape | None:
        return self._common_shape

    def _map(self, change: Callable[[Operator], Operator]) -> Operator:
        return self._with(_weighted=tuple((w, change(op)) for w, op in self._weighted))

    @property
    def _mirror(self) -> Operator | None:
        weights, ops = self._moving
        return ops[0] if weights == [2] and ops[0]._firm and not self._excess else None

    @property
    def _caster(self) -> Callable[[Array], Array] | None:
        return self._mirror or super()._caster

    @property
    def _cost(self) -> int:
        return sum(part._cost for part in self._parts)

    def _steady(self) -> Operator | None:
        if (mirror := self._mirror) is None:
            return super()._steady()
        # Reflected proximal maps minimise a sum, and need no common fixed point.
        return None if mirror._set is None else mirror
