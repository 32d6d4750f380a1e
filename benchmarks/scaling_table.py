"""Prints the scaling of the runs that slurm/scaling.sh made in a folder."""

import sys
from pathlib import Path

import numpy as np
from common import table

from hpcshape.store.result import read_result
from hpcshape.timing import PHASES

SERIES = {
    "samples": "Weak scaling over samples: four of a random material on each rank.",
    "strong": "Strong scaling on one mesh.",
    "weak": "Weak scaling on one mesh: it grows with the ranks.",
}


def series(folder: Path) -> str:
    """The efficiency compares the processor time for each unknown and sample with one rank's."""
    results = sorted(map(read_result, folder.iterdir()), key=lambda each: each.layout["ranks"])
    columns, rows, costs = ["seconds", *(f"seconds_{phase}" for phase in PHASES)], [], []
    for result in results:
        times = [np.median(result.history[name][1:]) for name in columns]
        ranks, unknowns = result.layout["ranks"], result.shape.mesh.unknowns
        costs.append(times[0] * ranks / unknowns / result.history["samples"][-1])
        figures = f"{costs[0] / costs[-1]:.0%}", f"{unknowns:,}"
        rows.append([ranks, *figures, *(f"{each:.3f}" for each in times)])
    return table(["Ranks", "Efficiency", "Unknowns", "Seconds", *PHASES], rows)


def main() -> None:
    for name, title in SERIES.items():
        print(title, series(Path(sys.argv[1]) / name), sep="\n\n")


if __name__ == "__main__":
    main()
