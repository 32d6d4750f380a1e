"""Write the part as STEP, STL, SVG, DXF, VTU, XDMF, or INP for CalculiX and Abaqus."""

import argparse
from pathlib import Path

from hpcshape.cli.arguments import positive_number
from hpcshape.cli.units import add_unit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--to", type=Path, required=True, metavar="FILE", help="its suffix decides")
    parser.add_argument(
        "--thickness",
        type=positive_number,
        help="of a plane design's STEP, STL or INP (default: material.thickness, or 1)",
    )
    add_unit(parser, "which gives a STEP, SVG or DXF its true size")
    parser.add_argument(
        "--sizing",
        action="store_true",
        help="add a step to an INP for the sample that sizes each limit",
    )


def execute(options: argparse.Namespace) -> int:
    from hpcshape.runner.export import export

    reader = export(options.folder, options.to, options.thickness, options.unit, options.sizing)
    print(f"Wrote {options.to}. Next: open it in {reader}.")
    return 0
