"""One attempt at one run, as a Dask worker makes it. A worker must never start MPI itself."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from hpcshape.errors import EXIT_STOPPED
from hpcshape.shipped import shipped_folder
from hpcshape.store.lock import is_locked

LOG = "run.log"
_LOCK_WAIT_SECONDS = 300
# Open MPI would bind runs that share a machine to the same cores. Version 5 renamed the setting.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}

_running: list[subprocess.Popen[bytes]] = []
_stopping = threading.Event()


def attempt(job: Path, settings: list[str], folder: Path, ranks: int, home: Path) -> int:
    """The exit status of the run, which goes on from its checkpoint if it has one."""
    # The run of a lost worker may still be saving.
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while is_locked(folder) and time.monotonic() < deadline:
        time.sleep(0.5)
    command = [*_run_command(ranks), str(job), f"--out={folder}"]
    command += [f"--set={setting}" for setting in settings]
    # The run stops and saves when its worker dies, rather than going on as an orphan.
    tether = ["setpriv", "--pdeathsig", "USR1"] if shutil.which("setpriv") else []
    environment = {**_UNBOUND, **os.environ}
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOG).open("ab") as log:
        if _stopping.is_set():
            return EXIT_STOPPED
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        process = subprocess.Popen(tether + command, cwd=home, env=environment, **streams)
    _running.append(process)
    return process.wait()


def stop_attempts() -> None:
    """Has the runs that this process started save and stop, and starts no more."""
    _stopping.set()
    for process in _running:
        process.send_signal(signal.SIGUSR1)
    for process in _running:
        process.wait()


def _run_command(ranks: int) -> list[str]:
    """The shell chooses the Python and the launcher, as it does for a batch script."""
    script = 'default_python=$1 && source "$2" && become_ranks "${@:3}"'
    functions = str(shipped_folder("slurm") / "ranks.sh")
    return ["bash", "-c", script, "hpcshape", sys.executable, functions, str(ranks)]
