"""The Dask workers of a campaign. Dask schedules whole runs, and MPI works inside each."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from hpcshape.cluster.batch_system import BatchSystem
from hpcshape.cluster.batch_workers import BatchJobs
from hpcshape.cluster.dask_cluster import SLOT, batch_cluster, local_cluster, submit_program
from hpcshape.cluster.directives import Request
from hpcshape.cluster.launch import stop_attempts
from hpcshape.cluster.site import site_environment, where_to_submit
from hpcshape.cluster.sizing import RunMemory, local_workers
from hpcshape.cluster.sweep_file import Cluster
from hpcshape.errors import InputError

_DEFAULT_BATCH_WORKERS = 4


@dataclass(frozen=True)
class Workers:
    client: Any
    tend: Callable[[int], None] = lambda unfinished: None
    """Keeps as many workers as the unfinished runs can use."""

    def submit(self, function: Callable[..., int], *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, resources=SLOT, pure=False)


def open_workers(
    settings: Cluster, folder: Path, memory: RunMemory, wants_to_stop: Callable[[], bool]
) -> AbstractContextManager[Workers]:
    # Dask reports each lost worker with a traceback, and here that is an ordinary event.
    logging.disable(logging.ERROR)
    if settings.scheduler == "local":
        return _threads(local_workers(settings, memory))
    request = Request.of(settings, memory.request)
    return _batch_jobs(settings, request, folder.absolute() / "workers", wants_to_stop)


@contextmanager
def _threads(number: int) -> Iterator[Workers]:
    with local_cluster(number) as cluster, Client(cluster, set_as_default=False) as client:
        try:
            yield Workers(client)
        finally:
            stop_attempts()


@contextmanager
def _batch_jobs(
    settings: Cluster, request: Request, folder: Path, wants_to_stop: Callable[[], bool]
) -> Iterator[Workers]:
    if not shutil.which(program := submit_program(settings.scheduler)):
        raise InputError(
            f"cluster.scheduler is {settings.scheduler}, but there is no {program} here; "
            f"{where_to_submit()}, or --scheduler local"
        )
    os.environ.update(site_environment())
    system = BatchSystem(settings.scheduler, wants_to_stop)
    most = settings.workers or _DEFAULT_BATCH_WORKERS
    with (
        batch_cluster(settings.scheduler, request, folder) as cluster,
        Client(cluster, set_as_default=False) as client,
        closing(BatchJobs(client, system, most, folder)) as jobs,
    ):
        yield Workers(client, jobs.tend)
