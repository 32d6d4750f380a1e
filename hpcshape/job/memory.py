"""How much memory a job needs, roughly, and how much there is."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcshape.errors import InputError

_LIBRARIES = 330e6
_ON_EVERY_RANK = {2: 800, 3: 2500}
_SHARED_BY_A_GROUP = {2: 6400, 3: 17_000}
"""Bytes for each unknown, by dimension. Fitted to `benchmarks/layout.py`."""


def bytes_needed(unknowns: int, dimension: int, ranks_per_sample: int = 1) -> float:
    """On one rank, at its peak."""
    each = _ON_EVERY_RANK[dimension] + _SHARED_BY_A_GROUP[dimension] / ranks_per_sample
    return _LIBRARIES + each * unknowns


@dataclass(frozen=True)
class Room:
    """The memory of the first rank's machine, and the ranks that a run has."""

    size: float
    ranks: int

    @classmethod
    def here(cls, ranks: int) -> "Room":
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        with suppress(OSError, ValueError):
            size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
        return cls(size, ranks)

    def check(self, unknowns: int, dimension: int) -> None:
        """Refuses only what would not fit even with a machine for each rank."""
        needed = bytes_needed(unknowns, dimension, self.ranks)
        if needed > self.size:
            raise InputError(
                f"{unknowns:,} unknowns need about {needed / 1e9:.0f} GB on a rank, and this "
                f"machine has {self.size / 1e9:.0f} GB; use fewer cells, or ranks on more machines"
            )
