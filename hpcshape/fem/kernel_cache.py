"""Where compiled kernels are kept, and who compiles them. Imports nothing heavy."""

import os
import socket
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from hpcshape.errors import RunError


def choose_cache_folder() -> None:
    """With HPCSHAPE_NODE_CACHE set, the node's own disk. Firedrake reads this on import.

    Each rank chooses for itself, since the first node's $TMPDIR may not exist on another.
    """
    if os.environ.get("HPCSHAPE_NODE_CACHE"):
        folder = os.environ.get("FIREDRAKE_CACHE_DIR") or str(_node_folder())
        # Loopy keeps its databases under the second, which many users point at a shared disk.
        os.environ.update(FIREDRAKE_CACHE_DIR=folder, XDG_CACHE_HOME=folder)


def _node_folder() -> Path:
    # Kernels are compiled for the node's own processor, and some sites share $TMPDIR.
    name = f"hpcshape-{os.getuid()}-{socket.gethostname()}"
    for parent in (tempfile.gettempdir(), "/tmp", "/var/tmp"):
        with suppress(OSError):
            folder = Path(parent, name)
            folder.mkdir(mode=0o700, exist_ok=True)
            if _is_fit_for_code(folder):
                return folder
    raise RunError(
        f"{socket.gethostname()} has no temporary folder from which compiled kernels can run; "
        "set FIREDRAKE_CACHE_DIR to a folder of your own"
    )


def _is_fit_for_code(folder: Path) -> bool:
    """Whether only this user can write there, and the file system lets programs run."""
    status = folder.lstat()
    is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    forbidden = os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)
    return is_own and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and not forbidden


def compile_on_each_rank() -> None:
    """A rank that misses a kernel compiles it alone.

    PyOP2 looks on disk rank by rank, and then compiles collectively. So it hangs when only some
    ranks miss: on a node with a cold cache, or when another group has just written the file.
    """
    from pyop2 import mpi

    mpi.compilation_comm = lambda _comm, _owner: mpi.MPI.COMM_SELF
