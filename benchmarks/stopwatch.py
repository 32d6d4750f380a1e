"""Times real runs and scripts, in turns, so that the machine's drift meets all of them alike."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from common import ENVIRONMENT, JOBS, ROOT, command_for, run

from hpcshape.store.checkpoint import latest_checkpoint

FOLDER = Path("runs/speed")
REPEATS = 5


@dataclass(frozen=True)
class Timing:
    history: dict[str, np.ndarray]
    megabytes: float
    """The peak of the largest rank."""
    first_seconds: float
    """From the start of the process to the end of its first iteration."""

    @property
    def seconds(self) -> float:
        return self.mean("seconds")

    def mean(self, column: str) -> float:
        """Without the first iteration, which builds the solvers."""
        return float(np.mean(self.history[column][1:]))


@cache
def relaxed_leg() -> str:
    """The setting that starts the level-set stage where a default run starts it."""
    run(JOBS / "leg.toml", FOLDER / "start", ["mesh.adapt=false", "optimizer.max_iterations=0"])
    return f"design.initial='{(FOLDER / 'start/result.h5').resolve()}'"


def iterate(
    samples: int,
    *settings: str,
    count: int,
    ranks: int = 1,
    ranks_per_sample: int = 1,
    job: str = "leg",
    **variables: str,
) -> Timing:
    """Runs `count` iterations and reads their history from the checkpoint, without the scoring."""
    start = relaxed_leg() if job == "leg" else "design.initial=holes"
    sampling = f"sampling={{mode='fixed',size={samples}}}"
    settings = ("mesh.adapt=false", "optimizer.tolerance=0", start, sampling, *settings)
    with tempfile.TemporaryDirectory(dir=FOLDER.parent) as folder:
        command = command_for(JOBS / f"{job}.toml", Path(folder), settings, ranks)
        command.append(f"--ranks-per-sample={ranks_per_sample}")
        begin, first, peak = time.perf_counter(), 0.0, 0.0
        output, done = b"", 0
        with psutil.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=ENVIRONMENT | variables
        ) as process:
            for line in process.stdout:
                output += line
                if not line.startswith(b"iteration"):
                    continue
                done += 1
                first = first or time.perf_counter() - begin
                if done == count:
                    peak = max(map(_peak_megabytes, [process, *process.children()]))
                    process.send_signal(signal.SIGUSR1)
        if done < count:
            sys.exit(f"{output.decode()}The run ended after {done} of {count} iterations.")
        history = latest_checkpoint(Path(folder)).state.history
    return Timing(history, peak, first)


def _peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def script(name: str, *arguments: str) -> float:
    """The number that a script in this folder prints."""
    command = [sys.executable, ROOT / "benchmarks" / name, *arguments]
    one_thread = ENVIRONMENT | {"OMP_NUM_THREADS": "1"}
    return float(subprocess.check_output(command, env=one_thread).split()[-1])


def in_turns(*measures: Callable[[], Any], repeats: int = REPEATS) -> list[tuple[Any, ...]]:
    """Each measure's results."""
    return list(zip(*([measure() for measure in measures] for _ in range(repeats)), strict=True))


def seconds(timings: tuple[Timing, ...], column: str = "seconds") -> np.ndarray:
    return np.array([timing.mean(column) for timing in timings])


def spread(values: Any, unit: str = "×") -> str:
    """The median, and the range."""
    return f"{np.median(values):.3g}{unit} ({min(values):.3g} to {max(values):.3g})"
