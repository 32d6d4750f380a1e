"""Runs Gmsh in a child process, where its crashes, signal handlers and threads reach no run."""

import json
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from time import monotonic

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError, print_progress

_QUIET_SECONDS = 5.0
_LOG = "log.txt"
_STAGE = re.compile(
    r"^Stage: (.*)"
    r"|^Info *: ((?:\[ *\d+%\] )?(?:Meshing (?:curve|surface) \d+|Meshing 3D|Optimizing))",
    re.MULTILINE,
)


class GmshError(InputError):
    """Gmsh works, but not on this part."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(
            f"Gmsh cannot mesh {path} ({cause}); "
            "repair the part and export it as a STEP solid, or try a smaller domain.cell_size"
        )
        self.cause = cause


@dataclass(frozen=True)
class Gmsh:
    path: Path
    """The user's file."""
    folder: Path

    def tell(self, stage: str) -> None:
        (self.folder / _LOG).write_text(f"Stage: {stage}\n", encoding="utf-8")

    def stage(self) -> str:
        """The last that this process, its child or Gmsh has named."""
        log = (self.folder / _LOG).read_text(encoding="utf-8", errors="replace")
        stages = _STAGE.findall(log) or [("starting Gmsh", "")]
        return str(stages[-1][0] or stages[-1][1].lower())

    def run(self, part: Path, seconds: float, **options: float) -> dict[str, Floats]:
        """The answer of `cad_mesher.py`, for a part in `folder`. That names the options."""
        if not find_spec("gmsh"):
            raise InputError(
                f"meshing {self.path} needs Gmsh, which is the extra `cad`; "
                "get it by pip install gmsh, or conda install -c conda-forge python-gmsh"
            )
        refusal = self.folder / "refusal.txt"
        refusal.unlink(missing_ok=True)
        # With -P, no module beside the program can stand in for Gmsh's.
        program = [sys.executable, "-P", Path(__file__).with_name("cad_mesher.py")]
        with (self.folder / _LOG).open("wb") as log:
            done = subprocess.run(
                [*map(str, [*program, part.name, round(seconds), json.dumps(options)])],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                start_new_session=True,  # A signal that asks the run to stop is not for Gmsh.
            )
        if refusal.exists():
            cause = " ".join(refusal.read_text(encoding="utf-8").split())[:300]
        elif done.returncode == -signal.SIGALRM:
            cause = f"it had not finished after {seconds:.0f} s"
        elif done.returncode == -signal.SIGPROF:
            cause = "it took too long"
        elif done.returncode < 0:
            cause = f"it ended with {signal.strsignal(-done.returncode)}"
        elif done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2][:300]
            raise InputError(
                f"meshing {self.path} needs Gmsh, which does not start ({cause}). On Debian or "
                "Ubuntu, its libraries come with apt-get install libglu1-mesa libgl1 libxcursor1 "
                "libxft2 libxinerama1 libgomp1"
            )
        else:
            with np.load(self.folder / "answer.npz") as answer:
                return dict(answer)
        raise GmshError(self.path, cause)


@contextmanager
def gmsh_for(path: Path) -> Iterator[Gmsh]:
    """Until the block ends, a line says now and then how far the meshing has come."""
    with TemporaryDirectory(prefix="hpcshape-") as folder:
        gmsh, is_done = Gmsh(path, Path(folder)), Event()
        gmsh.tell("reading it")
        reporter = Thread(target=_report, args=(gmsh, is_done), daemon=True)
        reporter.start()
        try:
            yield gmsh
        finally:
            is_done.set()
            reporter.join()


def _report(gmsh: Gmsh, is_done: Event) -> None:
    start = monotonic()
    while not is_done.wait(max(_QUIET_SECONDS, min((monotonic() - start) / 4, 60))):
        with suppress(OSError):
            seconds = monotonic() - start
            print_progress(f"meshing {gmsh.path.name}, {seconds:.0f} s so far: {gmsh.stage()}")
