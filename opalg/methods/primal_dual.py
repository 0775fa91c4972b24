"""Named splittings for f(x) + g(Kx) + h(x).

f and g are convex sets, objects with ``prox(x, step)``, or functions of a point and a step. K is a
``Linear`` or what that takes, and h is a ``Gradient``.

The default primal step does not depend on K, and the dual one goes with 1 / ‖K‖². So if K x is
measured in another unit, the points x are the same.
"""

import math
from typing import Any

from ..operators.algebra import Operator
from ..operators.forward import Gradient, lipschitz_of
from ..operators.linear import as_linear
from ..operators.projector import Projector
from ..operators.proximal import Conjugate, Prox, as_function
from ..operators.splitting import Splitting
from ..schemes.coefficients import as_positive
from ..sets.base import Set

_SAFE = 0.98  # the share of the longest steps that each paper allows


def chambolle_pock(
    f: Any, g: Any, K: Any, *, tau: float | None = None, sigma: float | None = None
) -> Splitting:
    """Minimise f(x) + g(Kx), on the copies x and y. It converges for ``τ σ ‖K‖² < 4/3``.

    By default τ is about 1, and a step that is left out makes that product 0.98.
    A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
    applications to imaging", Journal of Mathematical Imaging and Vision 40 (2011).

    Examples
    --------
    >>> chambolle_pock(Box(0, 1), Box(2, 3), [[1, 1]]).solve([0, 0]).x.round(6)
    array([1., 1.])
    """
    K = as_linear(K)
    tau, sigma = _steps(tau, sigma, K)

    def chambolle_pock(z: Any, F: Any, G: Any, K: Any) -> Any:
        x, y = z
        u = F(x - tau * K.T(y))
        return u, G(y + sigma * K(2 * u - x))

    return Splitting(chambolle_pock, [prox(f, tau, "f"), Conjugate(g, sigma), K], copies=2)


def condat_vu(
    f: Any, g: Any, K: Any, h: Gradient, *, tau: float | None = None, sigma: float | None = None
) -> Splitting:
    """Minimise f(x) + g(Kx) + h(x), on the copies x and y, for ``τ (σ ‖K‖² + L / 2) < 1``.

    L. Condat, "A primal-dual splitting method for convex optimization involving Lipschitzian,
    proximable and linear composite terms", Journal of Optimization Theory and Applications 158
    (2013); B. C. Vũ, "A splitting algorithm for dual monotone inclusions involving cocoercive
    operators", Advances in Computational Mathematics 38 (2013).

    Examples
    --------
    >>> towards = Gradient(lambda x: x - [2, 1], 1)
    >>> condat_vu(Box(0, 1), Box(0, 1.5), [[1, 1]], towards).solve([0, 0]).x.round(6)
    array([1. , 0.5])
    """
    K, L = as_linear(K), _lipschitz(h, tau is None or sigma is None, "tau and sigma")
    size = K.norm or 1.0
    if tau is None:
        sigma = max(1, L / 2) / size**2 if sigma is None else as_positive(sigma, "sigma")
        tau = _SAFE / (sigma * size**2 + L / 2)
    elif (tau := as_positive(tau, "tau")) * L >= 2 and sigma is None:
        raise ValueError(f"tau is {tau:g}, but it must be below 2 / lipschitz, which is {2 / L:g}.")
    sigma = _SAFE * (1 / tau - L / 2) / size**2 if sigma is None else as_positive(sigma, "sigma")

    def condat_vu(z: Any, F: Any, G: Any, K: Any, H: Any) -> Any:
        x, y = z
        u = F(x - tau * (H(x) + K.T(y)))
        return u, G(y + sigma * K(2 * u - x))

    return Splitting(condat_vu, [prox(f, tau, "f"), Conjugate(g, sigma), K, h], copies=2)


