"""How often to write a checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

_WORK_PER_SAVE = 30
_LONGEST_GAP = 60.0


class SavingPace:
    """After every iteration, unless saving would then take over 3% of the time."""

    def __init__(self) -> None:
        self._next = 0.0

    def is_due(self) -> bool:
        return monotonic() >= self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = monotonic()
        yield
        self._next = monotonic() + min(_WORK_PER_SAVE * (monotonic() - start), _LONGEST_GAP)
