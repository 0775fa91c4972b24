"""How many steps compiled code may take at a time. Until it returns, nothing else is heard."""

_SECONDS = 0.2  # a leap may be made twice, and all should be heard well within a second
_FIRST = 4  # steps, while their time is not known
_GROWTH = 4  # a loop may have ended early, so a short time does not show that steps are quick


class Pace:
    """It learns from the time that each call takes."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.steps = _FIRST  # that the next call may take

    def note(self, taken: int, seconds: float) -> None:
        """A call has taken so many steps."""
        fitting = max(taken, 1) * _SECONDS / max(seconds, 1e-9)
        self.steps = int(max(2, min(fitting, _GROWTH * self.steps, self.most)))
