"""``x[mask]`` for a mask that is not known yet. Nor is its length, so all the entries are kept."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..stand_ins import CannotCompile, is_demanded

UNKNOWN_LENGTH = (
    "makes an array whose length depends on the point. Keep all the entries, and choose among "
    "them with np.where."
)


class Selection(NDArrayOperatorsMixin):
    """Two stand-ins. The mask has the leading axes of the values."""

    def __init__(self, values: Any, mask: Any, *, is_places: bool = False) -> None:
        self.values, self.mask = values, mask
        self.is_places = is_places  # whether it is from np.nonzero, and so selects as its mask does

    def under(self, mask: Any) -> Any:
        """Its values, for use beside a selection by another mask. That has to be an equal one."""
        if mask.shape != self.mask.shape:
            self.refuse()
        if mask is not self.mask:
            is_demanded((mask == self.mask).all())
        return self.values

    def filled(self, value: Any) -> Any:
        """All the entries, with this value for those that are left out."""
        return np.where(widened(self.mask, self.values), self.values, value)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or ufunc.signature:
            self.refuse()
        values = ufunc(*(entries_of(each, self.mask, self.values.ndim) for each in inputs))
        if out is None:
            return Selection(values, self.mask)
        out.values, out.is_places = values, False
        return out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.clip, np.where) and not options:
            given = (entries_of(each, self.mask, self.values.ndim) for each in arguments)
            return Selection(function(*given), self.mask)
        if len(arguments) > 1 or options:
            self.refuse()
        if function in (np.sum, np.linalg.norm):
            return function(self.filled(0))
        if function in (np.max, np.min) and is_demanded(self.mask.any()):
            return function(self.filled(function(-self.values) * -1))
        return self.sum() / self.size if function is np.mean else self.refuse()

    def __getitem__(self, i: object) -> Any:
        if not isinstance(i, int):
            self.refuse()
        counts = self.mask.ravel().cumsum()
        is_there = counts > (i if i >= 0 else counts[-1] + i)
        is_demanded(counts[-1] > max(i, ~i))
        return self.values.reshape(-1, *self.values.shape[self.mask.ndim :])[is_there.argmax()]

    @property
    def size(self) -> Any:
        return np.count_nonzero(self.mask) * (self.values.size // self.mask.size)

    def sum(self) -> Any:
        return np.sum(self)

    def mean(self) -> Any:
        return np.mean(self)

    def max(self) -> Any:
        return np.max(self)

    def min(self) -> Any:
        return np.min(self)

    def refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise CannotCompile(UNKNOWN_LENGTH)

    __len__ = __iter__ = __bool__ = __array__ = __index__ = refuse
    shape = property(refuse)


def entries_of(value: Any, mask: Any, ndim: int) -> Any:
    """A number, or the values of a selection, to go entry by entry with one of so many axes."""
    if isinstance(value, Selection) and value.values.ndim == ndim:
        return value.under(mask)
    if isinstance(value, Selection) or np.ndim(value) > ndim - mask.ndim:
        raise CannotCompile(UNKNOWN_LENGTH)
    return value


def widened(mask: Any, values: Any) -> Any:
    """The mask, with an axis of length 1 for each that it lacks."""
    return mask.reshape(*mask.shape, *[1] * (values.ndim - mask.ndim))
