"""The shortest step that satisfies a few linear inequalities."""

import numpy as np

from ...arrays import Array

_DEPENDENT = 1e-13  # the squared sine below which a normal lies in the span of the others


def multipliers(gram: Array, gaps: Array, guess: Array) -> tuple[Array, bool]:
    """λ ≥ 0 such that s = Σ λᵢ nᵢ is the shortest step with ⟨s, nᵢ⟩ ≥ gapsᵢ for every i.

    ``gram`` is that of the unit normals, and ``guess`` lists independent constraints that are
    probably active. The flag is false if the inequalities contradict each other, and then
    Σ λᵢ nᵢ is about 0. The method is the dual active-set method of Goldfarb and Idnani.
    """
    weights, active = np.zeros(len(gaps)), guess
    while active.size:  # the start must have non-negative multipliers
        trial = _solve(gram, active, gaps[active])
        if (trial > 0).all():
            weights[active] = trial
            break
        active = active[trial > 0]
    for _ in range(10 * len(gaps) + 10):
        misses = gaps - gram @ weights
        misses[active] = 0
        j = int(misses.argmax())
        if misses[j] <= 1e-13 * (gaps.max() + weights.sum()):
            break
        miss = misses[j]
        while True:  # raise λⱼ, releasing each constraint whose multiplier reaches 0
            along = _solve(gram, active, gram[active, j])
            curvature = gram[j, j] - along @ gram[active, j]
            full = miss / curvature if curvature > _DEPENDENT else np.inf
            limits = np.full(len(active), np.inf)
            np.divide(weights[active], along, out=limits, where=along > _DEPENDENT)
            length = min(full, limits.min(initial=np.inf))
            if length == np.inf:
                ray = np.zeros(len(gaps))
                ray[active], ray[j] = np.maximum(-along, 0), 1
                return ray, False
            weights[active] = np.maximum(weights[active] - length * along, 0)
            weights[j] += length
            if length == full:
                active = np.append(active, j)
                break
            miss -= length * curvature
            weights[active[limits.argmin()]] = 0
            active = np.delete(active, limits.argmin())
    return weights, True


def _solve(gram: Array, active: Array, right: Array) -> Array:
    if len(active) <= 1:
        return right
    block = gram[active[:, None], active]
    try:
        return np.linalg.solve(block, right)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(block, right, rcond=None)[0])
