"""The costs behind the choice of layout and the memory estimate: one rank against two on a mesh."""

import os
import subprocess
import tempfile
from pathlib import Path

from common import ENVIRONMENT, JOBS, command_for, table
from stopwatch import iterate

from hpcshape.job.memory import bytes_needed

MESHES = [
    ("leg", [30, 60], 21),
    ("leg", [60, 120], 21),
    ("leg", [120, 240], 9),
    ("leg", [240, 480], 5),
    ("leg_3d", [8, 8, 16], 9),
    ("leg_3d", [12, 12, 24], 5),
    ("leg_3d", [18, 18, 36], 3),
    ("leg_3d", [26, 26, 48], 3),
]


def main() -> None:
    rows = []
    for job, cells, count in MESHES:
        setting = f"domain.cells={cells}"
        one, two = (
            iterate(30, setting, count=count, ranks=n, ranks_per_sample=n, job=job) for n in (1, 2)
        )
        unknowns = int(one.history["dofs"][0])
        memory = [
            f"{peak(job, setting, n) / 1e6:.0f} ({bytes_needed(unknowns, len(cells), n) / 1e6:.0f})"
            for n in (1, 2)
        ]
        speed = f"{one.seconds:.3g}", f"{one.seconds / two.seconds:.2f}×"
        rows.append([f"{len(cells)}D", f"{unknowns:,}", *speed, *memory])
    header = ["Mesh", "Unknowns", "Seconds", "Speed on 2 ranks", "MB (estimate)", "On each of 2"]
    print(table(header, rows))


def peak(job: str, setting: str, ranks: int) -> int:
    """The bytes of the largest rank in a whole run, whose last error estimate needs the most."""
    settings = [setting, "mesh.adapt=false", "design.initial=holes", "optimizer.max_iterations=1"]
    with tempfile.TemporaryDirectory() as folder:
        command = command_for(JOBS / f"{job}.toml", Path(folder), settings, ranks)
        command.append(f"--ranks-per-sample={ranks}")
        process = subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {command}")
    return usage.ru_maxrss * 1024


if __name__ == "__main__":
    main()
