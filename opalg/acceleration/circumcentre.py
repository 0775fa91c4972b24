"""The circumcentre of a chain of reflections."""

from itertools import accumulate, pairwise

import numpy as np

from ..arrays import EPSILON, Array, Move, inner, like, norm, real_vector, rounding, squared_norm
from ..operators.algebra import Operator, as_operator, mirror_in
from ..operators.wrapper import Wrapper
from ..tree.guarantee import Guarantee
from ..tree.nodes import Lowering
from ..values import immutable


@immutable
class Circumcentre(Wrapper):
    """The point of the affine hull of ``op.trace(x).points`` that is equally far from them all.

    Reflections in affine sets keep the distance to every solution, so the circumcentre is the
    point of that hull which is nearest to them, and the guarantee is exact. On other sets the
    step is a heuristic. Where there is no circumcentre, the step projects onto the bisectors of
    consecutive points in turn.

    Parameters
    ----------
    op : Operator
        A composition of reflectors, such as ``R(B) @ R(A)``.

    Examples
    --------
    >>> Circumcentre(R(Hyperplane([1, 1], 3)) @ R(Hyperplane([1, 0], 1)))([0, 0]).round(12)
    array([1., 2.])
    """

    def __init__(self, op: Operator) -> None:
        self._store(op=as_operator(op, "op"))
        for factor in op.factors:
            if mirror_in(factor) is None:
                raise ValueError(
                    f"op must be a chain of reflectors, such as R(B) @ R(A), but {factor!r} is "
                    "not a reflector. Accelerate takes any operator."
                )

    def _step(self, lower: Lowering) -> Move:
        reflections = [lower(factor) for factor in self.op.factors]

        def move(x: Array) -> tuple[Array, float]:
            points = tuple(accumulate(reflections, lambda y, reflect: reflect(y)[0], initial=x))
            x = x.astype(points[-1].dtype)
            step = _to_circumcentre(x, points)
            return _onto_bisectors(x, points) if step is None else (x + step, squared_norm(step))

        return move

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.EXACT if super().guarantee is Guarantee.EXACT else Guarantee.NONE


def _to_circumcentre(x: Array, points: tuple[Array, ...]) -> Array | None:
    """The shortest step from ``x`` onto all the bisectors, if they meet."""
    lengths = [norm(q - p) for p, q in pairwise(points)]
    longest = max(lengths, default=0.0)
    noise = rounding(x, norm(x) + longest)
    # The direction of a chord that is very short says nothing.
    shortest = max(64 * noise, EPSILON[x.dtype.char] ** 0.5 * longest)
    chords = [
        (p, q, s) for (p, q), s in zip(pairwise(points), lengths, strict=True) if s > shortest
    ]
    if not chords:
        return None
    normals = np.array([real_vector(np.asarray(q - p, x.dtype)) / s for p, q, s in chords])
    gaps = np.array([inner((p + q) / 2 - x, q - p) / s for p, q, s in chords])
    blur = 4 * noise / min(s for _, _, s in chords)
    step = np.linalg.lstsq(normals, gaps, rcond=blur)[0]
    if norm(normals @ step - gaps) > 16 * blur * (longest + norm(step)):
        return None
    return np.asarray(step, x.real.dtype).view(x.dtype).reshape(x.shape)


def _onto_bisectors(x: Array, points: tuple[Array, ...]) -> tuple[Array, float]:
    total = 0.0
    for p, q in pairwise(points):
        if length := norm(q - p):
            normal = (q - p) / length
            gap = inner((p + q) / 2 - x, normal)
            x, total = like(x + gap * normal, x), total + gap * gap
    return x, total
