"""One step as a pure function, for JAX's own transformations."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..boundary import name_of
from ..inputs import as_count, as_numbers, as_point
from ..iteration.method import Method
from ..operators.algebra import Operator, as_operator
from ..stand_ins import adopting, choose, demands
from ..tree.building import tree_of
from ..tree.lowering import lower
from ..tree.meter import rules_in
from ..tree.properties import varies
from ..tree.rewriting import afresh
from ..tree.shapes import accept, shape_of
from . import users_code
from .operands import is_unknown
from .parameters import as_parameter
from .programs import as_in_numpy
from .refusals import Refusal, blaming, check_kinds
from .tables import with_stand_ins_for_k
from .traced import Traced, adopted, from_jax


class PureStep:
    """``step(x, *parameters, k=None)``. It gives an array of JAX's if it is given any."""

    def __init__(self, given: Any) -> None:
        self.given, self.is_fixed = given, isinstance(given, Method)
        self.__name__ = "step"  # JAX names its functions
        self.at_any_k = jax.jit(self._on_jax)
        self.at_one_k = jax.jit(self._on_jax, static_argnums=0)
        self.needs_known_k = False  # whether a function has been found to branch on k
        if self.is_fixed:
            check_kinds(given)
        if self.is_fixed and (shape := shape_of(node := tree_of(given))) is not None:
            first_step = partial(self._on_jax, 0 if varies(node) else None)
            with as_in_numpy():
                jax.eval_shape(first_step, np.zeros(shape), [{}])

    def __repr__(self) -> str:
        return f"as_function({self.given if self.is_fixed else name_of(self.given)!r})"

    def __call__(self, x: Any, /, *parameters: Any, k: Any = None, **named: Any) -> Any:
        if self.is_fixed and (parameters or named):
            raise TypeError(
                f"{self!r} takes one point, and no parameters. For those, give as_function a "
                "function that makes the operator from them."
            )
        k = k if k is None or isinstance(k, jax.Array) else as_count(k, "k")
        given = [_as_array(each, "A parameter") for each in (*parameters, named)]
        if any(isinstance(each, jax.Array) for each in jax.tree.leaves((x, given, k))):
            return self._compiled(k, _as_array(x, "x"), given)

        def check() -> None:
            """The ordinary step says what is wrong with the arguments, if anything is."""
            afresh(self._operator(lambda make: make(*parameters, **named)))(x)

        try:
            with as_in_numpy():
                point = np.array(self._compiled(k, as_point(x), given))
        except Refusal:
            check()
            raise
        if not np.isfinite(point).all():
            check()
        return point

    def _compiled(self, k: Any, x: Any, parameters: list[Any]) -> Any:
        if not (self.needs_known_k and isinstance(k, int)):
            try:
                return self.at_any_k(k, x, parameters)
            except Refusal:
                if not isinstance(k, int):
                    raise
                self.needs_known_k = True
        return self.at_one_k(k, x, parameters)

    def _on_jax(self, k: Any, x: Any, parameters: list[Any]) -> Any:
        """Parameters that the method would refuse give NaN."""
        *listed, named = jax.tree.map(as_parameter, parameters)
        with adopting(as_parameter):
            with demands() as are_valid:
                op = self._operator(lambda make: users_code.call(adopted, make, *listed, **named))
            node = tree_of(afresh(with_stand_ins_for_k(op, None)))
            if varies(node) == (k is None):
                needs = "takes k: give the number of the step" if k is None else "takes no k"
                raise TypeError(f"{op!r} {needs}.")
            for rule in rules_in(node):
                rule.control.state = k if isinstance(k, int) else 1.0 * from_jax(k)
            point = accept(node, as_point(Traced(x)))
            with blaming(repr(op)), demands():
                image: Any = choose(are_valid(), lower(node)(point)[0], np.nan)
        return image.value

    def _operator(self, call: Callable[[Any], Any]) -> Operator:
        """The one that was given, or else what ``call`` gets from the function that was."""
        op = self.given if self.is_fixed else call(self.given)
        if isinstance(op, Method):
            check_kinds(op)
        return as_operator(op, f"The result of {name_of(self.given)}")


def _as_array(value: Any, name: str) -> Any:
    """A dict of parameters stays one."""
    if isinstance(value, dict):
        return {key: _as_array(each, name) for key, each in value.items()}
    if is_unknown(value):
        return jnp.asarray(value)
    return float(value) if isinstance(value, numbers.Real) else as_numbers(value, name)
