"""Write a design as STL, SVG, DXF, VTU or XDMF."""

import argparse
from pathlib import Path

from hpcshape.cli.arguments import positive_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--to", type=Path, required=True, metavar="FILE", help="its suffix decides")
    parser.add_argument(
        "--thickness",
        type=positive_number,
        default=1.0,
        help="of a plane design's STL (default: 1)",
    )


def execute(options: argparse.Namespace) -> int:
    from hpcshape.runner.export import export

    reader = export(options.folder, options.to, options.thickness)
    print(f"Wrote {options.to}. Next: open it in {reader}.")
    return 0
