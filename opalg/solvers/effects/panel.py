"""The normal equations of several fixed effects, on vectors as long as the groups.

The effect with most groups is eliminated exactly. What is left is S β = r, for the effects β of the
other groups. The loops say more, in ``loops.py``.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernels.linalg import linalg_loops
from ...kernels.runtime.blocks_of_four import aligned
from . import panel_loops

_CHEAP = 300  # operations of a factorisation for each row of the panel


class Panel:
    """``groupings`` has each effect's group numbers, and ``normal`` the rows' weights, or None."""

    def __init__(self, groupings: Sequence[Array], normal: Array | None) -> None:
        self.loops = loops = panel_loops()
        sizes = [int(labels.max()) + 1 for labels in groupings]
        first, *others = sorted(range(len(sizes)), key=lambda f: -sizes[f])
        workers = groupings[first]
        counts = linalg_loops().group_sizes(workers, sizes[first])
        self.starts = np.concatenate([[0], counts.cumsum()])
        in_place = bool((workers[1:] >= workers[:-1]).all())
        self.rows = None if in_place else loops.sorted_by_group(workers, self.starts)
        self.normal = None if normal is None else self.sort(normal)
        squares = counts if normal is None else np.bincount(workers, normal * normal)
        self.squares = np.where(squares > 0, squares, 1.0)
        offsets = np.cumsum([0, *(sizes[f] for f in others)]).tolist()
        self.size, self.second = offsets[-1], offsets[1]
        self.numbers, self.offsets = [first, *others], offsets
        kind = np.uint16 if self.size <= 2**16 else np.uint32
        self.labels = tuple(
            np.add(self.sort(groupings[f]), offset, dtype=kind)
            for f, offset in zip(others, offsets, strict=False)
        )
        self.totals, diagonal = np.zeros((2, self.size))
        for labels in self.labels:
            loops.group_totals(
                self.starts, self.squares, labels, self.normal, self.totals, diagonal
            )
        # A group whose workers are in no other is absorbed with them.
        self.diagonal = np.where(diagonal > 1e-13 * self.totals, diagonal, np.inf)
        self.totals[self.totals == 0] = np.inf

    def sort(self, x: Array) -> Array:
        """The rows by worker. It may be ``x`` itself."""
        return x if self.rows is None else x.take(self.rows, axis=0)

    def unsort(self, x: Array) -> Array:
        """The rows in their own order again. It may be ``x`` itself."""
        return x if self.rows is None else x.take(self._places, axis=0)

    @cached_property
    def _places(self) -> Array:
        assert self.rows is not None
        places: Array = np.empty_like(self.rows)
        places[self.rows] = np.arange(len(places), dtype=places.dtype)
        return places

    def effects(self, means: Array, beta: Array) -> list[Array]:
        """Those of each grouping, in the order given."""
        found = [means, *np.split(beta, self.offsets[1:-1])]
        return [found[self.numbers.index(f)] for f in range(len(found))]

    def product(self, beta: Array) -> tuple[Array, Array]:
        """S β, and ⟨β, S β⟩ for each column."""
        beta, out = np.ascontiguousarray(beta), aligned(beta.shape)
        self.loops.schur_product(self.starts, self.squares, self.labels, self.normal, beta, out)
        return out, np.atleast_1d((beta * out).sum(axis=0))

    def absorb(self, beta: Array, x: Array, means: Array) -> tuple[Array, Array]:
        """Take these effects and the workers' from the sorted ``x``. Returns r and ‖x‖².

        The workers' effects are added to ``means``.
        """
        beta, out = np.ascontiguousarray(beta), np.zeros((self.size + 1, *beta.shape[1:]))
        self.loops.absorb(self.starts, self.squares, self.labels, self.normal, beta, x, means, out)
        return out[:-1], out[-1]

    def by_diagonal(self, r: Array) -> Array:
        """A cheap guess at the solution of S β = r."""
        return np.asarray((r.T / self.diagonal).T)

    @cached_property
    def by_two_effects(self) -> Callable[[Array], Array] | None:
        """A guess that is exact for the two largest effects, if their factorisation is cheap."""
        import scipy.sparse
        from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
        from scipy.sparse.linalg import splu

        count, budget = self.second, _CHEAP * len(self.labels[0])
        U = scipy.sparse.csr_array(
            self.loops.firm_shares(self.starts, self.labels[0], self.normal, count),
            (len(self.squares), count),
        )
        degrees = np.diff(U.indptr)
        if np.square(degrees, dtype=float).sum() > budget:
            return None
        U = U[movers := np.flatnonzero(degrees > 1)]
        U.data /= np.repeat(np.sqrt(self.squares[movers]), degrees[movers])
        links = (U.T @ U).tocsr()
        links.setdiag(0)
        order = reverse_cuthill_mckee(links, symmetric_mode=True)
        entries, places = links.tocoo(), np.argsort(order)
        widths = np.zeros(count)
        np.maximum.at(widths, places[entries.row], places[entries.row] - places[entries.col])
        if widths @ widths > 30 * budget:
            return None
        # It is a graph's Laplacian, and singular. The shift is below what rounding could resolve.
        own = links.sum(axis=1)
        S: Any = (
            scipy.sparse.diags_array(np.where(own > 0, own * (1 + 1e-11), math.inf).clip(max=1e300))
            - links
        )
        factors = splu(
            S.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        pieces = connected_components(links, directed=False)[1]
        totals = scipy.sparse.csr_array((np.ones(count), (pieces, np.arange(count))))
        shares = own / np.maximum(totals @ own, np.finfo(float).tiny)[pieces]

        def guess(r: Array) -> Array:
            # In each connected piece r sums to 0, but for rounding, which the shift would magnify.
            balanced = r[:count] - (shares * (totals @ r[:count])[pieces].T).T
            return np.concatenate([factors.solve(balanced), self.by_diagonal(r)[count:]])

        return guess
