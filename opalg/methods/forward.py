"""Named splittings for 0 ∈ A(x) + B(x), where B is monotone and Lipschitz, and no more.

A is a convex set, an object with ``prox(x, step)``, or a resolvent as a function of a point and a
step. A ``Resolvent`` is given the method's step.
Any other operator, such as a ``Map``, is taken for the resolvent at the given step.
"""

from typing import Any

from ..operators.algebra import Operator
from ..operators.claims import Unspecified
from ..operators.forward import Cocoercive, Gradient, Monotone, lipschitz_of
from ..operators.proximal import Prox, Resolvent, step_of
from ..operators.splitting import Splitting
from ..schemes.coefficients import as_positive
from ..tree.building import tree_of
from ..tree.properties import refuse_as_step
from ..values import replaced
from .primal_dual import prox

_SAFE = 0.9  # the share of the longest step. Nearer to that, a rotation hardly shrinks


def tseng(A: Any, B: Monotone | Gradient | Cocoercive, *, step: float | None = None) -> Splitting:
    """Forward–backward–forward. It converges for ``step * lipschitz < 1``.

    P. Tseng, "A modified forward-backward splitting method for maximal monotone mappings", SIAM
    Journal on Control and Optimization 38 (2000).

    Examples
    --------
    >>> turn = Monotone(lambda x: np.array([x[1] - 1, 2 - x[0]]), 1)
    >>> tseng(Box(0, 3), turn).solve([0, 0]).x.round(6)
    array([2., 1.])
    """
    step = _step(step, B, 1)

    def tseng(z: Any, A: Any, B: Any) -> Any:
        b = B(z)
        x = A(z - step * b)
        return x - step * (B(x) - b)

    return Splitting(tseng, [_resolvent(A, step), B])


def forward_reflected_backward(
    A: Any, B: Monotone | Gradient | Cocoercive, *, step: float | None = None
) -> Splitting:
    """One new value of B a step, on the last two points, for ``step * lipschitz < 1/2``.

    Y. Malitsky and M. K. Tam, "A forward-backward splitting method for monotone inclusions without
    cocoercivity", SIAM Journal on Optimization 30 (2020).

    Examples
    --------
    >>> turn = Monotone(lambda x: np.array([x[1] - 1, 2 - x[0]]), 1)
    >>> forward_reflected_backward(Ball([2, 2], 3), turn).solve([0, 0]).x.round(6)
    array([2., 1.])
    """
    step = _step(step, B, 1 / 2)

    def forward_reflected_backward(z: Any, A: Any, B: Any) -> Any:
        x, before = z
        return A(x - step * (2 * B(x) - B(before))), x

    return Splitting(forward_reflected_backward, [_resolvent(A, step), B], copies=2)


def _step(given: float | None, B: Any, limit: float) -> float:
    if not isinstance(B, Monotone | Gradient | Cocoercive):
        raise TypeError(f"B must be a Monotone(function, lipschitz), but got {B!r}.")
    if given is not None:
        return as_positive(given, "step")
    return _SAFE * limit / (lipschitz_of(B, "B", "step") or 1)  # with a constant 0, any step serves


def _resolvent(A: Any, step: float) -> Operator:
    if isinstance(A, Resolvent):
        return replaced(A, step=step)
    if isinstance(A, Prox) and isinstance(A.function, Unspecified):
        return replaced(A, step=step)
    if not isinstance(A, Operator) or (isinstance(A, Prox) and step_of(A) is not None):
        return prox(A, step, "A")
    refuse_as_step(tree_of(A))
    return A
