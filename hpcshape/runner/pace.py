"""How often to write a checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

_WORK_PER_SAVE = 100
_LONGEST_GAP = 60.0


class SavingPace:
    """After every iteration, unless saving would then take over 1% of the time."""

    def __init__(self) -> None:
        self._next, self._stage = 0.0, ""

    def is_due(self, stage: str) -> bool:
        """The first state of each stage is always saved."""
        is_new, self._stage = stage != self._stage, stage
        return is_new or monotonic() >= self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = monotonic()
        yield
        self._next = monotonic() + min(_WORK_PER_SAVE * (monotonic() - start), _LONGEST_GAP)
