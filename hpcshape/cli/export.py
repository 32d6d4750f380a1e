"""Write the part as STEP, STL, SVG, DXF, VTU, XDMF, or INP for CalculiX and Abaqus."""

import argparse
from pathlib import Path

from hpcshape.cli.arguments import positive_number

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--to", type=Path, required=True, metavar="FILE", help="its suffix decides")
    parser.add_argument(
        "--thickness",
        type=positive_number,
        default=1.0,
        help="of a plane design's STEP, STL or INP (default: 1)",
    )
    parser.add_argument(
        "--unit",
        choices=_MILLIMETRES,
        default="mm",
        help="of the job's lengths, which gives a STEP, SVG or DXF its true size (default: mm)",
    )
    parser.add_argument(
        "--sizing",
        action="store_true",
        help="add a step to an INP for the sample that sizes each limit",
    )


def execute(options: argparse.Namespace) -> int:
    from hpcshape.runner.export import export

    millimetres = _MILLIMETRES[options.unit]
    reader = export(options.folder, options.to, options.thickness, millimetres, options.sizing)
    print(f"Wrote {options.to}. Next: open it in {reader}.")
    return 0
