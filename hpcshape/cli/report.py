"""Write one HTML file about a run or a campaign."""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--to", type=Path, metavar="FILE.html", help="default: DIR/report.html")


def execute(options: argparse.Namespace) -> int:
    from hpcshape.runner.reporting import report_of
    from hpcshape.store.campaign import is_campaign
    from hpcshape.store.files import check_destination, write_atomically

    folder, page = options.folder, report_of(options.folder)
    path = options.to or (folder if folder.is_dir() else folder.parent) / "report.html"
    check_destination(path, "--to", ".html", ".htm")
    write_atomically(path, page.encode(errors="replace"))
    print(f"Wrote {path}; open it in a browser.")
    run = f"{shlex.quote(str(folder))}{'/RUN' * is_campaign(folder)}"
    print(f"Next: hpcshape export {run} --to design.stl")
    return 0
