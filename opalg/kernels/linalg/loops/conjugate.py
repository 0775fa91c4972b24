"""The passes of a conjugate gradient step, on one column or on four.

``numbers`` has the same kind of rows as the vectors: one number, or four.
"""

from ....arrays import Array
from ...runtime.compiler import in_order
from ...runtime.simd import load, plus, store, zero


@in_order
def descend(x: Array, r: Array, p: Array, q: Array, numbers: Array) -> None:
    """x += α p and r −= α q, for α in the first row. The other two get ‖r‖² and ‖x‖²."""
    step, residuals, sizes = load(numbers, 0), zero(x), zero(x)
    back = plus(zero(x), -1.0, step)
    for j in range(len(x)):
        point = plus(load(x, j), step, load(p, j))
        residual = plus(load(r, j), back, load(q, j))
        store(x, j, point)
        store(r, j, residual)
        residuals, sizes = plus(residuals, residual, residual), plus(sizes, point, point)
    store(numbers, 1, residuals)
    store(numbers, 2, sizes)


@in_order
def turn(p: Array, z: Array, numbers: Array) -> None:
    """p = z + β p, for β in the first row."""
    weight = load(numbers, 0)
    for j in range(len(p)):
        store(p, j, plus(load(z, j), weight, load(p, j)))
