"""Prints the weak scaling of the runs that slurm/scaling.sh made in a folder."""

import sys
from pathlib import Path

import numpy as np
from common import table

from hpcshape.store.result import read_result
from hpcshape.timing import PHASES


def main() -> None:
    results = sorted(map(read_result, Path(sys.argv[1]).iterdir()), key=lambda r: r.layout["ranks"])
    columns = ["seconds", *(f"seconds_{phase}" for phase in PHASES)]
    times = [[np.median(result.history[name][1:]) for name in columns] for result in results]
    rows = [
        [result.layout["ranks"], f"{times[0][0] / row[0]:.0%}", *(f"{each:.3f}" for each in row)]
        for result, row in zip(results, times, strict=True)
    ]
    print(table(["Ranks", "Pace against one rank", "Seconds", *PHASES], rows))


if __name__ == "__main__":
    main()
