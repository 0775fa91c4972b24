"""The sets of a sum as a problem for ``feasible_point``, which can prove that they do not meet."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array, double, norm
from ...inputs import is_sparse
from ...iteration.options import MAX_ITER, Limits
from ...kernels.linalg.matrices import Matrix
from ...kernels.linalg.scaling import column_norms, inverses, scaled
from ...kernels.runtime.worker import BRIEF
from ...optimality.evidence import Candidate, Verdict
from ...optimality.points import check_common_point
from ...optimality.terms import Term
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
_CANCELS = 1e-9  # the share of its terms that is left of Σ Kᴴ y, in a proof by projections


class _EndToEnd(ConvexSet):
    """The product of sets, each shrunk by a factor. Their points follow some free unknowns."""

    def __init__(self, sets: Sequence[Set], terms: Sequence[Term], free: int) -> None:
        self.sets, self.terms, self.free = sets, terms, free

    def blocks(self, v: Array) -> list[Array]:
        ends = itertools.accumulate((math.prod(T.shape) for T in self.terms), initial=self.free)
        places = zip(itertools.pairwise(ends), self.terms, strict=True)
        return [v[first:last].reshape(term.shape) for (first, last), term in places]

    def project(self, x: Array) -> Array:
        parts = zip(self.sets, self.terms, self.blocks(x), strict=True)
        points = (M.project(term.norm * z).ravel() / term.norm for M, term, z in parts)
        return np.concatenate([x[: self.free], *points])


class SetsOfSum:
    """``sets`` has those among the terms, by their numbers."""

    def __init__(self, problem: SumOfTerms, sets: dict[int, Set]) -> None:
        self.problem, self.sets = problem, sets
        self.terms = [problem.terms[i] for i in sets]
        self.matrices = Matrices([problem.maps[i] for i in sets], problem.x0.size)
        self.units: Array | None = None  # of x, if the sets have unknowns of their own

    @cached_property
    def _intersection(self) -> Intersection | None:
        """None if there is one set that cannot be empty, or a matrix would cost too much."""
        x0, has_maps = self.problem.x0, any(self.matrices.maps)
        if (len(self.sets) < 2 and not has_maps) or not self.matrices.are_available:
            return None
        sets = self._on_x() if x0.ndim == 1 or not has_maps else None
        if sets is None and self.matrices.lifted_work() > BRIEF:
            return None
        sets, x0 = self._lifted() if sets is None else (sets, x0)
        _, atol, epsilon = self.problem.tolerance
        limits = Limits(None, atol, MAX_ITER)
        return Intersection(sets, x0, limits, Tolerance(limits.relative(epsilon), atol, epsilon))

    def _on_x(self) -> list[Set] | None:
        """Bounds on K x are a polyhedron. None if there is any other set at K x."""
        sets = []
        for M, term, K in zip(self.sets.values(), self.terms, self.matrices.all, strict=True):
            if K is not None:
                if (bounds := bounds_of(M, term.image(self.problem.x0))) is None:
                    return None
                try:
                    M = Polyhedron(K, bounds[0].ravel(), bounds[1].ravel())
                except ValueError:  # a row of zeros has bounds that leave out 0
                    return None
            sets.append(M)
        return sets

    def _lifted(self) -> tuple[list[Set], Array]:
        """For x and zᵢ = Kᵢ x / ‖Kᵢ‖: the product of the sets, and the subspace that ties them."""
        x0, norms = self.problem.x0, [term.norm for term in self.terms]
        graph, self.units = _graph(self.matrices.all, norms, x0.size)
        product = _EndToEnd(list(self.sets.values()), self.terms, x0.size)
        images = (term.image(x0).ravel() / term.norm for term in self.terms)
        start = np.concatenate([x0.ravel() / self.units, *images])
        return [product, AffineSubspace(graph, np.zeros(graph.shape[0]))], start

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
        """With unknowns of their own, the normals also have to cancel in x."""
        assert self._intersection is not None
        sets, x0, _, tolerance, *_ = self._intersection
        if self.units is not None:
            pairs = list(zip(self.terms, self._normals(proof), strict=True))
            left = self.units * sum(term.adjoint(y).ravel() for term, y in pairs)
            if norm(left) > _CANCELS * max(term.norm * norm(y) for term, y in pairs):
                return Verdict(None)
        return check_common_point(sets, x0, proof, tolerance)

    def _normals(self, proof: Candidate) -> Sequence[Array]:
        assert self._intersection is not None and proof.ray is not None
        if not isinstance(product := self._intersection.sets[0], _EndToEnd):
            return proof.ray
        return [y / T.norm for T, y in zip(self.terms, product.blocks(proof.ray[0]), strict=True)]

    def by_term(self, proof: Candidate) -> Candidate:
        """With x alone, and a normal for each term. Those of the functions are 0."""
        x0, known = self.problem.x0, dict(zip(self.sets, self._normals(proof), strict=True))
        x = proof.x if self.units is None else (self.units * proof.x[: x0.size]).reshape(x0.shape)
        ys = [known.get(i, np.zeros(term.shape)) for i, term in enumerate(self.problem.terms)]
        return Candidate(x, ys)


def _graph(matrices: Sequence[Matrix | None], norms: list[float], n: int) -> tuple[Matrix, Array]:
    """[K S, −I] for the maps one above the other, and the S that gives their columns length 1."""
    pairs = list(zip(matrices, norms, strict=True))
    if not any(map(is_sparse, matrices)):
        K: Matrix = np.vstack([np.eye(n) if A is None else double(A) / size for A, size in pairs])
        units = inverses(column_norms(K))
        return np.hstack([K * units, -np.eye(len(K))]), units
    from scipy.sparse import csr_array, eye_array, hstack, vstack

    K = vstack([eye_array(n) if A is None else csr_array(A) / size for A, size in pairs], "csr")
    units = inverses(column_norms(K))
    return hstack([scaled(K, columns=units), -eye_array(K.shape[0])], "csr"), units
