"""The ranks of a run, split into groups that each solve their own samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import perf_counter, sleep
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import RunError
from hpcshape.timing import Stopwatch

T = TypeVar("T")
_SPIN_SECONDS = 0.003
_SECONDS_BETWEEN_AGREEMENTS = 0.5


class Stopped(Exception):  # noqa: N818 - a request that was granted, not an error
    """Raised on all ranks at once, when any of them was asked to stop."""


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run the action on the first rank. All ranks get its result, or its `RunError`."""
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = action()
        except RunError as error:
            failure = error
    if comm.size > 1:
        wait_for_all(comm)
        sent = comm.bcast((result, failure))
        result, failure = sent if comm.rank else (result, failure)
    if failure:
        failure.is_known_to_all = True
        raise failure
    return result  # type: ignore[return-value]


def wait_for_all(comm: MPI.Comm) -> None:
    """A barrier that sleeps through long waits, and so leaves a shared core to a rank with work."""
    request, start = comm.Ibarrier(), perf_counter()
    while not request.Test():
        waited = perf_counter() - start
        if waited > _SPIN_SECONDS:
            sleep(min(waited / 100, _SPIN_SECONDS))


def add_up(comm: MPI.Comm, part: Floats) -> Floats:
    """The sum of every rank's part, on every rank."""
    if comm.size == 1:
        return part
    total = np.array(part, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def highest(comm: MPI.Comm, values: Floats, places: Indices) -> tuple[Floats, Indices]:
    """The ranks' largest of each value, and the last of the places that they give for it."""
    peaks = values.copy()
    comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
    places = np.where(values < peaks, -1, places)
    comm.Allreduce(MPI.IN_PLACE, places, MPI.MAX)
    return peaks, places


@dataclass(frozen=True)
class Team:
    """`group` is this rank's subcommunicator; `peers` joins its like in all the groups."""

    world: MPI.Intracomm
    group: MPI.Comm
    peers: MPI.Comm
    wants_to_stop: Callable[[], bool]
    clock: Stopwatch = field(default_factory=Stopwatch)

    @classmethod
    def split(
        cls,
        world: MPI.Intracomm,
        ranks_per_sample: int,
        wants_to_stop: Callable[[], bool] = lambda: False,
    ) -> "Team":
        group, member = divmod(world.rank, ranks_per_sample)
        return cls(world, world.Split(group, member), world.Split(member, group), wants_to_stop)

    @property
    def groups(self) -> int:
        return self.peers.size

    @property
    def is_root(self) -> bool:
        return self.world.rank == 0

    @property
    def leads(self) -> bool:
        """Whether this rank is in the group that does the work which no sample owns."""
        return self.peers.rank == 0

    def on_root(self, action: Callable[[], T]) -> T:
        return on_root(self.world, action)

    def on_lead(self, action: Callable[[], T]) -> T:
        """Run a collective action in the leading group. Each rank gets its peer's result there."""
        result = action() if self.leads else None
        return on_root(self.peers, lambda: result)  # type: ignore[return-value]

    def stop_if_asked(self) -> None:
        with self.clock.phase("waiting"):
            wait_for_all(self.world)
            if self.world.allreduce(self.wants_to_stop(), MPI.LOR):
                raise Stopped

    def over_groups(self, part: Floats) -> Floats:
        """The sum over this rank's peers, with the wait for the slowest timed apart from it."""
        if self.groups == 1:
            return part
        with self.clock.phase("waiting"):
            wait_for_all(self.peers)
        with self.clock.phase("reductions"):
            return add_up(self.peers, part)

    def share_of(self, count: int) -> range:
        """The samples that this group solves."""
        return range(self.peers.rank, count, self.groups)

    def work_through(self, count: int) -> Iterator[int]:
        """This group's samples. Between rounds all ranks agree on whether to stop."""
        start, due = perf_counter(), 1
        for done, first in enumerate(range(0, count, self.groups)):
            if done == due:
                self.stop_if_asked()
                # Each agreement waits for the slowest rank, so quick rounds share one.
                each = self.world.allreduce(perf_counter() - start, MPI.MAX) / done
                due += max(int(_SECONDS_BETWEEN_AGREEMENTS / each), 1)
            if first + self.peers.rank < count:
                yield first + self.peers.rank

    def in_blocks(self, count: int, size: int) -> Iterator[slice]:
        """Slices of this group's `share_of(count)`. Between them all ranks agree on stopping."""
        own, rounds = len(self.share_of(count)), -(-count // (size * self.groups))
        for place in self.work_through(rounds * self.groups):
            if (first := place // self.groups * size) < own:
                yield slice(first, first + size)
