"""A sum in other coordinates: about another origin, and with its unknowns in like units.

In other units a term on x itself needs a step for each entry. A prox takes only one. But there are
few units, so it is called once for each, and gives the entries that have that unit. That is right
if the term is separable, as bounds and most penalties are.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import reduce

import attrs
import numpy as np

from ...arrays import DOUBLE, Array, norm
from ...kernels.linalg.norms import ROUGH, lanczos_bounds, probed_lengths
from ...kernels.linalg.products import MatrixFree, Products
from ...optimality.terms import TRIAL_ERRORS, Term

_BASE = 8  # units are its powers, so that there are few of them, and scaling is exact
_WORTH_IT = 50  # unknowns. BFGS learns the units of fewer more quickly than these calls are made
_TRIAL_SIZES = (
    1e-3,
    1.0,
    1e3,
    1e6,
)  # times the problem's length, at which a term has to be separable
_SAME = 1e-9  # two points of a prox are equal but for rounding, if they differ by this share


def like_units(terms: Sequence[Term], x0: Array, length: float, step: float) -> Array | None:
    """Those in which the maps' columns are alike. None if they are, or if a term forbids it."""
    mapped = [term for term in terms if term.has_map]
    if x0.size < _WORTH_IT or x0.dtype != DOUBLE:
        return None
    if all(np.ndim(term.column_units) == 0 for term in mapped):
        return None
    if any(term.gradient and not term.has_map for term in terms):
        return None  # its Lipschitz constant is not known in other units
    lengths = reduce(np.hypot, (probed_lengths(T.adjoint, T.shape) / T.norm for T in mapped))
    ratios = lengths.max() / np.where(lengths > 0, lengths, lengths.max())
    units = np.asarray(float(_BASE) ** np.round(np.log(ratios) / math.log(_BASE)))
    direct = (term for term in terms if not term.has_map)
    return units if all(_is_separable(term, x0, units, length, step) for term in direct) else None


def _is_separable(term: Term, x0: Array, units: Array, length: float, step: float) -> bool:
    """Whether ``_with_steps`` gives true subgradients, at random points."""
    assert term.prox is not None
    rng, prox = np.random.default_rng(0), _with_steps(term, units)
    with np.errstate(all="ignore"), contextlib.suppress(*TRIAL_ERRORS):
        for size in _TRIAL_SIZES:
            v = x0 + size * length * units * rng.standard_normal(x0.shape)
            p = prox(v.copy(), step * size)
            if norm(term.prox(p + (v - p) / units**2, step * size) - p) > _SAME * norm(p):
                return False
        return True
    return False


def _with_steps(term: Term, units: Array) -> Callable[[Array, float], Array]:
    """The prox with the steps ``step * units**2``."""
    prox, groups = term.prox, [(float(unit) ** 2, units == unit) for unit in np.unique(units)]
    assert prox is not None
    if term.is_set:
        return prox

    def with_steps(v: Array, step: float) -> Array:
        p = np.empty_like(v)
        for factor, entries in groups:
            np.copyto(p, prox(v.copy(), factor * step), where=entries)
        return p

    return with_steps


def rescaled_term(term: Term, units: Array) -> Term:
    """g(K (units · x)). If there is no K, a multiplier is scaled by the units too."""
    if not term.has_map:
        prox = _with_steps(term, units)
        return attrs.evolve(term, prox=lambda v, step: prox(units * v, step) / units)
    scaled = attrs.evolve(
        term, image=lambda x: term.image(units * x), adjoint=lambda y: units * term.adjoint(y)
    )

    def normal(x: Array) -> Array:
        return scaled.adjoint(scaled.image(x.reshape(units.shape))).ravel()

    A = MatrixFree((units.size, units.size), DOUBLE, normal, normal)
    return attrs.evolve(scaled, norm=math.sqrt(lanczos_bounds(Products(A), ROUGH).lower) or 1.0)


def translated_term(term: Term, origin: Array) -> Term:
    """g(K (origin + x))."""
    prox, gradient, at = term.prox, term.gradient, term.image(origin)

    def moved_prox(v: Array, step: float) -> Array:
        """An entry that the prox leaves alone keeps all its digits."""
        assert prox is not None
        return np.asarray(v + (prox(v + at, step) - (v + at)))

    return attrs.evolve(
        term,
        prox=None if prox is None else moved_prox,
        gradient=None if gradient is None else lambda y: gradient(y + at),
    )
