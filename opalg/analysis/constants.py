"""Numerical tests of the constants that users declare, on which proofs rest."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, MANY_ROUNDINGS, Array, inner, like, norm, real_vector
from ..kernels.linalg.adjoints import inexact
from ..operators.algebra import Operator
from ..operators.gradient_step import GradientStep, gradient_of
from ..operators.linear import Linear, map_of
from ..schemes.model import Kind, Role
from ..tree.building import declared_tree, tree_of
from ..tree.nodes import LeafNode, role_in
from .report import Check

_POWER_STEPS = 30  # they lead from a random pair to where a claim is most nearly false
_STARTS = 12
_DIGITS_OF_A_PROX = 0.75  # the share of them that its result is taken to have right
_RADII = 1e-1, 1e-3  # of small circles, beside their centre's length. Smaller ones miss more kinks
_ON_A_CIRCLE = 12  # points, which leave many degrees of freedom beside an affine fit
_CLEARLY = 10  # an asymmetry counts if it is so many times all that the fit leaves unexplained


class _Pair(NamedTuple):
    """Two arguments, and the differences of the operator's points and values there."""

    x: Array
    y: Array
    p: Array
    a: Array
    doubt: float  # the rounding in a
    blur: float  # that in p, if it is a result


def constants(
    op: Operator, points: Sequence[Array], near: Callable[[Array, float], Array]
) -> Iterator[Check]:
    """Those of a gradient, a monotone map, a prox or a linear map."""
    node = tree_of(op)
    if mismatch := node.traits.mismatch:
        yield Check("adjoint", repr(op), False, f"it has an {inexact(mismatch)}")
        return
    if isinstance(op, Linear):
        yield _norm(op)
        return
    descends = isinstance(node, LeafNode) and node.formula.descent is not None
    leaf = gradient_of(op) if descends and isinstance(op, GradientStep) else op
    role = role_in(declared_tree(leaf))
    is_function = role is not None and role.function and not role.indicator
    if is_function and (fault := next(_curls(op, leaf, points, near), None)) is not None:
        yield fault
        return
    if role is None or not (role.strong or (leaf is op and (role.lipschitz or role.cocoercive))):
        return
    starts = [*pairwise(points), *((x, near(x, norm(x) / 100)) for x in points)]
    pairs = [p for x, y in starts[:: len(starts) // _STARTS + 1] for p in _pairs(leaf, role, x, y)]
    mu, L = float(role.strong), float(role.lipschitz or 0)
    below, above = ("lipschitz", "strong") if role.conjugate else ("strong", "lipschitz")

    def blurred(d: _Pair) -> float:
        """The rounding in ⟨a, p⟩ − μ ‖p‖²."""
        return d.doubt * (norm(d.p) + d.blur) + d.blur * (norm(d.a) + mu * (2 * norm(d.p) + d.blur))

    def too_steep(d: _Pair) -> bool:
        return norm(d.a) > L * norm(d.p) + d.doubt

    def too_flat(d: _Pair) -> bool:
        return inner(d.a, d.p) < mu * norm(d.p) ** 2 - blurred(d)

    def turns(d: _Pair) -> bool:  # by Baillon and Haddad's theorem, a convex gradient cannot
        return L * inner(d.a, d.p) < norm(d.a) ** 2 - L * blurred(d) - d.doubt * (
            2 * norm(d.a) + d.doubt
        )

    def not_cocoercive(d: _Pair) -> bool:
        beta, size = float(role.cocoercive), norm(d.a)
        return inner(d.a, d.p) < beta * (size**2 - d.doubt * (2 * size + d.doubt)) - blurred(d)

    tests = [(below if mu else "monotone", too_flat), *[(above, too_steep)] * bool(L)]
    tests += [("cocoercive", not_cocoercive)] * bool(role.cocoercive)
    for claim, breaks in tests + [("gradient", turns)] * (bool(L) and role.function):
        if (d := next(filter(breaks, pairs), None)) is None:
            yield Check(claim, repr(op), True)
            continue
        detail = f"between x and y {_FAULTS[claim]}"
        yield Check(claim, repr(op), False, detail, {"x": d.x.copy(), "y": d.y.copy()})
        return


_FAULTS = {
    "monotone": "it is not monotone",
    "cocoercive": "it is less cocoercive than its constant says",
    "strong": "it is flatter than strong= allows",
    "lipschitz": "it is steeper than its Lipschitz constant allows",
    "gradient": "it is not the gradient of a convex function with this Lipschitz constant",
}


def _pairs(op: Operator, role: Role, x: Array, start: Array) -> Iterator[_Pair]:
    """Power steps towards the steepest direction, and then towards the flattest."""
    step = float(role.step or 1)
    L = float(role.lipschitz or (role.cocoercive and 1 / role.cocoercive))
    image, is_forward = op(x), role.kind is Kind.FORWARD
    for flattest in (False, True):
        y = start
        for _ in range(_POWER_STEPS):
            u, result = y - x, (value := op(y)) - image
            p, a = (u, result) if is_forward else (result, (u - result) / step)
            sizes = norm(x) + norm(y)
            scale = (
                sizes * L + norm(image) if is_forward else (sizes + norm(image)) * (L + 1 / step)
            )
            epsilon = EPSILON[x.dtype.char]
            blur = 0.0 if is_forward else epsilon**_DIGITS_OF_A_PROX * (sizes + norm(image))
            share = max(epsilon**0.5, MANY_ROUNDINGS * _precision_of(value))
            yield _Pair(x, y, p, a, share * scale, blur)
            direction = (p - a / L if is_forward else p) if flattest else a
            if not (length := norm(direction)):
                break
            y = like(x + direction * (norm(u) / length), x)


def _precision_of(value: Array) -> float:
    """That in which it was computed. A result from single precision has no further digits."""
    with np.errstate(over="ignore"):
        digits = real_vector(value)
        return EPSILON["f" if np.array_equal(digits, digits.astype(np.float32)) else "d"]


def _curls(
    op: Operator, leaf: Operator, points: Sequence[Array], near: Callable[[Array, float], Array]
) -> Iterator[Check]:
    """A gradient has a symmetric Jacobian. So has a prox, which is the gradient of an envelope."""
    for x, share in product(points[:: len(points) // _STARTS + 1], _RADII):
        u = near(x, share * (norm(x) or 1)) - x
        for v in (near(x, norm(u)) - x, leaf(x + u) - leaf(x)):  # a skew part turns u towards this
            v = v - u * (inner(u, v) / inner(u, u))
            if norm(v) and _has_curl(leaf, x, u, v := like(v * (norm(u) / norm(v)), x)):
                detail = "its Jacobian J at x is not symmetric: ⟨J u, v⟩ differs from ⟨u, J v⟩"
                yield Check("gradient", repr(op), False, detail, {"x": x.copy(), "u": u, "v": v})


def _has_curl(op: Operator, x: Array, u: Array, v: Array) -> bool:
    """By an affine fit round a circle in the plane of u and v. A kink shows in what is left."""
    angles = np.linspace(0, 2 * np.pi, _ON_A_CIRCLE, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    values = [op(like(x + c * u + s * v, x)) for c, s in circle]
    seen = np.array([[inner(value, u), inner(value, v)] for value in values]) / norm(u)
    seen -= seen.mean(axis=0)
    J = circle.T @ seen * (2 / _ON_A_CIRCLE)
    size = max(map(norm, values)) + norm(values[1] - values[0]) * norm(x) / norm(u)
    rounding = MANY_ROUNDINGS * EPSILON[x.dtype.char] * size
    return bool(abs(J[0, 1] - J[1, 0]) > _CLEARLY * norm(seen - circle @ J) + rounding)


def _norm(op: Linear) -> Check:
    found = map_of(op).bounds.lower
    holds = found <= op.norm * (1 + EPSILON[map_of(op).products.dtype.char] ** 0.5)
    return Check("norm", repr(op), holds, "" if holds else f"it stretches a point by {found:.6g}")
