"""The sets of a sum as a problem for ``feasible_point``, which can prove that they do not meet."""

import contextlib
import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...inputs import is_sparse
from ...iteration.options import MAX_ITER, Limits
from ...kernels.linalg.matrices import Matrix
from ...kernels.runtime.worker import BRIEF
from ...optimality.evidence import Candidate, Verdict
from ...optimality.points import check_common_point
from ...optimality.tolerance import Tolerance
from ...sets.base import ConvexSet, Set
from ...sets.polyhedron import Polyhedron
from ...sets.rescaling import bounds_of
from ...sets.subspace import AffineSubspace
from ..points.entry import common_point_search
from ..points.problem import Intersection
from ..search import Events
from .matrices import Matrices
from .problem import SumOfTerms

_MOST_STEPS = 2000  # of the search, which a problem whose sets barely meet pays for in vain


class _EndToEnd(ConvexSet):
    """The product of sets, whose points lie end to end in one vector after the free unknowns."""

    def __init__(self, sets: Sequence[Set], likes: Sequence[Array], free: int) -> None:
        self.sets, self.likes, self.free = sets, likes, free

    def blocks(self, v: Array) -> list[Array]:
        ends = itertools.accumulate((z.size for z in self.likes), initial=self.free)
        places = zip(itertools.pairwise(ends), self.likes, strict=True)
        return [v[first:last].reshape(z.shape) for (first, last), z in places]

    def project(self, x: Array) -> Array:
        parts = (M.project(z).ravel() for M, z in zip(self.sets, self.blocks(x), strict=True))
        return np.concatenate([x[: self.free], *parts])


class SetsOfSum:
    """``sets`` has those among the terms, by their numbers."""

    def __init__(self, problem: SumOfTerms, sets: dict[int, Set]) -> None:
        self.problem, self.sets = problem, sets

    @cached_property
    def _intersection(self) -> Intersection | None:
        """Bounds on K x are a polyhedron. Any other set at K x needs unknowns of its own."""
        problem, x0 = self.problem, self.problem.x0
        maps = [problem.maps[i] for i in self.sets]
        matrices = Matrices(maps, x0.size)
        if (len(maps) < 2 and not any(maps)) or not matrices.are_available:
            return None
        images = [problem.terms[i].image(x0) for i in self.sets]
        try:
            sets = list(map(_on_x, self.sets.values(), matrices.all, images))
        except ValueError:  # a row of zeros has bounds that leave out 0
            sets = []
        found = [M for M in sets if M is not None]
        if len(found) < len(maps) or (x0.ndim > 1 and any(maps)):
            if matrices.lifted_work() > BRIEF:
                return None
            graph = AffineSubspace(_graph(matrices.all, x0.size), np.zeros(matrices.rows))
            found = [_EndToEnd(list(self.sets.values()), images, x0.size), graph]
            x0 = np.concatenate([z.ravel() for z in (x0, *images)])
        limits, epsilon = Limits(None, problem.tolerance.atol, MAX_ITER), problem.tolerance.epsilon
        return Intersection(
            found, x0, limits, Tolerance(limits.relative(epsilon), limits.atol, epsilon)
        )

    def separation(self) -> Events:
        """It proposes the proof, if the search finds one."""
        if self._intersection is None:
            return
        with contextlib.closing(common_point_search(self._intersection)) as search:
            for _ in range(_MOST_STEPS):
                try:
                    next(search)
                except StopIteration as end:
                    if end.value.candidate.ray is not None:
                        yield end.value.candidate
                    return
                yield None

    def check(self, proof: Candidate) -> Verdict:
        assert self._intersection is not None
        sets, x0, _, tolerance, *_ = self._intersection
        return check_common_point(sets, x0, proof, tolerance)

    def by_term(self, proof: Candidate) -> Candidate:
        """With x alone, and a normal for each term. Those of the functions are 0."""
        assert self._intersection is not None and proof.ray is not None
        x0, first = self.problem.x0, self._intersection.sets[0]
        normals = first.blocks(proof.ray[0]) if isinstance(first, _EndToEnd) else proof.ray
        known = dict(zip(self.sets, normals, strict=True))
        ys = [known.get(i, np.zeros(term.shape)) for i, term in enumerate(self.problem.terms)]
        return Candidate(proof.x.ravel()[: x0.size].reshape(x0.shape), ys)


def _on_x(M: Set, K: Matrix | None, image: Array) -> Set | None:
    if K is None:
        return M
    if (bounds := bounds_of(M, image)) is None:
        return None
    return Polyhedron(K, bounds[0].ravel(), bounds[1].ravel())


def _graph(matrices: Sequence[Matrix | None], n: int) -> Matrix:
    """[K, −I], for all the maps one above the other."""
    if not any(map(is_sparse, matrices)):
        K = np.vstack([np.eye(n) if A is None else A for A in matrices])
        return np.hstack([K, -np.eye(len(K))])
    from scipy.sparse import csr_array, eye_array, hstack, vstack

    K = vstack([eye_array(n) if A is None else csr_array(A) for A in matrices])
    return hstack([K, -eye_array(K.shape[0])], format="csr")
