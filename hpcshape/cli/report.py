"""Write an HTML page about a run, or about a campaign and each of its runs."""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--to", type=Path, metavar="FILE.html", help="default: DIR/report.html")
    parser.add_argument(
        "--overview", action="store_true", help="of a campaign, leave out its runs' own pages"
    )


def execute(options: argparse.Namespace) -> int:
    from hpcshape.runner.reporting import write_reports
    from hpcshape.store.campaign import is_campaign

    folder = options.folder
    for path in write_reports(folder, options.to, not options.overview):
        print(f"Wrote {path}", flush=True)
    run = f"{shlex.quote(str(folder))}{'/RUN' * is_campaign(folder)}"
    print(f"Next: open {path} in a browser, or hpcshape export {run} --to design.stl")
    return 0
