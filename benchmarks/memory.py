"""Measures each rank's peak memory in whole runs, fits the estimate, and checks it on other runs.

The fit is written to hpcshape/job/memory_costs.py. Runs that the folder of --out already holds
are not repeated, so empty it after a change to the solvers.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from common import FIELD, JOBS, ROOT, parser_for, run_with_peaks, table
from scipy.optimize import least_squares

from hpcshape.job.memory import Costs, peak_memory
from hpcshape.physics.problem import Problem
from hpcshape.runner.layout_plan import MARGIN, workload_of
from hpcshape.store.result import read_result

SHORT = ["mesh.adapt=false", "optimizer.relaxed_iterations=4", "optimizer.max_iterations=1"]
WHOLE = "whole run"
"""Only a run that finds its layout shows what working in a zone saves."""
ENOUGH = "optimizer={relaxed_iterations=40,max_iterations=2}"
KINDS = {
    "": [],
    "direct": ["solver.method=direct"],
    "multigrid": ["solver.method=multigrid"],
    "adaptive": ["mesh.adapt=true", "mesh.tolerance=0.002", "mesh.max_unknowns=120000"],
    "1,000 terms": [
        "material.young={mean=1,std=0.2,correlation_length=0.5,energy=0.999,max_terms=1000}",
        "sampling={mode='fixed',size=2,final_size=2}",
    ],
    # The first group estimates the error, the first two solve the part, and a third does neither.
    "random material": [FIELD, "sampling={mode='fixed',size=3,final_size=2}", "mesh.samples=1"],
}
GUESSES = {
    2: Costs(250e6, 60e6, 1400, 300, 300, 3000, 1200, 1500, 200, 1.2),
    3: Costs(250e6, 60e6, 2500, 1000, 500, 3000, 11_000, 3000, 80, 1.2),
}


@dataclass(frozen=True)
class Case:
    groups: int
    ranks_per_sample: int
    cells: list[int]
    volume: float
    kind: str = ""

    @property
    def job(self) -> Path:
        if self.kind == WHOLE:
            return JOBS / "block_3d.toml"
        return JOBS / ("leg.toml" if len(self.cells) == 2 else "leg_3d.toml")

    @property
    def settings(self) -> list[str]:
        sizes = f"domain.cells={self.cells}", f"design.volume={self.volume}"
        return [*sizes, ENOUGH] if self.kind == WHOLE else [*SHORT, *sizes, *KINDS[self.kind]]

    @property
    def name(self) -> str:
        parts = self.groups, self.ranks_per_sample, *self.cells, self.volume, *self.kind.split()
        return "_".join(map(str, parts))


FITTED = [
    Case(1, 1, [40, 80], 0.5),
    Case(2, 1, [120, 240], 0.6),
    Case(1, 2, [120, 240], 0.3),
    Case(1, 1, [100, 200], 0.3, "multigrid"),
    Case(3, 1, [90, 180], 0.3, "random material"),
    Case(1, 1, [40, 80], 0.5, "adaptive"),
    Case(1, 1, [8, 8, 16], 0.3),
    Case(1, 1, [14, 14, 28], 0.5),
    Case(1, 2, [14, 14, 28], 0.3),
    Case(2, 1, [20, 20, 40], 0.15),
    Case(1, 1, [12, 12, 24], 0.6, "direct"),
    Case(1, 1, [128, 64, 64], 0.12, WHOLE),
    Case(1, 4, [128, 64, 64], 0.12, WHOLE),
]
CHECKED = [
    Case(1, 1, [180, 360], 0.4),
    Case(1, 2, [80, 160], 0.2),
    Case(1, 4, [120, 240], 0.4),
    Case(1, 1, [60, 120], 0.3, "adaptive"),
    Case(1, 1, [40, 80], 0.5, "1,000 terms"),
    Case(1, 1, [18, 18, 36], 0.3),
    Case(1, 2, [16, 16, 32], 0.2),
    Case(1, 4, [14, 14, 28], 0.4),
    Case(1, 2, [64, 32, 32], 0.12, WHOLE),
    Case(1, 8, [128, 64, 64], 0.12, WHOLE),
]


def measure(case: Case, out: Path) -> tuple[int, list[int]]:
    """The unknowns of the run's largest mesh, and the peak of each rank's resident set."""
    record, ranks = out / f"{case.name}.json", case.groups * case.ranks_per_sample
    if not record.exists():
        print(f"running {case.name}", file=sys.stderr, flush=True)
        with tempfile.TemporaryDirectory(dir=out) as name:
            folder = Path(name)
            peaks = run_with_peaks(case.job, folder, case.settings, ranks, case.ranks_per_sample)
            result = read_result(folder / "result.h5")
            if result.summary["part"]["compliance"] is None:
                sys.exit(f"{case.name}: the part was not solved, so the peak may be too low")
        unknowns = max(int(result.history["dofs"].max()), result.shape.mesh.unknowns)
        record.write_text(json.dumps([unknowns, peaks]))
    return tuple(json.loads(record.read_text()))


def estimate(case: Case, unknowns: int) -> Callable[[Costs], np.ndarray]:
    """Each rank's bytes, on the mesh that the run came to."""
    work = replace(workload_of(Problem.load(case.job, case.settings)), refined_unknowns=unknowns)
    return partial(peak_memory, work, case.groups * case.ranks_per_sample, case.ranks_per_sample)


