"""Kills runs at random instants, and checks that each ends with the bits of an unbroken one.

Every other kill waits for a save to be under way. A run is restarted and killed again until it
finishes, and new runs follow until the kills are used up.
"""

import contextlib
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
from common import ENVIRONMENT, JOBS, command_for, parser_for, run

PROGRESS = (b"relaxed", b"iteration", b"scoring")
JOB = JOBS / "leg.toml"
SETTINGS = [
    "domain.cells=[10,20]",
    "load.0.box=[[0.8,0],[1,0]]",
    "design.volume=0.4",
    "material.young={mean=1,std=0.2,correlation_length=0.5}",
    "sampling={size=2,max_size=6,final_size=130}",
    "mesh={adapt=true,tolerance=0.04,samples=1}",
    "optimizer={relaxed_iterations=20,max_iterations=20,tolerance=0}",
]


def main() -> None:
    parser = parser_for("soak_kills", __doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    generator, unbroken, folder = (
        random.Random(options.seed),
        options.out / "unbroken",
        options.out / "killed",
    )
    horizon = run(JOB, unbroken, SETTINGS, options.ranks)["seconds"] / 15
    kills = runs = in_saves = 0
    while kills < options.kills:
        shutil.rmtree(folder, ignore_errors=True)
        while kills < options.kills and kill_once(
            folder, options.ranks, generator.uniform(0, horizon), in_save=kills % 2 == 1
        ):
            kills += 1
            in_saves += any(folder.glob(".*.partial"))
        run(JOB, folder, SETTINGS, options.ranks)
        runs += 1
        if contents(folder) != contents(unbroken):
            raise SystemExit(f"{folder} differs from {unbroken} after {kills} kills")
    print(f"{kills} kills, {in_saves} of them in a save: all {runs} runs end with the same bits")


def kill_once(folder: Path, ranks: int, delay: float, in_save: bool) -> bool:
    """Whether the run was still going when its time came."""
    command = command_for(JOB, folder, SETTINGS, ranks)
    options = {"stdout": subprocess.PIPE, "env": ENVIRONMENT, "start_new_session": True}
    with subprocess.Popen(command, **options) as process:
        # Most of a short run is start-up, so the clock starts at its first line of progress.
        next((line for line in process.stdout if line.startswith(PROGRESS)), None)
        time.sleep(delay)
        while (
            in_save and process.poll() is None and not (folder / ".checkpoint.h5.partial").exists()
        ):
            pass
        for number in members_of(process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(number, signal.SIGKILL)
        process.communicate()
    if process.returncode not in (0, -signal.SIGKILL, 128 + signal.SIGKILL):
        raise SystemExit(f"a restart in {folder} failed with status {process.returncode}")
    return process.returncode != 0


def members_of(leader: int) -> list[int]:
    """The process and its children: mpiexec puts each rank in a process group of its own."""
    children = Path(f"/proc/{leader}/task/{leader}/children")
    with contextlib.suppress(OSError):
        return [*map(int, children.read_text().split()), leader]
    return [leader]


def contents(folder: Path) -> dict[str, bytes]:
    found = {}

    def note(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and "seconds" not in name:
            found[name] = item[()].tobytes()

    with h5py.File(folder / "result.h5") as file:
        file.visititems(note)
    return found


if __name__ == "__main__":
    main()
