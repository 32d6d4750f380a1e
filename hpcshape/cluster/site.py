"""The cluster's settings, from the one shell file that holds them."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from hpcshape.errors import InputError
from hpcshape.shipped import shipped_folder


def site_file() -> Path:
    if given := os.environ.get("HPCSHAPE_SITE"):
        if not Path(given).is_file():
            raise InputError(f"HPCSHAPE_SITE names {given}, which is not a file; mend or unset it")
        return Path(given).absolute()
    here = Path("slurm/site.sh")
    return here.absolute() if here.is_file() else shipped_folder("slurm") / "site.sh"


def site_environment() -> dict[str, str]:
    """The variables that the site's file sets for sbatch, such as its account and partition."""
    script = 'source "$1" >&2; env -0'
    listing = subprocess.run(["bash", "-c", script, "site", site_file()], stdout=subprocess.PIPE)
    pairs = (os.fsdecode(entry).partition("=") for entry in listing.stdout.split(b"\0"))
    return {name: value for name, _, value in pairs if name.startswith("SBATCH_")}


def where_to_submit() -> str:
    """Advice for a user whose scheduler's commands are not found."""
    if any(name in os.environ for name in ("APPTAINER_CONTAINER", "SINGULARITY_CONTAINER")):
        return (
            "an image has none, so install hpcshape outside it with pip (it needs no Firedrake "
            "there) and name the image in HPCSHAPE_CONTAINER"
        )
    return "use a login node"


def shell_prologue() -> list[str]:
    """The lines with which a generated script gets the site's settings and `supervise.sh`."""
    return [
        f"default_python={shlex.quote(sys.executable)}",
        f"source {shlex.quote(str(site_file()))}",
        f"source {shlex.quote(str(shipped_folder('slurm') / 'supervise.sh'))}",
    ]
