"""Measures every figure of docs/performance.md side by side. Use a machine that is otherwise idle.

Times are those of whole level-set iterations, saving included, as medians with their quartiles.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, JOBS, ROOT, command_for, table
from scaling_model import Costs

from hpcshape.analysis.problem import Problem
from hpcshape.store.checkpoint import latest_checkpoint

FIELD = "material.young={mean=1,std=0.2,correlation_length=0.5}"
PHASES = ("assembly", "solves", "reductions", "waiting", "transport", "saving")
SETTINGS = [
    "mesh.adapt=false",
    "design.initial=holes",
    "design.volume=0.8",
    "optimizer.tolerance=0",
]
SECTIONS = ("baseline", "ranks", "variance", "size", "start")


@dataclass(frozen=True)
class Timing:
    history: dict[str, np.ndarray]
    megabytes: float
    first_seconds: float
    """From the start of the process to the end of its first iteration."""

    @property
    def seconds(self) -> float:
        return float(np.median(self.history["seconds"][1:]))

    def __str__(self) -> str:
        return spread(self.history["seconds"][1:])


def spread(seconds: np.ndarray | list[float]) -> str:
    low, middle, high = np.percentile(seconds, [25, 50, 75])
    return f"{middle:.3g} s ({low:.3g} to {high:.3g})"


def iterate(
    samples: int, *settings: str, count: int = 7, ranks: int = 1, job: str = "leg", **variables: str
) -> Timing:
    """Runs `count` iterations and reads their history from the checkpoint, without the scoring."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        sampling = f"sampling={{mode='fixed',size={samples}}}"
        command = command_for(
            JOBS / f"{job}.toml", Path(folder), [*SETTINGS, sampling, *settings], ranks
        )
        start, first, peak = time.perf_counter(), 0.0, 0.0
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=ENVIRONMENT | variables
        ) as run:
            for done, _ in enumerate(line for line in run.stdout if line.startswith(b"iteration")):
                first = first or time.perf_counter() - start
                if done + 1 == count:
                    status = Path(f"/proc/{run.pid}/status").read_text()
                    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1000
                    run.send_signal(signal.SIGUSR1)
        history = latest_checkpoint(Path(folder)).state.history
    return Timing(history, peak, first)


def script(name: str, *arguments: str) -> float:
    command = [sys.executable, ROOT / "benchmarks" / name, *arguments]
    one_thread = ENVIRONMENT | {"OMP_NUM_THREADS": "1"}
    return float(subprocess.check_output(command, env=one_thread).split()[-1])


def baseline() -> list[list[str]]:
    # The plain loop does the same for each sample, so three runs of ten make an iteration.
    plain, plain_material = (
        [3 * script("baseline.py", "--samples=10", *flags) for _ in range(3)]
        for flags in ([], ["--random-material"])
    )
    few, many = iterate(30, count=41), iterate(3000, count=41)
    material, floor = iterate(30, FIELD), 30 * script("floor.py")
    shares = [
        [name, *(f"{np.mean(each.history[f'seconds_{phase}'][1:]) * 1e3:.0f}" for phase in PHASES)]
        for name, each in (("random load", few), ("random material", material))
    ]
    print(table(["Milliseconds", *PHASES], shares))
    return [
        [
            "Random load, against the baseline",
            f"{np.median(plain) / few.seconds:.0f}x",
            f"{few}; {spread(plain)}",
        ],
        ["Random load, 3,000 samples against 30", f"{many.seconds / few.seconds:.2f}x", str(many)],
        [
            "Random material, against the baseline",
            f"{np.median(plain_material) / material.seconds:.1f}x",
            f"{material}; {spread(plain_material)}",
        ],
        [
            "Random material, against the floor",
            f"{material.seconds / floor:.2f}x",
            f"floor {floor:.3g} s",
        ],
    ]


