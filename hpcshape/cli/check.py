"""Validate a job, list and draw what was understood, and estimate its size."""

import argparse
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hpcshape.cli.arguments import add_settings
from hpcshape.errors import InputError, RunError, print_warning

if TYPE_CHECKING:
    from hpcshape.job.files import Files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    add_settings(parser)
    parser.add_argument("--to", type=Path, metavar="FILE.png", help="default: <job>.check.png")


def execute(options: argparse.Namespace) -> int:
    from hpcshape.analysis.problem import Problem
    from hpcshape.job.files import Files
    from hpcshape.job.memory import Room, bytes_needed
    from hpcshape.job.reading import load_job
    from hpcshape.report.check_picture import check_png
    from hpcshape.report.inventory import distinct_groups, group_lines, place_lines
    from hpcshape.report.wording import description, note_lines
    from hpcshape.runner.cautions import job_warnings
    from hpcshape.runner.plan import earlier_design
    from hpcshape.store.files import check_destination, write_atomically

    files, picture = Files(), options.to or Path(f"{options.job.stem}.check.png")
    try:
        problem = Problem.of(load_job(options.job, options.settings, files), files)
    except InputError:
        # A mistake in --to must not hide those of the job.
        with suppress(RunError):
            _show_groups(files, picture)
        raise
    earlier_design(problem)
    check_destination(picture, "--to", ".png")
    domain = problem.job.domain
    groups = distinct_groups(files.groups(domain) if domain.mesh else {})
    write_atomically(picture, check_png(problem.mesh, groups, problem))
    memory = bytes_needed(problem.mesh.unknowns, problem.mesh.dimension)
    print(f"{options.job} is valid.", *description(problem), *note_lines(files.notes), sep="\n")
    print(*group_lines(problem.mesh, groups), *place_lines(problem), sep="\n")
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


def _show_groups(files: "Files", picture: Path) -> None:
    """Of a job that is not valid yet, since this is how a user learns which tags there are."""
    from hpcshape.geometry.mesh import Mesh
    from hpcshape.report.check_picture import check_png
    from hpcshape.report.inventory import distinct_groups, group_lines
    from hpcshape.report.wording import note_lines
    from hpcshape.store.files import check_destination, write_atomically

    for arrays in files.contents.values():
        if {"points", "cells"} <= arrays.keys():
            mesh = Mesh(arrays["points"], arrays["cells"].astype(int))
            groups = distinct_groups({key: each for key, each in arrays.items() if ":" in key})
            print(*note_lines(files.notes), *group_lines(mesh, groups), sep="\n", flush=True)
            if groups:
                check_destination(picture, "--to", ".png")
                write_atomically(picture, check_png(mesh, groups, None))
                print(f"The groups are drawn in {picture}.", flush=True)
