"""One sweep over the rows of a matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array, Shape
from ..boundary import checked
from ..errors import EmptyRowWarning, warn
from ..inputs import Seed, as_count, as_float, as_generator, as_row_values, check_bounds
from ..kernels import orders
from ..kernels.blocks import Blocks
from ..kernels.matrices import as_matrix, dense_rows, product
from ..kernels.rows import Rows, Sweep
from ..sets.base import Set
from ..sets.linear import HalfSpace, Hyperplane, Slab
from ..sets.subspace import AffineSubspace
from ..values import abridged, brief, immutable
from .algebra import Compose, Operator
from .guarantee import Guarantee
from .projector import P
from .reflections import Relax
from .shuffle import Random
from .stacking import Shuffler
from .trace import LazyFactors

_CONTROLS = ("shuffle", "random", "greedy")


@immutable
class Kaczmarz(Random):
    """One sweep of projections onto the rows of ``A x = b``, or of ``lower ≤ A x ≤ upper``.

    Parameters
    ----------
    A : array_like or sparse matrix
        Real or complex. A floating array, memory map or CSR matrix is not copied, so do not
        change it while the operator is in use. Rows of zeros are skipped.
    b : array_like
        The right side of equations.
    lower, upper : array_like
        In the place of ``b``, bounds on the real part of ``A x``. One of them is enough.
    relaxation : float
        Each move is this multiple of the projection's, between 0 and 2.
    order : str or array_like of int
        ``"cyclic"``; the row numbers to visit; ``"shuffle"``, a new permutation each sweep;
        ``"random"``, as many draws as there are rows, with probabilities proportional to the
        squared row norms; or ``"greedy"``, at each turn the row furthest from the point.
    block_size : int, optional
        Project exactly onto this many consecutive equations at a time. ``order`` then
        counts blocks.
    rng : None, int or numpy.random.Generator
        For the random orders. With a seed, every run of the operator is the same.

    Examples
    --------
    >>> sweep = Kaczmarz([[1, 0], [1, 1]], [1, 3])
    >>> sweep([0, 0])
    array([2., 1.])
    >>> sweep.factors
    (P(Hyperplane([1, 0], 1)), P(Hyperplane([1, 1], 3)))
    """

    _rows: Rows
    _blocks: Blocks | None
    _order: Array | str
    relaxation: float
    rng: Seed | None
    _precision: float = attrs.field(eq=False)

    def __init__(
        self,
        A: Any,
        b: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        relaxation: float = 1.0,
        order: str | ArrayLike = "cyclic",
        block_size: int | None = None,
        rng: Seed | None = None,
    ) -> None:
        weight = as_float(relaxation, "relaxation")
        if not 0 < weight < 2:
            raise ValueError(f"relaxation must be strictly between 0 and 2, but it is {weight:g}.")
        if rng is not None:
            as_generator(rng)
        matrix = as_matrix(A)
        sides = _sides(matrix.shape, b, lower, upper)
        precision = EPSILON[sides[0].dtype.char]
        rows, blocks = Rows(matrix, *sides), None
        if block_size is not None:
            if b is None:
                raise ValueError("block_size needs equations: give b, and not lower or upper.")
            size = min(as_count(block_size, "block_size", minimum=1), matrix.shape[0])
            blocks = Blocks(rows, size, precision)
        self._store(_rows=rows, _blocks=blocks, relaxation=weight, rng=rng, _precision=precision)
        self._store(_order=_as_order(order, self._system))
        if (void := self._impossible_rows()).size:
            listed = abridged(void.tolist(), ", ", str)
            warn(
                f"Skipped row{'s' * (len(void) > 1)} {listed} of A: all zeros, "
                "with a right side or bounds that 0 does not satisfy.",
                EmptyRowWarning,
            )

    @checked
    def apply(self, x: Array) -> tuple[Array, float]:
        """The point after one sweep, and the sum of the rows' decreases."""
        if self._varies:
            return self._system.sweep(self._choose(x, self._generator), self.relaxation, x)
        return self._sweep(x)

    @cached_property
    def _sweep(self) -> Callable[..., tuple[Array, float]]:
        assert not isinstance(self._order, str)
        return self._system.prepare(self._order, self.relaxation)

    def _about(self, x: Array, residuals: dict[int, Array]) -> Sweep | None:
        rows = self._rows
        if self._varies or self._blocks is not None or rows.upper is not None:
            return None
        if id(rows) not in residuals:
            residuals[id(rows)] = rows.misses(product(rows.matrix, x))
        return partial(self._sweep, b=residuals[id(rows)])

    @cached_property
    def _choose(self) -> orders.Chooser:
        if self._order == "greedy":
            return orders.greedy(self._system, self.relaxation)
        return (orders.shuffled if self._order == "shuffle" else orders.sampled)(self._system)

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.EXACT if self._rows.upper is None else Guarantee.BOUND

    @property
    def factors(self) -> Sequence[Operator]:
        order = self._order
        if isinstance(order, str):
            return (self,)
        return LazyFactors(len(order), lambda turn: self._factor(int(order[turn])))

    def _branches(self, x: Array) -> Sequence[Operator]:
        return [Compose(self._factor(int(i)) for i in self._choose(x, self._generator))]

    def _factor(self, i: int) -> Operator:
        projector = P(self._row_set(i))
        return projector if self.relaxation == 1 else Relax(projector, self.relaxation)

    def _row_set(self, i: int) -> Set:
        A, lower, upper = self._rows.matrix, self._rows.lower, self._rows.upper
        if self._blocks is not None:
            span = self._blocks.span(i)
            right = np.where(self._rows.scales[span] > 0, lower[span], 0)
            return AffineSubspace(A[span], right.astype(self._single(right.dtype)))
        a = dense_rows(A, [i])[0]
        if upper is None:
            return Hyperplane(a, lower[i])
        return HalfSpace(a, upper[i]) if lower[i] == -math.inf else Slab(a, lower[i], upper[i])

    def _single(self, dtype: np.dtype[Any]) -> str:
        """The type that the right side came in."""
        return {"d": "f", "D": "F"}[dtype.char] if self._precision > EPSILON["d"] else dtype.char

    def reversed(self) -> Operator:
        order = self._order
        return self if isinstance(order, str) else self._with(_order=order[::-1].copy())

    def _after(self, last: Operator) -> tuple[Operator, ...]:
        order = self._order
        if isinstance(order, str) or not len(order) or self.relaxation != 1:
            return (self,)
        repeated = isinstance(last, Kaczmarz) and last._ends_with(self._system, order[0])
        return (self._with(_order=order[1:]),) if repeated else (self,)

    def _ends_with(self, system: Rows | Blocks, turn: int) -> bool:
        return self._system is system and bool(self._order[-1] == turn)

    def _shuffler(self) -> Shuffler | None:
        order, sweep, weight = self._order, self._system.sweep, self.relaxation
        if isinstance(order, str):
            return None
        return lambda x, rng: sweep(rng.permutation(order), weight, x)

    def _impossible_rows(self) -> Array:
        """Empty rows that no point satisfies."""
        empty = np.flatnonzero(self._rows.scales == 0)
        return np.asarray(empty[self._rows.misses(np.zeros(len(empty)), empty) != 0])

    def __repr__(self) -> str:
        rows, order = self._rows, self._order
        shown = [brief(rows.matrix)]
        if rows.upper is None:
            shown.append(brief(rows.lower))
        else:
            bounds = ("lower", rows.lower), ("upper", rows.upper)
            shown += [f"{name}={brief(v)}" for name, v in bounds if np.isfinite(v).any()]
        if self.relaxation != 1:
            shown.append(f"relaxation={self.relaxation:g}")
        if isinstance(order, str) or not np.array_equal(order, self._system.nonempty()):
            text = (
                repr(order)
                if isinstance(order, str)
                else f"[{abridged(cast(Any, order), ', ', str)}]"
            )
            shown.append(f"order={text}")
        if self._blocks is not None:
            shown.append(f"block_size={self._blocks.size}")
        return f"Kaczmarz({', '.join(shown)})"

    @property
    def _system(self) -> Rows | Blocks:
        return self._rows if self._blocks is None else self._blocks

    @property
    def _shape(self) -> Shape:
        return (int(self._rows.matrix.shape[1]),)

    @property
    def _epsilon(self) -> float:
        return self._precision

    @property
    def _varies(self) -> bool:
        return isinstance(self._order, str)

    @property
    def _cost(self) -> int:
        return len(self._system.nonempty() if self._varies else self._order)

    def _steady(self) -> Operator:
        return self._with(_order=self._system.nonempty()) if self._varies else self