def ranks() -> list[list[str]]:
    one, four, two = iterate(32, FIELD), iterate(4, FIELD, count=21), iterate(32, FIELD, ranks=2)
    with ThreadPoolExecutor() as pool:
        together = sum(
            one.seconds / each.seconds for each in pool.map(lambda _: iterate(32, FIELD), range(2))
        )
    sampler = Problem.load(JOBS / "leg.toml", [FIELD]).sampler
    per_draw = min(timeit.repeat(lambda: sampler.overlapping(0, 4096), number=1, repeat=3)) / 4096
    costs = Costs.fit({4: four.seconds, 32: one.seconds}, per_draw, nodes=14_581, cells=28_800)
    parts = f"{costs.per_sample * 1e3:.1f} ms a sample, {costs.serial * 1e3:.1f} ms serial"
    return [
        [
            "Random material, 2 ranks against 1",
            f"{one.seconds / two.seconds:.2f}x",
            f"two separate runs {together:.2f}x",
        ],
        ["The model's time on 2 ranks", f"{costs.seconds(2, 32):.3g} s", f"measured {two}"],
        *(
            [
                f"Modelled efficiency, {n:,} ranks with 4 samples each",
                f"{costs.efficiency(n, 4 * n):.0%}",
                parts,
            ]
            for n in (32, 256, 1024)
        ),
    ]


def variance() -> list[list[str]]:
    """The width of an interval goes as one over the root of the number of plain samples."""
    widths = {}
    for method in ("monte_carlo", "sobol"):
        settings = [*SETTINGS, FIELD, "domain.cells=[20,40]", "optimizer.max_iterations=0"]
        with tempfile.TemporaryDirectory() as folder:
            command = command_for(
                JOBS / "leg.toml", Path(folder), [*settings, f"sampling.method={method}"]
            )
            subprocess.run(command, check=True, capture_output=True, env=ENVIRONMENT)
            summary = json.loads((Path(folder) / "summary.json").read_text())
        widths[method] = np.ptp(summary["compliance_interval"]) / 2 / summary["compliance"]
    detail = f"±{widths['sobol']:.2%} against ±{widths['monte_carlo']:.2%}, 512 solves each"
    return [
        [
            "Solves saved for the same interval",
            f"{(widths['monte_carlo'] / widths['sobol']) ** 2:.0f}x",
            detail,
        ]
    ]


def size() -> list[list[str]]:
    pairs = {
        "10x the unknowns in 2D (29,162 to 289,942)": (
            iterate(30),
            iterate(30, "domain.cells=[190,380]", count=4),
        ),
        "10x the unknowns in 3D (12,675 to 128,673)": [
            iterate(30, f"domain.cells={cells}", count=3, job="leg_3d")
            for cells in ([12, 12, 24], [28, 28, 50])
        ],
    }
    rows = [
        [
            name,
            f"{large.seconds / small.seconds:.1f}x time, "
            f"{large.megabytes / small.megabytes:.1f}x memory",
            f"{large}, {large.megabytes:.0f} MB",
        ]
        for name, (small, large) in pairs.items()
    ]
    few, many = (iterate(samples, FIELD, count=1).megabytes for samples in (30, 300))
    return [
        *rows,
        [
            "10x the samples (30 to 300), random material",
            f"{many / few:.2f}x memory",
            f"{many:.0f} MB",
        ],
    ]


def start() -> list[list[str]]:
    imports, firsts = [], []
    for _ in range(3):
        begin = time.perf_counter()
        leave = "import firedrake, os; os._exit(0)"
        subprocess.run([sys.executable, "-c", leave], capture_output=True, env=ENVIRONMENT)
        imports.append(time.perf_counter() - begin)
        firsts.append(iterate(30, count=1).first_seconds)
    solve = script("baseline.py", "--first-solve")
    with tempfile.TemporaryDirectory() as cache:
        cold = iterate(30, count=1, FIREDRAKE_CACHE_DIR=cache).first_seconds
    ratio = np.median(firsts) / (np.median(imports) + solve)
    detail = f"{spread(firsts)}; import {spread(imports)}, solve {solve:.2g} s"
    return [
        ["Start to first iteration, against import and first solve", f"{ratio:.2f}x", detail],
        ["Compiling the kernels, once", f"{cold - np.median(firsts):.0f} s", ""],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=SECTIONS)
    sections = parser.parse_args().only
    print(f"{os.cpu_count()} cores; OPENBLAS_CORETYPE={os.environ.get('OPENBLAS_CORETYPE', '')}")
    iterate(2, FIELD, count=1)  # Compiles the kernels.
    for name in sections:
        print(table(["Measure", "Result", "Detail"], globals()[name]()), flush=True)


if __name__ == "__main__":
    main()
