"""The Dask workers of a campaign. Dask schedules whole runs, and MPI works inside each."""

import getpass
import logging
import os
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask_jobqueue
from distributed import Client, LocalCluster

from hpcshape.cluster.launch import stop_attempts
from hpcshape.cluster.site import shell_prologue, site_environment
from hpcshape.cluster.sweep_file import Cluster
from hpcshape.errors import InputError, RunError

_SLOT = {"run": 1}
"""Each worker has one of this resource, and each run needs it."""

_BATCH_SYSTEMS = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "lsf": dask_jobqueue.LSFCluster,
    "sge": dask_jobqueue.SGECluster,
    "oar": dask_jobqueue.OARCluster,
    "moab": dask_jobqueue.MoabCluster,
    "htcondor": dask_jobqueue.HTCondorCluster,
}
_DEFAULT_BATCH_WORKERS = 4
_MAX_STILLBORN = 5


class Workers:
    """Threads of this process, which need no tending."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def submit(self, function: Callable[..., int], *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, resources=_SLOT, pure=False)

    def tend(self, unfinished: int) -> None:
        """Keeps as many workers as the unfinished runs can use."""


class BatchWorkers(Workers):
    """Batch jobs. dask-jobqueue does not replace one that is cancelled or runs out of time."""

    def __init__(self, client: Any, settings: Cluster, logs: Path) -> None:
        super().__init__(client)
        self._settings, self._logs = settings, logs
        self._seen: set[str] = set()
        self._stillborn = 0

    def tend(self, unfinished: int) -> None:
        cluster = self.client.cluster
        jobs = {name: job.job_id for name, job in dict(cluster.workers).items() if job.job_id}
        busy = self.client.run_on_scheduler(_busy_by_name)
        if set(busy) - self._seen:
            self._seen, self._stillborn = self._seen | set(busy), 0
        queued = self._queued_jobs() if set(jobs) - self._seen else None
        stillborn = [
            name
            for name, number in jobs.items()
            if name not in self._seen and queued is not None and number not in queued
        ]
        self._stillborn += len(stillborn)
        if self._stillborn >= _MAX_STILLBORN and not busy:
            raise RunError(f"the workers end before they connect; see their logs in {self._logs}")
        lost = stillborn + [name for name in cluster.worker_spec if name in self._seen - set(busy)]
        wanted = min(self._settings.workers or _DEFAULT_BATCH_WORKERS, unfinished)
        living = [name for name in cluster.worker_spec if name not in lost]
        spare = sorted((name for name in living if not busy.get(name)), key=busy.__contains__)
        cluster.sync(cluster.scale_down, lost + spare[: max(len(living) - wanted, 0)])
        cluster.scale(jobs=max(wanted, len(cluster.worker_spec)))
        try:
            cluster.sync(cluster._correct_state)
        except RuntimeError as error:
            raise RunError(f"the batch system refused a worker: {error}") from None

    def _queued_jobs(self) -> list[str] | None:
        if self._settings.scheduler != "slurm":
            return None
        command = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
        answer = subprocess.run(command, capture_output=True, text=True)
        return None if answer.returncode else answer.stdout.split()


def _busy_by_name(dask_scheduler: Any) -> dict[str, bool]:
    return {worker.name: bool(worker.processing) for worker in dask_scheduler.workers.values()}


@contextmanager
def open_workers(settings: Cluster, folder: Path) -> Iterator[Workers]:
    # Dask reports each lost worker with a traceback, and here that is an ordinary event.
    logging.disable(logging.ERROR)
    if settings.scheduler == "local":
        cluster = LocalCluster(
            n_workers=settings.workers or max((os.cpu_count() or 1) // settings.ranks, 1),
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tls://",
            security=True,
            worker_dashboard_address="127.0.0.1:0",
            dashboard_address="127.0.0.1:0",
            resources=_SLOT,
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            try:
                yield Workers(client)
            finally:
                stop_attempts()
        return
    logs = folder.absolute() / "workers"
    with _batch_cluster(settings, logs) as cluster, Client(cluster, set_as_default=False) as client:
        yield BatchWorkers(client, settings, logs)


def batch_options(settings: Cluster, logs: Path) -> dict[str, Any]:
    """The arguments of the dask-jobqueue cluster. The user's lists add to ours."""
    keys = Path.home() / ".cache" / "hpcshape"
    options: dict[str, Any] = {
        "cores": settings.ranks,
        "processes": 1,
        "memory": f"{2 * settings.ranks}GB",
        "job_name": "hpcshape-worker",
        "nanny": False,
        "shebang": "#!/usr/bin/env bash",
        "python": f"exec {shlex.quote(sys.executable)}",
        "worker_extra_args": ["--resources", "run=1", "--no-dashboard"],
        "job_script_prologue": [
            f"exec >>{shlex.quote(str(logs))}/$HOSTNAME-$$.log 2>&1",
            *shell_prologue(),
            "prepare",
        ],
        # Other users of the cluster can reach the scheduler's port, so it demands a certificate.
        "security": True,
        "shared_temp_directory": str(keys),
        "scheduler_options": {"dashboard_address": "127.0.0.1:0"},
    }
    if "interface" not in settings.options:
        options["scheduler_options"]["host"] = socket.gethostname()
    if settings.scheduler == "htcondor":
        options["disk"] = "1GB"
    else:
        options["walltime"] = settings.walltime
    if settings.scheduler == "slurm":
        options |= {
            "cores": 1,
            "job_directives_skip": ["-n 1", *([] if "memory" in settings.options else ["--mem"])],
            "job_extra_directives": [f"--ntasks={settings.ranks}", "--no-requeue", "-o /dev/null"],
        }
    for key, value in settings.options.items():
        ours = options.get(key)
        if isinstance(ours, list) and isinstance(value, list):
            value = ours + value
        options[key] = ours | value if isinstance(ours, dict) and isinstance(value, dict) else value
    return options


def _batch_cluster(settings: Cluster, logs: Path) -> Any:
    kind = _BATCH_SYSTEMS[settings.scheduler]
    command = kind.job_cls.submit_command.split()[0]
    if not shutil.which(command):
        raise InputError(
            f"cluster.scheduler is {settings.scheduler}, but there is no {command} here; "
            "use a login node, or --scheduler local"
        )
    os.environ.update(site_environment())
    options = batch_options(settings, logs)
    for needed in (logs, Path(options["shared_temp_directory"])):
        needed.mkdir(parents=True, exist_ok=True)
    try:
        return kind(**options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cluster.options: dask-jobqueue does not accept them: {error}") from None
