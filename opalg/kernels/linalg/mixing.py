"""Anderson mixing of a fixed-point iteration, regularised and safeguarded."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from ...arrays import EPSILON, Array, real_vector, rounding, squared_norm
from ...errors import NotFiniteError
from .ring import Ring, bordered


@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Trial:
    """One evaluation of a fixed-point map T at a state s."""

    found: Any  # whatever the caller wants to keep of it
    image: Array  # T s
    move: Array  # T s − s
    length: float  # of the move
    size: float  # of what is rounded in the image
    merit: float = 0.0  # a function that plain steps lower, if there is one
    doubt: float = 0.0  # the rounding in it
    gain: float = 1.0  # by which the move understates the error

    def improves(self, other: "Trial") -> bool:
        """By the merit, or where that cannot tell, by the length of the move."""
        if abs(self.merit - other.merit) > other.doubt:
            return self.merit < other.merit
        return self.length < other.length


def mixed(evaluate: Callable[[Array], Trial], state: Array, memory: int) -> Iterator[Trial]:
    """The trial that stands after each evaluation: the same again, if the new one was rejected.

    ``memory=0`` is the plain iteration.
    """
    now = evaluate(state)
    secants = _Secants(memory, real_vector(now.move))
    while True:
        yield now
        mixing = secants.moves.count > 0 and now.length > rounding(now.image, now.size)
        try:
            trial = evaluate(now.image - secants.correction(now.move) if mixing else now.image)
        except NotFiniteError:
            if not mixing:
                raise
            trial = now
        if mixing and not trial.improves(now):
            secants.clear()
            continue
        if memory:
            secants.add(real_vector(trial.image - now.image), real_vector(trial.move - now.move))
        now = trial


class _Secants:
    """The last differences of images and of moves, each pair scaled to unit length."""

    def __init__(self, memory: int, like: Array) -> None:
        self.images, self.moves = Ring(memory, like), Ring(memory, like)
        self.gram: Array = np.zeros((0, 0))
        # The ridge bounds a step where the moves barely change, as on a plateau.
        self.ridge = EPSILON[like.dtype.char] ** 0.8

    def clear(self) -> None:
        self.images.clear()
        self.moves.clear()

    def add(self, image: Array, move: Array) -> None:
        length = math.sqrt(squared_norm(image) + squared_norm(move))
        if not 0 < length < math.inf:
            return
        if move.size != self.moves.store.shape[1]:  # a real point has turned complex
            self.images, self.moves = (Ring(self.moves.capacity, move) for _ in range(2))
        place, _ = self.moves.claim(), self.images.claim()
        np.multiply(image, 1 / length, out=self.images.store[place])
        row = self.moves.products(np.multiply(move, 1 / length, out=self.moves.store[place]))
        self.gram = bordered(self.gram, place, row)
        self.gram[place, place] += self.ridge

    def correction(self, move: Array) -> Array:
        """ΔT c, for the c that minimises ‖move − ΔF c‖² + ridge ‖c‖²."""
        count = self.moves.count
        c = np.linalg.solve(self.gram[:count, :count], self.moves.products(real_vector(move)))
        change = self.images.combination(c.astype(self.images.store.dtype, copy=False))
        return change.view(move.dtype).reshape(move.shape)
