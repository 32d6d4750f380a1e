"""Validate a job, draw it, and estimate its size."""

import argparse
import shlex
from pathlib import Path

from hpcshape.cli.arguments import add_settings
from hpcshape.errors import print_warning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    add_settings(parser)
    parser.add_argument("--to", type=Path, metavar="FILE.png", help="default: <job>.check.png")


def execute(options: argparse.Namespace) -> int:
    from hpcshape.analysis.problem import Problem
    from hpcshape.job.memory import Room, bytes_needed
    from hpcshape.report.picture import job_png
    from hpcshape.report.wording import description
    from hpcshape.runner.cautions import job_warnings
    from hpcshape.runner.plan import earlier_design
    from hpcshape.store.files import check_destination, write_atomically

    problem = Problem.load(options.job, options.settings)
    earlier_design(problem)
    picture = options.to or Path(f"{options.job.stem}.check.png")
    check_destination(picture, "--to", ".png")
    write_atomically(picture, job_png(problem))
    memory = bytes_needed(problem.mesh.unknowns, problem.mesh.dimension)
    print(f"{options.job} is valid.", *description(problem), sep="\n")
    growth = ", and more as its mesh adapts" if problem.job.mesh.adapt else ""
    print(f"It needs about {memory / 1e9:.1f} GB on a rank{growth}.")
    if memory > Room.here(1).size:
        print_warning("that is more memory than this machine has")
    for warning in job_warnings(problem):
        print_warning(warning)
    print(f"Its supports and loads are drawn in {picture}.")
    settings = [part for setting in options.settings for part in ("--set", setting)]
    print(f"Next: {shlex.join(['hpcshape', 'run', str(options.job), *settings])}")
    return 0
