"""Optimise a job, or continue a run."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from hpcshape.cli.arguments import add_out, add_ranks_per_sample, add_settings, duration
from hpcshape.cluster.walltime import in_words
from hpcshape.parallel.process import StopRequest, require_solvers, start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", nargs="?", type=Path, metavar="JOB.toml", help="default: the built-in leg"
    )
    add_out(parser)
    add_settings(parser)
    add_ranks_per_sample(parser)
    parser.add_argument(
        "--restart", type=Path, metavar="PATH", help="a run's folder, or a checkpoint"
    )
    parser.add_argument(
        "--finish",
        action="store_true",
        help="with --restart: end the search, then finish and verify the best design so far",
    )
    parser.add_argument(
        "--wall-time",
        type=duration,
        metavar="H:MM:SS",
        help="save and exit with 75 before then; as in SLURM, a plain number is minutes",
    )


def execute(options: argparse.Namespace) -> int:
    stop = StopRequest(options.wall_time)
    stop.listen()
    require_solvers()
    start_mpi()
    from hpcshape.parallel.world import run_on_all_ranks
    from hpcshape.runner.console import run_aloud
    from hpcshape.runner.drive import memory_limits
    from hpcshape.runner.plan import make_request

    def command(world: Any) -> int:
        if options.wall_time and world.rank == 0:
            print(f"The wall time is {in_words(options.wall_time)}.", flush=True)
        given = options.job, options.settings, options.out, options.restart, memory_limits(world)
        ask = partial(make_request, *given, options.finish)
        return run_aloud(ask, world, options.ranks_per_sample, stop)

    return run_on_all_ranks(command)
