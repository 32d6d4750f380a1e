"""What the benchmarks share: running the product as a user does, and printing tables."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
JOBS = ROOT / "jobs"
FIELD = "material.young={mean=1,std=0.2,correlation_length=0.5}"
# Taken before a benchmark starts MPI itself, whose variables would break mpiexec.
ENVIRONMENT = dict(os.environ)
_RANK = """
import resource, sys
from hpcshape.cli.main import main
status = main(sys.argv[2:])
from mpi4py import MPI
peaks = MPI.COMM_WORLD.gather(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
if peaks:
    open(sys.argv[1], "w").write(str(peaks))
sys.exit(status)
"""


def parser_for(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("runs") / name, help="where the runs go")
    return parser


def command_for(
    job: Path,
    folder: Path,
    settings: Iterable[str] = (),
    ranks: int = 1,
    program: Sequence[str] = ("-m", "hpcshape.run"),
) -> list[str]:
    launcher = ["mpiexec", "-n", str(ranks), "--oversubscribe"] * (ranks > 1)
    changes = [f"--set={setting}" for setting in settings]
    return [*launcher, sys.executable, *program, str(job), f"--out={folder}", *changes]


def run(job: Path, folder: Path, settings: Iterable[str] = (), ranks: int = 1) -> dict[str, Any]:
    """The run's summary. A run that is already finished is not repeated."""
    print(f"running {folder}", file=sys.stderr, flush=True)
    command = command_for(job, folder, settings, ranks)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=ENVIRONMENT)
    return json.loads((folder / "summary.json").read_text())


def run_with_peaks(
    job: Path,
    folder: Path,
    settings: Iterable[str],
    ranks: int = 1,
    ranks_per_sample: int | None = None,
) -> list[int]:
    """Runs the job, and returns the peak of each rank's resident set in bytes."""
    folder = folder.resolve()
    command = command_for(job, folder, settings, ranks, ("-c", _RANK, f"{folder}/peaks", "run"))
    command += [f"--ranks-per-sample={ranks_per_sample}"] * bool(ranks_per_sample)
    environment = ENVIRONMENT | {"HPCSHAPE_MEMORY": "unlimited"}
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment, cwd=ROOT)
    return json.loads((folder / "peaks").read_text())


def evaluate(folders: Sequence[Path], *settings: str) -> list[dict[str, Any]]:
    command = [sys.executable, "-m", "hpcshape", "evaluate", *map(str, folders), "--json"]
    command += [f"--set={setting}" for setting in settings]
    return json.loads(subprocess.check_output(command, env=ENVIRONMENT))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
