"""Measures an iteration's figures in docs/performance.md. Use a machine that is otherwise idle.

A time is the mean of a run's whole level-set iterations, saving included. Each figure is the median
of its repeats, with their range.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, FIELD, JOBS, run, table
from scaling_model import Costs
from stopwatch import Timing, in_turns, iterate, relaxed_leg, script, seconds, spread

from hpcshape.physics.problem import Problem

PHASES = ("assembly", "solves", "reductions", "waiting", "transport", "saving")
SECTIONS = ("baseline", "ranks", "variance", "size", "start")
Rows = list[tuple[str, str, str]]


def baseline() -> Rows:
    # The plain loop does the same for each sample, so ten of them make a third of an iteration.
    plain, few, many, plain_material, material, floor = in_turns(
        lambda: 3 * script("baseline.py", "--samples=10"),
        partial(iterate, 30, count=41),
        partial(iterate, 3000, count=41),
        lambda: 3 * script("baseline.py", "--samples=10", "--random-material"),
        partial(iterate, 30, FIELD, count=5),
        lambda: 30 * script("floor.py"),
    )
    shares = [
        [name, *(f"{np.median(seconds(each, f'seconds_{phase}')) * 1e3:.0f}" for phase in PHASES)]
        for name, each in (("random load", few), ("random material", material))
    ]
    print(table(["Milliseconds", *PHASES], shares))
    few, many, material = map(seconds, (few, many, material))
    return [
        compared("Random load, the baseline against ours", plain, few),
        compared("Random load, 3,000 samples against 30", many, few),
        compared("Random material, the baseline against ours", plain_material, material),
        compared("Random material, ours against the floor", material, floor),
    ]


def compared(name: str, first: np.ndarray, second: np.ndarray) -> tuple[str, str, str]:
    detail = f"{np.median(first):.3g} s against {np.median(second):.3g} s"
    return name, spread(np.divide(first, second)), detail


def ranks() -> Rows:
    many = partial(iterate, 32, FIELD, count=7)

    def two_at_once() -> float:
        with ThreadPoolExecutor() as pool:
            return 1 / sum(1 / each.seconds for each in pool.map(lambda _: many(), range(2)))

    one, two, together, four = in_turns(
        many,
        partial(many, ranks=2, count=11),
        two_at_once,
        partial(iterate, 4, FIELD, count=41),
        repeats=9,
    )
    sampler = Problem.load(JOBS / "leg.toml", [FIELD]).sampler
    per_draw = min(timeit.repeat(lambda: sampler.overlapping(0, 4096), number=1, repeat=3)) / 4096
    mean_deformation = script("floor.py", "--deformation")
    models = [
        Costs.fit({4: few.mean, 32: each.mean}, mean_deformation, per_draw)
        for few, each in zip(four, one, strict=True)
    ]
    parts = [np.median([getattr(m, part) for m in models]) for part in ("per_sample", "serial")]
    return [
        compared("Random material, 1 rank against 2", seconds(one), seconds(two)),
        compared("The same, two separate runs against 2 ranks", together, seconds(two)),
        compared("The model against 2 ranks", [m.seconds(2, 32) for m in models], seconds(two)),
        *(
            (
                f"Modelled efficiency, {n:,} ranks with 4 samples each",
                spread([100 * model.efficiency(n, 4 * n) for model in models], "%"),
                f"{parts[0] * 1e3:.1f} ms a sample, {parts[1] * 1e3:.1f} ms serial",
            )
            for n in (32, 256, 1024)
        ),
    ]


def variance() -> Rows:
    """The width of an interval goes as one over the root of the number of plain samples."""
    seeds = iter(range(100))

    def width(method: str) -> float:
        settings = [FIELD, relaxed_leg(), "mesh.adapt=false", "optimizer.max_iterations=0"]
        settings += [f"sampling={{method='{method}',seed={next(seeds)}}}"]
        with tempfile.TemporaryDirectory() as folder:
            summary = run(JOBS / "leg.toml", Path(folder), settings)
        return np.ptp(summary["compliance_interval"]) / 2 / summary["compliance"]

    plain, ours = in_turns(partial(width, "monte_carlo"), partial(width, "sobol"), repeats=3)
    detail = f"±{np.median(plain):.2%} against ±{np.median(ours):.2%}, 512 solves each"
    name = "Random material, plain Monte Carlo's solves for the same interval against ours"
    return [(name, spread(np.divide(plain, ours) ** 2), detail)]


def size() -> Rows:
    plane = in_turns(
        partial(iterate, 30, "domain.cells=[190,380]", count=9),
        partial(iterate, 30, count=21),
        repeats=3,
    )
    solid = in_turns(
        partial(iterate, 30, "domain.cells=[28,28,50]", count=3, job="leg_3d"),
        partial(iterate, 30, "domain.cells=[12,12,24]", count=9, job="leg_3d"),
        repeats=3,
    )
    samples = in_turns(*(partial(iterate, n, FIELD, count=1) for n in (300, 30)), repeats=1)
    return [
        compared("2D, time for 289,942 unknowns against 29,162", *map(seconds, plane)),
        memory("2D, memory for the same", *plane),
        compared("3D, time for 128,673 unknowns against 12,675", *map(seconds, solid)),
        memory("3D, memory for the same", *solid),
        memory("Random material, memory for 300 samples against 30", *samples),
    ]


def memory(name: str, *timings: tuple[Timing, ...]) -> tuple[str, str, str]:
    large, small = (max(timing.megabytes for timing in each) for each in timings)
    return name, f"{large / small:.2f}×", f"{large:.0f} MB against {small:.0f} MB"


def start() -> Rows:
    def bare() -> float:
        begin, leave = time.perf_counter(), "import firedrake, os; os._exit(0)"
        subprocess.check_output([sys.executable, "-c", leave], env=ENVIRONMENT)
        return time.perf_counter() - begin + script("baseline.py", "--first-solve")

    def first(**variables: str) -> float:
        return iterate(30, "design.initial=holes", count=1, **variables).first_seconds

    ours, least = in_turns(first, bare)
    with tempfile.TemporaryDirectory() as cache:
        cold = first(FIREDRAKE_CACHE_DIR=cache)
    return [
        compared("Start to first iteration, against import and first solve", ours, least),
        ("Compiling the kernels, once", f"{cold - np.median(ours):.0f} s", ""),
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
