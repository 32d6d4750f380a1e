"""The flag that says how long a job's unit is, for the commands that read or write CAD."""

import argparse

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}


def add_unit(parser: argparse.ArgumentParser, use: str) -> None:
    parser.add_argument(
        "--unit",
        choices=MILLIMETRES,
        default="mm",
        help=f"of the job's lengths, {use} (default: mm)",
    )
