"""Writes and submits the batch script of one run."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from hpcshape.cluster.site import shell_prologue, site_environment, where_to_submit
from hpcshape.errors import InputError, RunError


def batch_script(
    name: str, tasks: int, seconds: int, arguments: Sequence[str], further: dict[str, str]
) -> str:
    """A script that runs `hpcshape run` with the arguments, from the current folder."""
    minutes = -(-seconds // 60)
    # A directive has no reliable quoting, so only harmless characters go into one.
    for key, value in further.items():
        if not re.fullmatch(r"[\w.,@+-]+", value, flags=re.ASCII):
            raise InputError(f"--{key} {value!r}: use only letters, digits and . , @ + - _")
    directives = {
        "job-name": re.sub(r"[^\w.-]", "_", name, flags=re.ASCII),
        "ntasks": tasks,
        "time": f"{minutes // 60}:{minutes % 60:02}:00",
        "signal": "B:USR1@20",
        "open-mode": "append",
        **further,
    }
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH --{key}={value}" for key, value in directives.items()),
        "#SBATCH --requeue",
        "",
        *shell_prologue(),
        f"cd {shlex.quote(str(Path.cwd()))} || exit 2",
        shlex.join(["run_job", *arguments]),
    ]
    return "\n".join(lines) + "\n"


def submit(script: Path, options: Sequence[str]) -> str:
    """The id of the job."""
    if not shutil.which("sbatch"):
        raise InputError(
            f"there is no sbatch on this machine; {where_to_submit()}, or add --dry-run"
        )
    answer = subprocess.run(
        ["sbatch", "--parsable", *options, script.absolute()],
        env=os.environ | site_environment(),
        capture_output=True,
        text=True,
    )
    if answer.returncode:
        words = answer.stderr.strip()
        if re.search("memory|node configuration", words, flags=re.IGNORECASE):
            words += ". If it asks for too much memory, give --mem-per-cpu a size, or `none`"
        raise RunError(f"SLURM did not take {script}: {words}")
    return answer.stdout.strip().partition(";")[0]
