"""Whole runs of large jobs and of costly samples, with their time and memory."""

import json
import time

from common import FIELD, JOBS, parser_for, run_with_peaks, table

RUNS = {
    "block": ("block_3d", 1, []),
    "large": ("block_3d", 2, ["domain.cells=[128,64,64]"]),
    "largest": ("block_3d", 2, ["domain.cells=[192,96,96]"]),
    "leg_3d": ("leg_3d", 1, []),
    "material": ("leg", 1, ["mesh.adapt=false", FIELD]),
    "leg_full": ("leg_full", 2, []),
}


def main() -> None:
    parser = parser_for("scale", __doc__)
    parser.add_argument("--only", choices=RUNS, nargs="+", default=list(RUNS))
    options, rows = parser.parse_args(), []
    for name in options.only:
        (job, ranks, settings), folder, start = RUNS[name], options.out / name, time.perf_counter()
        if folder.exists():
            parser.error(f"{folder} holds a run already; remove it")
        peaks = run_with_peaks(JOBS / f"{job}.toml", folder, settings, ranks)
        summary = json.loads((folder / "summary.json").read_text())
        figures = round(time.perf_counter() - start), f"{sum(peaks) / 1e9:.2f}"
        rows.append([name, ranks, *figures, summary["status"], summary["iterations"]])
    print(table(["Job", "Ranks", "Seconds", "Peak GB", "Status", "Iterations"], rows))


if __name__ == "__main__":
    main()
