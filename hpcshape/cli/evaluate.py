"""Score designs, or parts from CAD, on fresh samples; several are compared on the same ones."""

import argparse
import json
import shlex
from pathlib import Path
from typing import Any

from hpcshape.cli.arguments import add_ranks_per_sample, add_settings, positive_integer
from hpcshape.cli.units import add_unit
from hpcshape.errors import print_warning
from hpcshape.parallel.process import require_solvers, start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", type=Path, nargs="+", metavar="DIR", help="a run; the first may be a job file"
    )
    parser.add_argument(
        "--part",
        type=Path,
        action="append",
        default=[],
        dest="parts",
        metavar="FILE",
        help="a STEP, STL or DXF file to score under the job; may be repeated",
    )
    add_unit(parser, "into which a STEP or DXF part is converted")
    add_settings(parser)
    parser.add_argument("--samples", type=positive_integer, metavar="N")
    add_ranks_per_sample(parser)
    parser.add_argument("--json", action="store_true", help="print the figures for a program")


def execute(options: argparse.Namespace) -> int:
    require_solvers()
    start_mpi()
    from hpcshape.parallel.team import Team, on_root
    from hpcshape.parallel.world import run_on_all_ranks
    from hpcshape.report.wording import comparison
    from hpcshape.runner.drive import memory_limits
    from hpcshape.runner.evaluation import evaluate, open_candidates
    from hpcshape.runner.layout_plan import plan_evaluation
    from hpcshape.runner.layout_wording import memory_warnings

    settings = options.settings + [f"sampling.final_size={options.samples}"] * bool(options.samples)

    def command(world: Any) -> int:
        asked = options.folders, settings, options.parts, options.unit
        candidates = on_root(world, lambda: open_candidates(*asked))
        problems, limits = [each.problem for each in candidates], memory_limits(world)
        plan = plan_evaluation(problems, world.size, limits, options.ranks_per_sample)
        for warning in memory_warnings(plan) if world.rank == 0 else []:
            print_warning(warning)
        figures = evaluate(candidates, Team.split(world, plan.ranks_per_sample))
        if world.rank == 0 and options.json:
            print(json.dumps(figures, indent=2))
        elif world.rank == 0:
            print(comparison(figures), flush=True)
            for each in figures:
                for warning in each["warnings"]:
                    print_warning(f"{each['name']}: {warning}")
            if not candidates[0].given:
                print(f"Next: hpcshape report {shlex.quote(candidates[0].name)}")
        return 0

    return run_on_all_ranks(command)
