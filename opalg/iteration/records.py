"""The history of a run. That of a long compiled run is put together only if it is asked for."""

import numpy as np

from ..arrays import Array
from .result import GuardEvent, History
from .state import GUARDS, Stretch


class Records:
    """A row for each state that was seen, and the stretches between them."""

    def __init__(self) -> None:
        self.rows: list[tuple[float, ...]] = []  # the columns of a ``Stretch``, and the time
        self.stretches: list[tuple[int, Stretch]] = []  # each with the row that follows it
        self.events: list[GuardEvent | tuple[int, Array]] = []  # a stretch's are by its first k
        self.event_count = 0

    def note_event(self, event: GuardEvent) -> None:
        """That of a state that was seen."""
        self.events.append(event)
        self.event_count += 1

    def note_stretch(self, first: int, stretch: Stretch) -> None:
        """Call it before the next row is added."""
        self.stretches.append((len(self.rows), stretch))
        if stretch.guards is not None and (count := int(np.count_nonzero(stretch.guards))):
            self.events.append((first, stretch.guards))
            self.event_count += count

    def last_event(self) -> GuardEvent:
        """There has to be one."""
        return _spelt_out(self.events[-1], slice(-1, None))[0]

    def guard(self) -> list[GuardEvent]:
        """Each time that the guard stepped in."""
        return [event for each in self.events for event in _spelt_out(each, slice(None))]

    def history(self, began: float) -> History:
        """The steps of a stretch share its time evenly."""
        seen, pieces, done = np.array(self.rows).T, list[Array](), 0
        for row, stretch in self.stretches:
            if row == len(self.rows):  # an interrupt came before its row
                break
            times = np.linspace(seen[-1, row - 1], seen[-1, row], stretch.steps + 2)[1:-1]
            pieces += [seen[:, done:row], np.array(np.broadcast_arrays(*stretch.columns, times))]
            done = row
        table = np.concatenate([*pieces, seen[:, done:]], axis=1)
        residual, step_size, bound, spent, time = np.ascontiguousarray(table)
        return History(residual, step_size, bound, spent.cumsum(dtype=int), time - began)


def _spelt_out(events: GuardEvent | tuple[int, Array], chosen: slice) -> list[GuardEvent]:
    if isinstance(events, GuardEvent):
        return [events]
    first, codes = events
    found = ((i, GUARDS[int(codes[i])]) for i in np.flatnonzero(codes)[chosen].tolist())
    return [GuardEvent(first + i, guard.value) for i, guard in found if guard]