def _sides(shape: Shape, b: Any, lower: Any, upper: Any) -> tuple[Array, ...]:
    """The right side, or both bounds."""
    if (b is None) == (lower is None and upper is None):
        raise TypeError("Give either b, for equations, or lower and upper, for inequalities.")
    if b is not None:
        return (as_row_values(b, "b", shape),)
    low = as_row_values(-math.inf if lower is None else lower, "lower", shape, bound=True)
    high = as_row_values(math.inf if upper is None else upper, "upper", shape, bound=True)
    check_bounds(low, high)
    return low, high


def _as_order(order: Any, system: Rows | Blocks) -> Array | str:
    """The name of a control, or the rows to visit without the empty ones."""
    if isinstance(order, str):
        if order not in ("cyclic", *_CONTROLS):
            raise ValueError(
                f"order must be 'cyclic', 'shuffle', 'random', 'greedy' or row numbers, "
                f"but got {order!r}."
            )
        return system.nonempty() if order == "cyclic" else order
    turns, present = np.asarray(order), system.nonempty()
    if turns.ndim != 1 or not turns.size or turns.dtype.kind not in "iu":
        raise TypeError(f"order must be a name or a vector of integers, but got {brief(turns)}.")
    count = len(system.weights)
    if (outside := turns[(turns < 0) | (turns >= count)]).size:
        raise ValueError(f"order holds {outside[0]}, outside the range 0 to {count - 1}.")
    return np.asarray(turns[np.isin(turns, present)], present.dtype)
