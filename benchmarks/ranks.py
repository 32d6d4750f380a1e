"""What more ranks gain. Speed and counts go on from one checkpoint, after the densities.

`speed` needs two idle cores. The counts do not: they hold on any number of oversubscribed ranks.
"""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import ENVIRONMENT, FIELD, JOBS, command_for, parser_for, table
from stopwatch import spread

from hpcshape.parallel.layout import relative_time

COUNTER = Path(__file__).with_name("counted_run.py")
CASES = {
    "block": ("block_3d", True, []),
    "material": ("leg", False, ["mesh.adapt=false", FIELD, "sampling={mode='fixed',size=32}"]),
    "plane": ("leg", True, ["mesh.adapt=false", "domain.cells=[140,280]"]),
}
"""The job, whether its ranks share the mesh, and its settings."""


def counted(out: Path, case: str, ranks: int, iterations: int, name: str = "") -> list[Any]:
    """By rank."""
    job, is_shared, settings = CASES[case]
    folder, start = out / f"{case}_{iterations}_{ranks}{name}", out / f"{case}_0_1"
    if iterations:
        if not start.exists():
            counted(out, case, 1, 0)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(start, folder)
    record = folder.with_suffix(".json")
    settings = [*settings, f"optimizer.max_iterations={iterations}"]
    command = command_for(
        JOBS / f"{job}.toml", folder, settings, ranks, (str(COUNTER), str(record))
    )
    command.append(f"--ranks-per-sample={ranks if is_shared else 1}")
    print(f"running {folder}", file=sys.stderr, flush=True)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=ENVIRONMENT)
    return json.loads(record.read_text())


def speed(out: Path, case: str, iterations: int, repeats: int) -> list[str]:
    """Two separate runs side by side are the most that two ranks can give. They run in turns."""
    counted(out, case, 2, 1)  # Compiles the kernels.
    rows = []
    for _ in range(repeats):
        with ThreadPoolExecutor() as pool:
            pair = list(pool.map(lambda name: counted(out, case, 1, iterations, name)[0], "ab"))
        alone = 2 / sum(each["iterations"] / each["seconds"] for each in pair)
        first = counted(out, case, 2, iterations)[0]
        shared = first["seconds"] / first["iterations"]
        serial = pair[0]["serial seconds"] / pair[0]["seconds"]
        rows.append([alone, shared, 100 * alone / 2 / shared, 100 * serial])
    alone, shared, share, serial = np.transpose(rows)
    times = (f"{np.median(each):.2f}" for each in (alone, shared))
    return [case, *times, spread(share, "%"), spread(serial, "%")]


def counts(out: Path, ranks: int, iterations: int) -> list[object]:
    found = counted(out, "block", ranks, iterations)

    def most(key: str, unit: float = iterations) -> str:
        return f"{max(each.get(key, 0) for each in found) / unit:,.0f}"

    steps, gain = found[0]["steps"] / found[0]["solves"], 1 / relative_time(ranks, 212_355, 3)
    traffic = most("messages"), most("bytes", 1e3 * iterations), most("sums")
    return [
        ranks,
        most("cells"),
        most("peak of the search", 1e6),
        f"{steps:.1f}",
        *traffic,
        f"{gain:.1f}",
    ]


def memory(out: Path, layouts: list[int]) -> list[list[object]]:
    """Short whole runs of the block with twice the cells each way. The first rank writes too."""
    settings = "domain.cells=[128,64,64]", "optimizer={relaxed_iterations=40,max_iterations=2}"
    peaks = {}
    for ranks in layouts:
        folder = out / f"large_{ranks}"
        if not (record := folder.with_suffix(".json")).exists():
            program = str(COUNTER), str(record), "--to-the-end"
            command = command_for(JOBS / "block_3d.toml", folder, settings, ranks, program)
            command.append(f"--ranks-per-sample={ranks}")
            environment = ENVIRONMENT | {"HPCSHAPE_MEMORY": "unlimited"}
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
        found = json.loads(record.read_text())
        peaks[ranks] = np.max(
            [[each["peak of the search"], each["peak"]] for each in found], axis=0
        )
    return [
        [
            ranks,
            *(
                f"{a / 1e6:,.0f} ({a / b:.0%})"
                for a, b in zip(each, peaks[layouts[0]], strict=True)
            ),
        ]
        for ranks, each in peaks.items()
    ]


def main() -> None:
    parser = parser_for("ranks", __doc__)
    parser.add_argument("--speed", choices=CASES, nargs="*", default=list(CASES))
    parser.add_argument("--counts", type=int, nargs="*", default=[1, 2, 4, 8, 16], metavar="RANKS")
    parser.add_argument("--memory", type=int, nargs="*", default=[1, 4, 8], metavar="RANKS")
    parser.add_argument("--iterations", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    out = options.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    rows = [speed(out, case, options.iterations, options.repeats) for case in options.speed]
    print(table(["Job", "Side by side, s", "Two ranks, s", "Of the bound", "Serial"], rows))
    header = ["Ranks", "Cells", "Peak MB", "Steps", "Messages", "kB", "Sums", "Modelled gain"]
    print(table(header, [counts(out, each, 4) for each in options.counts]))
    print(table(["Ranks", "MB in the search", "MB in the whole run"], memory(out, options.memory)))


if __name__ == "__main__":
    main()
