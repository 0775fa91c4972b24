"""A linear map between arrays of any shape, with its adjoint and its norm."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import EPSILON, Array, Shape, like
from ...boundary import guarded, name_of, named, without_a_copy
from ...inputs import as_numbers
from ...stand_ins import StandIn
from ...values import Value, brief, immutable
from .adjoints import examined
from .matrices import is_matrix_free
from .norms import ROUGH, TIGHT, Bounds, norm_bounds
from .products import Products


@immutable
class _Functions(Value):
    """A pair of functions, as a LinearOperator."""

    forward: Callable[[Array], Any]
    backward: Callable[[Array], Any]
    dims: Shape
    dimsd: Shape
    dtype: np.dtype[Any]

    @property
    def shape(self) -> Shape:
        return math.prod(self.dimsd), math.prod(self.dims)

    def matvec(self, x: Array) -> Any:
        return _called(self.forward, x.reshape(self.dims))

    def rmatvec(self, y: Array) -> Any:
        return _called(self.backward, y.reshape(self.dimsd))


def _called(function: Callable[[Array], Any], x: Array) -> Any:
    return x.calling(function, x) if isinstance(x, StandIn) else function(x)


def _as_functions(pair: Any, shape: Shape | None) -> _Functions:
    if shape is None:
        raise TypeError("A is a pair of functions, so Linear needs the domain's shape=.")
    forward, backward = pair
    x = np.random.default_rng(0).standard_normal(shape)
    image = as_numbers(forward(x), f"The result of {name_of(forward)}")
    back = as_numbers(backward(image.copy()), f"The result of {name_of(backward)}")
    if back.shape != shape or not image.ndim:
        raise ValueError(
            f"Linear's functions take shape {shape} to {image.shape}, and that to {back.shape}: "
            "the second must be the adjoint of the first."
        )
    dtype = np.result_type(image, back, np.float32)
    return _Functions(forward, backward, shape, image.shape, dtype)


def _name(A: Any) -> str:
    return name_of(A.forward) if isinstance(A, _Functions) else brief(A)


@immutable
class LinearMap(Value):
    """Unless it ``is_shaped``, a point may have any shape with the right number of entries."""

    products: Products
    domain: Shape
    range: Shape
    is_shaped: bool

    def __init__(self, A: Any, shape: Shape | None) -> None:
        if isinstance(A, tuple | list) and len(A) == 2 and all(map(callable, A)):
            A = _as_functions(A, shape)
        elif callable(A) and not is_matrix_free(A):
            raise TypeError("A is one function: give Linear the pair (forward, adjoint).")
        products = Products(A, lends=True).check()
        m, n = products.shape
        if shape is not None and math.prod(shape) != n:
            raise ValueError(f"shape is {shape}, but Linear's A has {n} columns.")
        domain, range_ = (
            tuple(map(int, getattr(A, *own))) for own in (("dims", [n]), ("dimsd", [m]))
        )
        name = f"Linear({_name(A)})" if is_matrix_free(A) else ""
        refusal = f"{name} has a wrong adjoint: ⟨A x, y⟩ differs from ⟨x, Aᴴ y⟩."
        self._store(products=examined(products, name, refusal), is_shaped=shape is not None)
        self._store(domain=shape or domain, range=range_)

    def __repr__(self) -> str:
        return _name(self.products.A)

    @property
    def _pair(self) -> _Functions | None:
        """The user's functions, if they can be handed the points as they are."""
        A = self.products.A
        return A if isinstance(A, _Functions) and self.products.real_ends is None else None

    def function(self, adjoint: bool) -> Callable[[Array], Array]:
        """The product, as a new array."""
        if self._pair is not None:
            return self._guarded(self._pair, adjoint, lends=True)
        times = self.products.backward if adjoint else self.products.forward
        target = self.domain if adjoint else self.range
        if self.products.real_ends is not None:  # a complex point may have a real image
            return lambda x: like(times(x.ravel()), x.real).reshape(target)
        if len(self.domain) == len(self.range) == 1:
            return lambda x: like(times(x.ravel()), x)
        return lambda x: like(times(x.ravel()), x).reshape(target)

    def in_place(self, adjoint: bool) -> Callable[[Array], Array] | None:
        """The same on points of just the right shape, if it is quicker for writing to them."""
        return None if self._pair is None else self._guarded(self._pair, adjoint, lends=False)

    def _guarded(self, A: _Functions, adjoint: bool, *, lends: bool) -> Callable[[Array], Array]:
        own = A.backward if adjoint else A.forward
        function = named(partial(without_a_copy, own), name_of(own)) if lends else own
        product = guarded(function, shape=self.domain if adjoint else self.range, finite=False)
        if not (adjoint and lends):
            return product
        return lambda y: product(y.reshape(self.range))  # any shape of that size is accepted

    @cached_property
    def bounds(self) -> Bounds:
        return norm_bounds(self.products, TIGHT)

    @cached_property
    def rough_bounds(self) -> Bounds:
        return norm_bounds(self.products, ROUGH)

    def exceeds(self, norm: float) -> bool:
        """Whether some point is stretched by more than this, beyond rounding."""
        return self.rough_bounds.lower > norm * (1 + math.sqrt(EPSILON[self.products.dtype.char]))
