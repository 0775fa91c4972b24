"""An instance that refutes a method, as an operator that can be run."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from ..acceleration.momentum import Inertial
from ..arrays import Array
from ..boundary import named
from ..operators.algebra import Operator
from ..operators.forward import Cocoercive, Gradient, Monotone
from ..operators.linear import Linear
from ..operators.projector import Map, Projector
from ..operators.proximal import Conjugate, Prox, Resolvent
from ..operators.splitting import from_scheme
from ..schemes.model import Kind, Role
from ..sets.affine import FixedEntries
from ..sets.base import Set
from ..sets.linear import Hyperplane
from ..values import brief
from .search import instances
from .trusted.statement import Statement


@attrs.frozen(eq=False)
class Counterexample:
    """The same method on linear parts in the plane, where it has the fixed point 0 and misses it.

    Attributes
    ----------
    operator : Operator
    start : numpy.ndarray
        An iterate from which it does not converge. That is confirmed in exact arithmetic.
    growth : float
        The spectral radius of a step. With 1, the run goes round for ever, or grows slowly.
    """

    operator: Operator
    start: Array
    growth: float


def counterexample(stated: Statement, *, thoroughly: bool) -> Counterexample | None:
    """None if none is found."""
    model, repeats = stated.to_refute, 1 if stated.inertia is None else 2
    steps = {(n, role.step) for n, role in zip(model.numbers, model.roles, strict=True)}
    if len(steps) > len(set(model.numbers)):  # the search knows a resolvent at one step alone
        return None
    if (found := instances.refuted(model, thoroughly=thoroughly, repeats=repeats)) is None:
        return None
    made: dict[int, Any] = {}
    for number, role in zip(model.numbers, model.roles, strict=True):
        if number not in made:
            made[number] = _part(role, found.choices[number])
    pairs = zip(model.numbers, model.roles, strict=True)
    calls = [made[n].T if role.kind is Kind.ADJOINT else made[n] for n, role in pairs]
    step = from_scheme(stated.step, calls, (2,), "counterexample")
    operator = step if stated.inertia is None else Inertial(step, stated.inertia)
    return Counterexample(operator, step.pack(*found.start[: stated.step.copies]), found.radius)


def _part(role: Role, choices: Array) -> Operator:
    M, strong = instances.matrix(role, choices) + 0.0, float(role.strong)
    lipschitz = None if role.lipschitz is None else float(role.lipschitz)
    if role.is_linear:
        return Linear(M, norm=lipschitz)
    product = named(partial(np.matmul, M), f"{_shown(M)} @ x")
    if role.kind is Kind.FORWARD and role.cocoercive:
        return Cocoercive(product, float(role.cocoercive), strong=strong)
    if role.kind is Kind.FORWARD:
        return (Gradient if role.function else Monotone)(product, lipschitz or 1, strong=strong)
    if not role.function and role.step is not None:
        resolvent = named(partial(_resolve, M, float(role.step)), f"{_shown(M)} @ x")
        claims = {"strong": strong, "lipschitz": lipschitz, "cocoercive": float(role.cocoercive)}
        return Resolvent(resolvent, float(role.step), **claims)  # type: ignore[arg-type]
    if not role.function:
        return Map(product, averaged=float(role.alpha))
    axes, kept = instances.rotation(choices[2]), instances.eigenvalues(role, choices)
    step = float(role.step or 1)
    if not role.conjugate:
        if role.indicator:
            return Projector(_subspace(axes, kept))
        return Prox(_quadratic(axes, kept, step), step, strong=strong, lipschitz=lipschitz)
    g = _subspace(axes, 1 - kept) if role.indicator else _quadratic(axes, 1 - kept, 1 / step)
    claims = {"strong": 1 / (lipschitz or np.inf), "lipschitz": 1 / strong if strong else None}
    return Conjugate(g, step, **claims)  # type: ignore[arg-type]


def _resolve(J: Array, own_step: float, x: Array, step: float) -> Array:
    """The resolvent at any step of the operator whose resolvent at its own step is J."""
    return np.asarray(J @ np.linalg.solve(J + step / own_step * (np.eye(2) - J), x))


def _subspace(axes: Array, kept: Array) -> Set:
    if kept[0] != kept[1]:
        return Hyperplane(axes[:, kept.argmin()] + 0.0, 0)
    return FixedEntries(kept == 0, 0.0, name="plane" if kept[0] else "origin")


def _quadratic(axes: Array, kept: Array, step: float) -> Any:
    """The prox of the quadratic for which, at this step, it keeps so much along each axis."""
    with np.errstate(divide="ignore"):
        curvatures = (1 - kept) / (step * kept)
    along = f" along {_shown(axes.T)}" * bool(kept[0] != kept[1])
    return named(partial(_shrink, axes, curvatures), f"curvatures {brief(curvatures)}{along}")


def _shrink(axes: Array, curvatures: Array, x: Array, step: float) -> Array:
    return np.asarray(axes @ (x @ axes / (1 + step * curvatures)))


def _shown(M: Array) -> str:
    return str([[float(f"{entry:.4g}") + 0.0 for entry in row] for row in M])
