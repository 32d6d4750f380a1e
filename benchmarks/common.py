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
# Taken before a benchmark starts MPI itself, whose variables would break mpiexec.
ENVIRONMENT = dict(os.environ)


def parser_for(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("runs") / name, help="where the runs go")
    return parser


def command_for(job: Path, folder: Path, settings: Iterable[str] = (), ranks: int = 1) -> list[str]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    changes = [part for setting in settings for part in ("--set", setting)]
    return [
        *launcher,
        sys.executable,
        "-m",
        "hpcshape.run",
        str(job),
        "--out",
        str(folder),
        *changes,
    ]


def run(job: Path, folder: Path, settings: Iterable[str] = (), ranks: int = 1) -> dict[str, Any]:
    """The run's summary. A run that is already finished is not repeated."""
    print(f"running {folder}", file=sys.stderr, flush=True)
    command = command_for(job, folder, settings, ranks)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=ENVIRONMENT)
    return json.loads((folder / "summary.json").read_text())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
