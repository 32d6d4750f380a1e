"""Where a rank's wall time goes."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

PHASES = ("assembly", "solves", "estimates", "reductions", "waiting", "transport", "saving")


class Stopwatch:
    """Adds up time by phase. A phase inside another counts towards the outer one."""

    def __init__(self) -> None:
        self._totals = dict.fromkeys(PHASES, 0.0)
        self._lap_start = perf_counter()
        self._is_timing = False

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        if self._is_timing:
            yield
            return
        self._is_timing, start = True, perf_counter()
        try:
            yield
        finally:
            self._is_timing = False
            self._totals[name] += perf_counter() - start

    def lap(self) -> dict[str, float]:
        """The seconds since the last lap, in all and by phase."""
        now = perf_counter()
        lap = {"seconds": now - self._lap_start}
        lap |= {f"seconds_{name}": total for name, total in self._totals.items()}
        self._lap_start, self._totals = now, dict.fromkeys(PHASES, 0.0)
        return lap