def fit(dimension: int, out: Path) -> Costs:
    """Least squares in the logarithms. What the runs leave open stays near its first guess."""
    runs = [(case, *measure(case, out)) for case in FITTED if len(case.cells) == dimension]
    pairs = [(estimate(case, unknowns), np.array(peaks)) for case, unknowns, peaks in runs]
    guess = np.log(astuple(GUESSES[dimension]))

    def misses(logs: np.ndarray) -> np.ndarray:
        costs = Costs(*np.exp(logs))
        each = [np.log(model(costs) / peaks) / np.sqrt(len(peaks)) for model, peaks in pairs]
        return np.concatenate([*each, 0.03 * (logs - guess)])

    return Costs(*(float(f"{each:.3g}") for each in np.exp(least_squares(misses, guess).x)))


def write_costs(costs: dict[int, Costs]) -> None:
    path = ROOT / "hpcshape/job/memory_costs.py"
    lines = [path.read_text().partition("COSTS = ")[0] + "COSTS = {"]
    for dimension, each in costs.items():
        values = [f'        "{name}": {value:_},' for name, value in asdict(each).items()]
        lines += [f"    {dimension}: {{", *values, "    },"]
    path.write_text("\n".join([*lines, "}\n"]))


def main() -> None:
    out = parser_for("memory", __doc__).parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    costs = {dimension: fit(dimension, out) for dimension in (2, 3)}
    write_costs(costs)
    worst = 0.0
    for title, cases in (("Fitted", FITTED), ("Not fitted", CHECKED)):
        rows = []
        for case in cases:
            unknowns, peaks = measure(case, out)
            estimated = estimate(case, unknowns)(costs[len(case.cells)])
            miss = max(estimated / peaks - 1, key=abs)
            worst = max(worst, abs(miss))
            name = f"{len(case.cells)}D {case.kind}".strip()
            layout = f"{case.groups} x {case.ranks_per_sample}"
            sizes = [", ".join(f"{x / 1e6:.0f}" for x in each) for each in (peaks, estimated)]
            rows.append([name, f"{unknowns:,}", case.volume, layout, *sizes, f"{miss:+.0%}"])
        header = [title, "Unknowns", "Volume", "Layout", "Peak MB", "Estimate", "Worst rank"]
        print(table(header, rows))
    if worst > MARGIN - 1:
        sys.exit(f"The estimate is off by {worst:.0%}, which is more than its margin.")


if __name__ == "__main__":
    main()
