"""A damped fit as a larger system, and the route for a damping that is slight."""

import numpy as np

from ...arrays import double, like, norm
from ...inputs import is_sparse
from ...kernels.linalg.matrices import may_be_copied
from ...kernels.linalg.products import MatrixFree, Products
from ...kernels.linalg.scaling import uneven
from ...optimality.evidence import Candidate
from ..presolve import converted
from ..search import Events
from .problem import LinearProblem
from .spaces import NEARLY_ROUNDING, probed_condition
from .sweeps import swept
from .system import System

_ORIGIN = "x is from conjugate gradients on the normal equations."
_BEFORE_SCALING = 300  # steps that are enough for a few long columns. Many need scaled sweeps
_MOST_UNEVEN = 1e4  # columns that differ by more leave the normal equations too few digits


def damped(system: System, damp: float) -> System:
    """[A; λ I], or the wide [A, λ I], whose shortest solution holds the damped fit.

    That has the fewer unknowns if A is wide, and keeps a tiny x its digits.
    """
    A, (m, n) = system.products, system.shape
    wide = m < n or damp > system.norms.max()
    size = m if wide else n
    corner = like(np.array([damp]), np.empty(0, A.dtype))[0]
    if is_sparse(A.A):
        import scipy.sparse

        stack = scipy.sparse.hstack if wide else scipy.sparse.vstack
        larger = Products(stack([A.A, corner * scipy.sparse.identity(size, A.dtype)], "csr"))
    elif system.readable and may_be_copied(A.A) and size == system.least:
        larger = Products(np.concatenate([A.A, corner * np.eye(size, dtype=A.dtype)], int(wide)))
    else:
        larger = _stacked(A.adjoint(), damp).adjoint() if wide else _stacked(A, damp)
    return System(larger, system.share, is_swept=system.is_swept)


def enlarged(problem: LinearProblem, damp: float, larger: System) -> LinearProblem:
    """The fit to [b; 0] if the ``larger`` system is tall, or else its shortest solution for b."""
    rows, columns = larger.shape
    b = np.concatenate([problem.b, np.zeros(rows - len(problem.b), problem.b.dtype)])
    fit, x0 = rows > len(problem.b), np.zeros(columns, problem.x0.dtype)
    # A run need not show the small singular values that the damping stands in for.
    condition = max(float(problem.system.norms.max()) / damp, 1) if fit else 1.0
    return problem._replace(system=larger, b=b, x0=x0, fit=fit, condition=condition)


def _stacked(A: Products, damp: float) -> Products:
    """[A; λ I], by its products."""
    m, n = A.shape
    tall = MatrixFree(
        (m + n, n),
        A.dtype,
        lambda x: np.concatenate([A.forward(x), damp * x]),
        lambda y: A.backward(y[:m]) + damp * y[m:],
    )
    return Products(tall)


def within_the_rows(problem: LinearProblem, best: Candidate, damp: float) -> Events:
    """Accelerated Landweber steps take z = [b − A x; −λ x] to [Aᴴ, λ I] z = 0, from x = 0.

    So x stays in the span of the rows of A. Sweeps over the rows of λ I would leave that, and a
    small λ could not bring them back.
    """
    A, n = problem.system.products, len(problem.x0)
    if uneven(problem.system.norms, _MOST_UNEVEN):
        return
    adjoint = System(_stacked(A, damp).adjoint(), problem.system.share)
    z = double(np.concatenate([problem.b, problem.x0]))
    goal = problem.goal(0.0, floor := NEARLY_ROUNDING * norm(z), patient=True)
    if problem.system.scales is not None:
        goal = goal._replace(budget=_BEFORE_SCALING)
    run = swept(adjoint, np.zeros(n), z, goal, by_rows=False)
    end = yield from converted(run, lambda candidate: candidate, lambda z: -z[-n:] / damp)
    if end.reached:
        x, size = -end.state.x[-n:] / damp, problem.system.norms.max()
        probed = yield from probed_condition(problem, problem.system)
        error = (
            max(end.condition, min(probed, size / damp)) ** 2
            * max(end.state.residual, floor)
            / size
        )
        yield Candidate(x, error=error, origin=_ORIGIN)
