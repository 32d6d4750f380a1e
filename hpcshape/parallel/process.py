"""What a process sets up before it loads any numerical library. Imports nothing heavy."""

import os
import re
import signal
from contextlib import suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from time import monotonic
from types import FrameType

from hpcshape.errors import RunError

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_TRANSPORTS = "OMPI_MCA_btl"
_SAVING_SECONDS = 2.0
FIREDRAKE_RELEASE = "2026.10"
"""The one whose way of compiling `fem/kernel_cache.py` changes. Without that, ranks can hang."""


def use_one_thread() -> None:
    """The ranks already fill the cores, and CHOLMOD's own threads triple its time."""
    for name in ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def require_solvers() -> None:
    if missing := [name for name in ("firedrake", "petsc4py", "mpi4py") if not find_spec(name)]:
        raise RunError(
            f"this command needs Firedrake, and this Python has no {missing[0]}. "
            "Run scripts/install in a clone of hpcshape, or see "
            "https://www.firedrakeproject.org/install.html"
        )
    with suppress(PackageNotFoundError):
        if not re.match(rf"{re.escape(FIREDRAKE_RELEASE)}\b", found := version("firedrake")):
            raise RunError(
                f"this command needs Firedrake {FIREDRAKE_RELEASE}, and this Python has {found}. "
                "Run scripts/install in a clone of hpcshape, which builds that release beside yours"
            )


def start_mpi() -> None:
    """Open MPI would look for a fabric for a second, which ranks on one machine do not need."""
    ranks, here = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("SIZE", "LOCAL_SIZE"))
    is_local = ranks == here if ranks else launcher_rank() is None
    if is_spared := is_local and _TRANSPORTS not in os.environ:
        os.environ[_TRANSPORTS] = "self,vader"  # Shared memory, in any release.
    import_module("mpi4py.MPI")
    if is_spared:  # A program that this one starts may span machines.
        del os.environ[_TRANSPORTS]


def launcher_rank() -> int | None:
    """This process's rank, if an MPI launcher started it."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


class StopRequest:
    """Whether a signal, or the clock, asks this rank to stop. Ranks agree on it elsewhere."""

    def __init__(self, wall_time: float | None = None) -> None:
        self._wall_time = wall_time
        self._signalled = False
        self._start = monotonic()
        self._last_asked: float | None = None
        self._longest_gap = 0.0

    def listen(self) -> None:
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)

    def __call__(self) -> bool:
        if self._wall_time is None:
            return self._signalled
        now = monotonic()
        self._longest_gap = max(self._longest_gap, now - (self._last_asked or now))
        self._last_asked = now
        # Stop while there is still time to reach the next chance of stopping, and to save.
        margin = min(1.5 * self._longest_gap + _SAVING_SECONDS, self._wall_time / 4)
        return self._signalled or now - self._start + margin >= self._wall_time

    def _note(self, _number: int, _frame: FrameType | None) -> None:
        self._signalled = True
