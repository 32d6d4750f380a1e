"""Write a SLURM script for a job, and submit it."""

import argparse
import os
import shlex
from pathlib import Path

from hpcshape.cli.arguments import (
    add_out,
    add_ranks_per_sample,
    add_settings,
    duration,
    positive_integer,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    parser.add_argument("--tasks", type=positive_integer, required=True, metavar="N")
    parser.add_argument(
        "--time",
        type=duration,
        required=True,
        metavar="H:MM:SS",
        help="for each turn in the queue; the job requeues itself until it is done",
    )
    add_out(parser)
    add_settings(parser)
    add_ranks_per_sample(parser)
    parser.add_argument("--account", help="default: that of slurm/site.sh")
    parser.add_argument("--partition", help="default: that of slurm/site.sh")
    parser.add_argument("--dry-run", action="store_true", help="only print the script")


def execute(options: argparse.Namespace) -> int:
    from hpcshape.cluster.batch import batch_script, submit
    from hpcshape.parallel.layout import check_ranks_per_sample
    from hpcshape.runner.plan import make_request, starting_point
    from hpcshape.store.files import write_atomically
    from hpcshape.store.lock import lock_folder

    # A mistake should show now, and not after a night in the queue.
    request = make_request(options.job, options.settings, options.out, None)
    problem = request.problem
    arguments = [str(options.job.absolute()), f"--out={request.folder.absolute()}"]
    arguments += [f"--set={setting}" for setting in options.settings]
    if options.ranks_per_sample:
        check_ranks_per_sample(options.ranks_per_sample, options.tasks, len(problem.mesh.cells))
        arguments.append(f"--ranks-per-sample={options.ranks_per_sample}")
    chosen = {"account": options.account, "partition": options.partition}
    chosen = {key: value for key, value in chosen.items() if value}
    script = batch_script(problem.job.name, options.tasks, options.time, arguments, chosen)
    if options.dry_run:
        print(script, end="")
        return 0
    with lock_folder(request.folder):
        starting_point(request)
        write_atomically(request.folder / "job.sh", os.fsencode(script))
    number = submit(
        request.folder / "job.sh", [f"--{key}={value}" for key, value in chosen.items()]
    )
    print(f"Submitted job {number}; its log is slurm-{number}.out.")
    print(f"Next: hpcshape status {shlex.quote(str(request.folder))}")
    return 0
