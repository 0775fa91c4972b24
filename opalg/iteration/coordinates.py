"""A change of variables, x = origin + units · y: to shed a far origin, or to even out columns."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..arrays import Array
from .state import IterationState


class Coordinates(NamedTuple):
    """None stands for the origin 0, and for units of 1."""

    origin: Array | None = None
    units: Array | None = None

    @property
    def are_plain(self) -> bool:
        """Whether y is x."""
        return self.origin is None and self.units is None

    def there(self, x: Array) -> Array:
        """y."""
        y = x if self.origin is None else x - self.origin
        return y if self.units is None else y / self.units

    def back(self, y: Array) -> Array:
        """x."""
        x = y if self.units is None else y * self.units
        return x if self.origin is None else self.origin + x

    def shown(self, state: IterationState) -> IterationState:
        """The state of a run in y, which now shows x to whoever asks for its point."""
        if not self.are_plain:
            state.view = partial(self._seen, state.x, state.view)
        return state

    def _seen(self, y: Array, view: Callable[[], Array] | None) -> Array:
        return self.back(y if view is None else view())
