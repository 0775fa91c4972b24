"""The base classes of sets."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import attrs
from numpy.typing import ArrayLike
from typing_extensions import Self

from ..arrays import EPSILON, Array, Shape, norm, squared_norm
from ..boundary import guarded
from ..inputs import as_point, as_tuple, wrong_shape
from ..values import Value, immutable, symbol

# From a point to its projection, in a new array, and the squared distance between them.
Move: TypeAlias = Callable[[Array], tuple[Array, float]]


class Row(NamedTuple):
    """``sum(a * x) = lower`` if ``upper`` is None, else ``lower ≤ Re sum(a * x) ≤ upper``."""

    a: Array
    lower: Any
    upper: float | None


class Set(Value, ABC):
    """A closed set. Subclass it and write ``project``.

    Subclass ``ConvexSet`` or ``AffineSet`` if you can: acceleration relies on the geometry.

    Examples
    --------
    >>> class Integers(Set):
    ...     def project(self, x):
    ...         return np.round(x)
    >>> Integers().distance([0.25, 2])
    0.25
    >>> [1, 2] in Integers()
    True
    """

    name: str | None = None

    @abstractmethod
    def project(self, x: Any) -> Array:
        """A point of the set that is nearest to ``x``, with the shape of ``x``."""

    @property
    def is_convex(self) -> bool:
        """Whether the set is known to be convex."""
        return False

    @property
    def is_affine(self) -> bool:
        """Whether the set is known to be an affine subspace."""
        return False

    def distance(self, x: ArrayLike) -> float:
        """The distance from ``x`` to the set."""
        point = self._accept(as_point(x))
        return norm(self._mover()(point)[0] - point)

    def __contains__(self, x: ArrayLike) -> bool:
        point = as_point(x)
        slack = float(EPSILON[point.dtype.char] ** 0.75)
        return self.distance(point) <= slack * (norm(point) + self._extent)

    def named(self, name: str) -> Self:
        """The same set, printed as ``name`` in expressions, LaTeX and plots."""
        twin = copy.copy(self)
        object.__setattr__(twin, "name", _as_name(name))
        return twin

    def __repr__(self) -> str:
        return self.name or super().__repr__()

    def _repr_latex_(self) -> str | None:
        return f"${self._symbol}$" if self.name else None

    @property
    def _symbol(self) -> str:
        return symbol(self.name or type(self).__name__)

    @property
    def _shape(self) -> Shape | None:
        """The shape of the points, if the data fixes it."""
        return None

    @property
    def _extent(self) -> float:
        """The size of data whose rounding reaches the projection of a small point."""
        return 0.0

    @property
    def _epsilon(self) -> float:
        """The precision of data that has to be consistent with that of other sets."""
        return 0.0

    @property
    def _row(self) -> Row | None:
        """The set as a row of a matrix, if it is one."""
        return None

    def _accept(self, x: Array, name: str = "x") -> Array:
        """Refuse a point of a shape that the set cannot hold."""
        if self._shape not in (None, x.shape):
            raise wrong_shape(x, self._shape, self, name)
        return x

    def _mover(self) -> Move:
        """The projection as the library calls it."""
        project = guarded(self.project)

        def move(x: Array) -> tuple[Array, float]:
            p = project(x)
            return p, squared_norm(p - x)

        return move


class ConvexSet(Set):
    """A closed convex set. Subclass it and write ``project``.

    Examples
    --------
    >>> class Orthant(ConvexSet):
    ...     def project(self, x):
    ...         return np.maximum(x, 0)
    >>> P(Orthant()).guarantee
    <Guarantee.BOUND: 'bound'>
    """

    @property
    def is_convex(self) -> bool:
        return True


class AffineSet(ConvexSet):
    """An affine subspace. Subclass it and write ``project``.

    Examples
    --------
    >>> class Symmetric(AffineSet):
    ...     def project(self, x):
    ...         return (x + x.T) / 2
    >>> P(Symmetric()).guarantee
    <Guarantee.EXACT: 'exact'>
    """

    @property
    def is_affine(self) -> bool:
        return True


@immutable
class BuiltIn(Set):
    """A set of this package. It writes ``_nearest``, or ``_move`` if the distance comes free."""

    name: str | None = attrs.field(default=None, kw_only=True, eq=False)

    def _store(self, **fields: object) -> None:
        if fields.get("name") is not None:
            _as_name(fields["name"])
        super()._store(**fields)

    def project(self, x: ArrayLike) -> Array:
        """The nearest point of the set, as a new array in the precision of ``x``."""
        p, squared = self._move(self._accept(as_point(x)))
        # A long move leaves rounding that is large beside its end. A second one removes it.
        return self._move(p)[0] if squared > 1e3 * squared_norm(p) else p

    def _nearest(self, x: Array) -> Array:
        return self._move(x)[0]

    def _move(self, x: Array) -> tuple[Array, float]:
        p = self._nearest(x)
        return p, squared_norm(p - x)

    @property
    def _overridden(self) -> bool:
        return type(self).project is not BuiltIn.project

    def _mover(self) -> Move:
        return super()._mover() if self._overridden else self._move


def _as_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, but got {name!r}.")
    return name


def as_set(value: object, name: str) -> Set:
    """Refuse what is not a set."""
    if isinstance(value, Set):
        return value
    hint = ""
    if isinstance(value, type) and issubclass(value, Set):
        hint = f" Call the class: {value.__name__}(...)."
    raise TypeError(f"{name} must be a Set, but got {value!r}.{hint}")


def as_sets(values: Any, name: str = "sets") -> tuple[Set, ...]:
    """At least one set."""
    return tuple(as_set(M, f"{name}[{i}]") for i, M in enumerate(as_tuple(values, name)))


def shape_of(*data: Array) -> Shape | None:
    """The shape that a set's data gives its points. Scalars fit every shape."""
    return next((array.shape for array in data if array.ndim), None)
