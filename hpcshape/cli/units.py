"""The flag that says how long a job's unit is, for the commands that read or write CAD."""

import argparse


def add_unit(parser: argparse.ArgumentParser, use: str) -> None:
    parser.add_argument(
        "--unit",
        choices=("mm", "cm", "m", "in", "ft"),
        help=f"of the job's lengths, {use} (default: units.length, or mm)",
    )
