"""Validate a job, list and draw what was understood, and estimate its size."""

import argparse
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hpcshape.cli.arguments import add_ranks_per_sample, add_settings, memory_size, task_count
from hpcshape.errors import InputError, RunError, print_warning

if TYPE_CHECKING:
    from hpcshape.job.files import Files
    from hpcshape.physics.problem import Problem
    from hpcshape.runner.layout_plan import LayoutPlan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    add_settings(parser)
    parser.add_argument(
        "--tasks", type=task_count, default=1, metavar="N", help="plan a run on this many ranks"
    )
    add_ranks_per_sample(parser)
    parser.add_argument(
        "--mem-per-cpu", type=memory_size, metavar="SIZE", help="plan within this much for each"
    )
    parser.add_argument("--to", type=Path, metavar="FILE.png", help="default: <job>.check.png")


def execute(options: argparse.Namespace) -> int:
    from hpcshape.job.files import Files
    from hpcshape.job.memory_limit import limits_per_task
    from hpcshape.job.reading import load_job
    from hpcshape.physics.problem import Problem
    from hpcshape.report.check_picture import check_png
    from hpcshape.report.inventory import distinct_groups, group_lines, place_lines
    from hpcshape.report.wording import description, note_lines
    from hpcshape.runner.layout_plan import plan_layout
    from hpcshape.runner.plan import checked_start
    from hpcshape.runner.warnings import job_warnings
    from hpcshape.store.files import check_destination, write_atomically

    files, picture = Files(), options.to or Path(f"{options.job.stem}.check.png")
    try:
        problem = Problem.of(load_job(options.job, options.settings, files), files)
    except InputError:
        # A mistake in --to must not hide those of the job.
        with suppress(RunError):
            _show_groups(files, picture)
        raise
    checked_start(problem)
    limits = limits_per_task(options.mem_per_cpu, options.tasks)
    plan = plan_layout(problem, options.tasks, limits, options.ranks_per_sample)
    check_destination(picture, "--to", ".png")
    domain = problem.job.domain
    groups = distinct_groups(files.groups(domain) if domain.mesh else {})
    write_atomically(picture, check_png(problem.mesh, groups, problem))
    print(f"{options.job} is valid.", *description(problem), *note_lines(files.notes), sep="\n")
    columns = [line for lines in files.columns.values() for line in lines]
    print(*group_lines(problem.mesh, groups), *columns, *place_lines(problem), sep="\n")
    _show_plan(problem, plan, options.ranks_per_sample)
    for warning in job_warnings(problem):
        print_warning(warning)
    print(f"Its supports and loads are drawn in {picture}.")
    settings = [part for setting in options.settings for part in ("--set", setting)]
    if options.ranks_per_sample:
        settings += ["--ranks-per-sample", str(options.ranks_per_sample)]
    launcher = ["mpiexec", "-n", str(options.tasks)] if options.tasks > 1 else []
    print(f"Next: {shlex.join([*launcher, 'hpcshape', 'run', str(options.job), *settings])}")
    return 0


def _show_plan(problem: "Problem", plan: "LayoutPlan", asked: int | None) -> None:
    """The job may be meant for a cluster, so this machine's own memory refuses nothing."""
    from hpcshape.job.memory_limit import MEBIBYTE, local_limits, on_one_node
    from hpcshape.runner.layout_plan import plan_layout
    from hpcshape.runner.layout_wording import (
        gain_lines,
        growth_lines,
        layout_phrase,
        memory_warnings,
        plan_lines,
    )

    if plan.ranks > 1:
        print(f"Layout: {layout_phrase(plan)}")
    print(*plan_lines(problem, plan), *growth_lines(problem, plan), sep="\n")
    for line in gain_lines(problem, plan):
        print(line)
    if not plan.limits:
        if plan.ranks > 1:
            print(f"In a batch job, ask for --mem-per-cpu={plan.request // MEBIBYTE}M.")
        limits = on_one_node(local_limits(), plan.ranks)
        try:
            plan = plan_layout(problem, plan.ranks, limits, asked)
        except InputError as error:
            print_warning(f"a run here would be refused: {error}")
        if plan.reason:
            print(f"A run here would have {layout_phrase(plan)}. {plan.reason}")
    for warning in memory_warnings(plan):
        print_warning(warning)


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
