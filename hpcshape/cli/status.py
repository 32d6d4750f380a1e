"""Show where a run or a campaign stands."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def execute(options: argparse.Namespace) -> int:
    from hpcshape.report.status import describe

    print(describe(options.folder))
    return 0