def pd3o(
    f: Any, g: Any, K: Any, h: Gradient, *, tau: float | None = None, sigma: float | None = None
) -> Splitting:
    """Minimise f(x) + g(Kx) + h(x), on the copies z and y, for ``τ L < 2`` and ``τ σ ‖K‖² < 1``.

    M. Yan, "A new primal-dual algorithm for minimizing the sum of three functions with a linear
    operator", Journal of Scientific Computing 76 (2018).

    Examples
    --------
    >>> towards = Gradient(lambda x: x - [2, 1], 1)
    >>> pd3o(Box(0, 1), Box(0, 1.5), [[1, 1]], towards).solve([0, 0]).x.round(6)
    array([1. , 0.5])
    """
    K, L = as_linear(K), _lipschitz(h, tau is None, "tau")
    if tau is None:
        tau = min(_steps(None, sigma, K)[0], 1 / L if L else math.inf)
    tau, sigma = _steps(tau, sigma, K)

    def pd3o(copies: Any, F: Any, G: Any, K: Any, H: Any) -> Any:
        z, y = copies
        x = F(z)
        forward = x - tau * H(x)
        y = G(y + sigma * K(x - z + forward - tau * K.T(y)))
        return forward - tau * K.T(y), y

    return Splitting(pd3o, [prox(f, tau, "f"), Conjugate(g, sigma), K, h], copies=2)


def admm(f: Any, g: Any, K: Any = None, *, step: float | None = None) -> Splitting:
    """Minimise f(x) + g(Kx) by the alternating direction method of multipliers, for any step.

    The step is 1 / ρ, and y is the scaled multiplier. Without K the copies are w and y, and
    ``pack(x0, 0)`` is the usual start. With K the x-step is linearised, and they are x, w and y.
    D. Gabay and B. Mercier, "A dual algorithm for the solution of nonlinear variational problems
    via finite element approximation", Computers and Mathematics with Applications 2 (1976).

    Examples
    --------
    >>> admm(Box(0, 1), HalfSpace([-1, -1], -2)).solve([0, 0]).x.round(6)
    array([1., 1.])
    """
    K = None if K is None else as_linear(K)
    size = 1.0 if K is None else K.norm or 1.0
    step, share = size**2 if step is None else as_positive(step, "step"), _SAFE / size**2

    def admm(z: Any, F: Any, G: Any) -> Any:
        w, y = z
        x = F(w - y)
        w = G(x + y)
        return w, y + x - w

    def linearised_admm(z: Any, F: Any, G: Any, K: Any) -> Any:
        x, w, y = z
        x = F(x - share * K.T(K(x) - w + y))
        w = G(K(x) + y)
        return x, w, y + K(x) - w

    if K is None:
        return Splitting(admm, [prox(f, step, "f"), prox(g, step, "g")], copies=2)
    return Splitting(linearised_admm, [prox(f, share * step, "f"), prox(g, step, "g"), K], copies=3)


def prox(given: Any, step: float, name: str) -> Operator:
    """The proximal map of a convex function, or the projector onto a convex set."""
    function = as_function(given, name)
    return Projector(function) if isinstance(function, Set) else Prox(function, step)


def _lipschitz(h: Any, is_needed: bool, steps: str) -> float:
    if not isinstance(h, Gradient):
        raise TypeError(f"h must be a Gradient(function, lipschitz), but got {h!r}.")
    return lipschitz_of(h, "h", steps) if is_needed else 0.0


def _steps(tau: float | None, sigma: float | None, K: Any) -> tuple[float, float]:
    """τ and σ. Those that are not given make τ σ ‖K‖² safe."""
    tau, sigma = (
        s if s is None else as_positive(s, n) for s, n in ((tau, "tau"), (sigma, "sigma"))
    )
    if tau is not None and sigma is not None:
        return tau, sigma
    mean = _SAFE**0.5 / (K.norm or 1.0)
    tau = tau or (mean * (mean / sigma) if sigma else _SAFE**0.5)
    return tau, sigma or mean * (mean / tau)
