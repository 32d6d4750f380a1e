"""Write a commented job to start from."""

import argparse
import re
import shlex
from pathlib import Path

from hpcshape.errors import InputError
from hpcshape.shipped import shipped_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    examples = sorted(path.stem for path in shipped_folder("jobs").glob("*.toml"))
    parser.add_argument(
        "example", nargs="?", default="leg", choices=examples, type=str.lower, help="default: leg"
    )


def execute(options: argparse.Namespace) -> int:
    from hpcshape.store.files import write_atomically

    job = shipped_folder("jobs") / f"{options.example}.toml"
    named = re.findall(r"\w+\.(?:msh|geo|csv|step|py)\b", job.read_text())
    files = [job, *map(job.with_name, dict.fromkeys(named))]
    for file in files:
        here = Path(file.name)
        if here.exists() and (here.is_dir() or here.read_bytes() != file.read_bytes()):
            raise InputError(f"{here} is already here; move it away, or use another folder")
    for file in files:
        write_atomically(Path(file.name), file.read_bytes())
    print(f"Wrote {', '.join(file.name for file in files)}.")
    print(f"Next: edit it, then hpcshape check {shlex.quote(job.name)}")
    return 0
