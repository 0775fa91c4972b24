"""The search for linear parts in the plane on which a method does not converge.

Three numbers from 0 to 1 choose each part's matrix, and every choice is in the part's class. The
same formulae serve a batch in floating point, and one instance in fractions.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...schemes.exact import ONE, Vector
from ...schemes.model import ZERO, Kind, Model, Role
from ..trusted import stability

MOST_COPIES = 12  # beyond this the search and its exact test take many seconds
_BATCH = 300
_ROUNDS = 24  # each searches about the best so far, and more closely
_BEYOND = 0.4  # choices are drawn from so far outside [0, 1], as the worst tend to be at the ends
_AT_ONE = 1e-6  # a double eigenvalue at 1 is computed no more closely than this
_NEARLY = -1e-9  # an instance with a higher score is worth the exact test
_PLAIN = 0.1  # with a higher one it grows fast enough for anyone to see
_GRID = 10_000  # choices are rounded to multiples of its inverse


class Instance(NamedTuple):
    """The choices for each operator by its number, and a start that fails: a row for each copy."""

    choices: dict[int, Array]
    start: Array
    radius: float  # the spectral radius of a step


def rotation(t: Array) -> Array:
    """By up to a right angle either way, with rational entries."""
    s = 2 * t - 1
    cos, sin = (1 - s * s) / (1 + s * s), 2 * s / (1 + s * s)
    return np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)


def eigenvalues(role: Role, t: Array) -> Array:
    """Of a function's Hessian, or of its prox. A set is a subspace."""
    like = _like(t)
    if role.indicator:
        return np.asarray((2 * t[..., :2] > 1) + 0 * t[..., :2])
    low, high, step = role.strong, role.lipschitz, role.step or ONE
    if role.kind is Kind.RESOLVENT:
        low, high = ZERO if high is None else 1 / (1 + step * high), 1 / (1 + step * low)
    return np.asarray(like(low) + like((high or 0) - low) * t[..., :2])


def matrix(role: Role, t: Array) -> Array:
    """That of a call, for the choices in the last axis of t. Of an adjoint, that of the map."""
    like, turn, identity = _like(t), rotation(t[..., 2]), np.eye(2, dtype=int)
    if role.is_linear:
        return np.asarray(like(role.lipschitz) * turn * (2 * t[..., None, :2] - 1))
    if role.function:
        return np.asarray(turn * eigenvalues(role, t)[..., None, :] @ turn.swapaxes(-1, -2))
    length = t[..., :1, None]
    if role.kind is Kind.FORWARD and not role.cocoercive:
        spare = (role.lipschitz or 0) - role.strong
        return np.asarray(like(role.strong) * identity + like(spare) * length * turn)
    low, high = _diameter(role)
    centre, radius = (low + high) / 2, (high - low) / 2
    return np.asarray(like(centre) * identity + like(radius) * length * (turn @ turn))


def _diameter(role: Role) -> tuple[Fraction, Fraction]:
    """That of a disc of complex numbers, each of which is a part of this class."""
    beta, step = role.cocoercive, role.step or ONE
    if role.kind is Kind.FORWARD:
        return role.strong, 1 / beta
    low = 1 - 2 * role.alpha
    if role.lipschitz is not None:
        low = max(low, 1 / (1 + step * role.lipschitz))
    return low, 1 / (1 + step * role.strong)


def _like(t: Array) -> Any:
    return Fraction if t.dtype == object else float


def _step(model: Model, choices: Array) -> Array:
    """The matrices of one step, for choices with the axes: instance, operator, choice."""
    like, n, places = _like(choices), 2 * model.scheme.copies, _places(model)
    copies = np.eye(n, dtype=int).astype(choices.dtype).reshape(-1, 1, 2, n)
    v, zero = list(copies), np.zeros((len(choices), 2, n), choices.dtype)

    def point(row: Vector) -> Any:
        return sum((like(c) * v[j] for j, c in row.items()), zero)

    for row, role, number in zip(model.scheme.arguments, model.roles, model.numbers, strict=True):
        M = matrix(role, choices[:, places[number]])
        v.append((M.swapaxes(-1, -2) if role.kind is Kind.ADJOINT else M) @ point(row))
    return np.concatenate(list(map(point, model.scheme.image)), axis=1)


def _places(model: Model) -> dict[int, int]:
    return {number: i for i, number in enumerate(dict.fromkeys(model.numbers))}


def _scores(model: Model, choices: Array) -> Array:
    """The worst |λ|² − 1. Where negative it is divided by |λ − 1|², or λ = 1 would attract."""
    with np.errstate(all="ignore"):
        values = np.linalg.eigvals(np.nan_to_num(_step(model, choices)))
        excess, distance = np.abs(values) ** 2 - 1, np.abs(values - 1)
        scores = np.where(excess > 0, excess, excess / distance**2)
    return np.asarray(np.where(distance > _AT_ONE, scores, -np.inf).max(axis=1))


def _searched(model: Model) -> Iterator[tuple[float, Array]]:
    """The best score and choices after each round."""
    rng, shape = np.random.default_rng(0), (_BATCH, len(_places(model)), 3)
    kept = np.empty((0, *shape[1:]))
    for spread in np.geomspace(1, 0.01, _ROUNDS):
        tried = rng.uniform(-_BEYOND, 1 + _BEYOND, shape)
        if len(kept):
            near = kept[rng.integers(len(kept), size=_BATCH)]
            tried = near + spread * rng.normal(size=shape) * (rng.random(shape) < 1 / 2)
        tried = np.concatenate([kept, tried.clip(0, 1)])
        scores = _scores(model, tried)
        best = np.argsort(-scores, kind="stable")[: _BATCH // 20]
        kept = tried[best]
        yield float(scores[best[0]]), kept[0]


def _simplified(model: Model, choices: Array, enough: float) -> Array:
    """Each choice in turn is given the simplest value that keeps the score high enough."""
    for place in np.ndindex(choices.shape):
        values = [1 / 2, 1, 0, *(np.round(choices[place], digits) for digits in (1, 2, 4))]
        tried = np.repeat(choices[None], len(values), axis=0)
        tried[(slice(None), *place)] = values
        choices = next(iter(tried[_scores(model, tried) > enough]), choices)
    return choices


def refuted(model: Model, *, thoroughly: bool, repeats: int = 1) -> Instance | None:
    """An instance that fails the exact test, from a start whose copies come ``repeats`` times."""
    if model.scheme.copies > MOST_COPIES:
        return None
    rounds = _searched(model)
    score, best = next(rounds)
    if thoroughly and score < _PLAIN:
        *_, (score, best) = rounds
    candidates = []
    if score > _NEARLY:
        candidates.append(_simplified(model, best, score / 2 if score > -_NEARLY else _NEARLY))
    if thoroughly:  # growth may be too slow for floating point to see
        candidates += [np.full(best.shape, end) for end in (0, 1)]
    entries = np.arange(2 * model.scheme.copies // repeats)
    start = np.tile((-1) ** (entries // 2) * (1 + entries**2 % 7), repeats)
    for candidate in candidates:
        choices = np.rint(candidate * _GRID).astype(int).astype(object) * Fraction(1, _GRID)
        M = _step(model, choices[None])[0]
        rows = [{j: Fraction(c) for j, c in enumerate(row) if c} for row in M]
        if not stability.converges(rows, dict(enumerate(map(Fraction, start.tolist())))):
            radius = float(np.abs(np.linalg.eigvals(M.astype(float))).max())
            by_number = {n: choices[i].astype(float) for n, i in _places(model).items()}
            return Instance(by_number, start.reshape(-1, 2).astype(float), radius)
    return None
