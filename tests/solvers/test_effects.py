"""Fixed effects on a large panel, against LAPACK."""

import numpy as np
import pytest
import scipy.sparse
from reference import spy

from opalg import Centred, ConvergenceWarning, nearest_point
from opalg.solvers.effects import route as effects


def residual_of_dummies(ids, y, w):
    """By LAPACK, after centring within the first effect."""

    def centred(M):
        G = scipy.sparse.csr_array((w, (ids[:, 0], np.arange(len(w)))))
        return M - (G @ M / np.maximum(G.sum(axis=1), 1e-300)[:, None])[ids[:, 0]]

    D = centred(np.hstack([np.eye(c.max() + 1)[c] for c in ids.T[1:]]))
    Y, root = centred(y.reshape(len(y), -1).astype(float)), np.sqrt(w)[:, None]
    return (Y - D @ np.linalg.lstsq(root * D, root * Y, rcond=1e-9)[0]).reshape(y.shape)


@pytest.mark.parametrize("moves", ["anywhere", "next door", "none"])
@pytest.mark.parametrize("case", ["plain", "weights", "shuffled", "offset", "single", "columns"])
def test_a_large_panel_against_lapack(rng, monkeypatch, moves, case):
    rows, calls = 17_000, spy(monkeypatch, effects, "_PanelBlock")
    worker, year = np.divmod(np.arange(rows), 5)
    step = {"anywhere": rng.integers(60, size=rows), "next door": 1, "none": 0}[moves]
    firm = (rng.integers(60, size=rows)[worker] + step * (rng.random(rows) < 0.02)) % 60
    ids, y = np.c_[worker, firm, year], rng.standard_normal(rows)
    ids = rng.permutation(ids) if case == "shuffled" else ids
    w = rng.lognormal(size=rows) if case == "weights" else None
    others = {"offset": y + 1e7, "single": y.astype(np.float32)}
    others["columns"] = rng.standard_normal((rows, 5)) * [1, 1e8, 1e-8, 0, 1]
    y = others.get(case, y)
    y.flags.writeable = False
    result = nearest_point([Centred(c, weights=w) for c in ids.T], y, weights=w)
    level = y - 1e7 * (case == "offset")  # exactly, which spares the reference the rounding
    exact = residual_of_dummies(ids, level, np.ones(rows) if w is None else w)
    assert calls and result.converged and result.x.dtype == y.dtype
    tolerance = {"single": 1e-5}.get(case, 1e-9)
    misses = np.linalg.norm(result.x - exact, axis=0)
    assert np.all(misses <= tolerance * np.linalg.norm(exact, axis=0))


def test_a_panel_that_is_cut_short_says_so(rng):
    sets = [Centred(rng.integers(n, size=17_000)) for n in (5000, 3000, 10)]
    with pytest.warns(ConvergenceWarning):
        assert nearest_point(sets, rng.standard_normal(17_000), max_iter=2).iterations == 2
