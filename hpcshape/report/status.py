"""Where a run or a campaign stands, from its files and its lock alone."""

import shlex
import time
from pathlib import Path

from hpcshape.errors import InputError
from hpcshape.job.schema import Job
from hpcshape.optimize.state import Stage
from hpcshape.report.progress import clock_time, progress_line
from hpcshape.report.wording import verdict
from hpcshape.store.campaign import is_campaign, read_manifest
from hpcshape.store.checkpoint import latest_checkpoint
from hpcshape.store.lock import is_locked
from hpcshape.store.result import read_summary


def describe(folder: Path) -> str:
    if is_campaign(folder):
        return _describe_campaign(folder)
    lines = _describe_run(folder)
    if not lines and not (folder / "job.sh").exists():
        raise InputError(f"{folder}: no run or campaign there; give a folder such as runs/leg")
    return f"{folder}: " + "\n".join(lines or ["submitted, and not started yet"])


def _describe_run(folder: Path) -> list[str]:
    """The first line says how the run is, and the second where it stands."""
    is_alive, checkpoint, summary = (
        is_locked(folder),
        latest_checkpoint(folder),
        read_summary(folder),
    )
    if summary.get("status", "interrupted") != "interrupted":
        return [
            "finished",
            *verdict(summary),
            *(f"Warning: {each}" for each in summary["warnings"]),
        ]
    if checkpoint is None:
        return ["running, and has saved nothing yet"] if is_alive else []
    state = checkpoint.state
    age = clock_time(max(time.time() - checkpoint.saved_at, 0))
    stage = "finished" if state.stage == Stage.FINISHED else f"in the {state.stage} stage"
    lines = [
        f"{'running' if is_alive else 'stopped'}, {stage}; saved {age} ago",
        progress_line(Job.model_validate(checkpoint.job), state),
    ]
    advice = f"Continue with: hpcshape run --restart {shlex.quote(str(folder))}"
    return lines if is_alive else [*lines, advice]


def _describe_campaign(folder: Path) -> str:
    members, lines, finished = read_manifest(folder), [], 0
    for member in members:
        try:
            news = (
                [member.failure, member.message]
                if member.failure
                else _describe_run(folder / member.name)
            )
        except InputError as error:
            news = ["unreadable", str(error)]
        finished += news[:1] == ["finished"]
        lines.append(f"  {member.name}: {'. '.join(news[:2]) or 'waiting'}")
    driver = "running" if is_locked(folder) else "stopped"
    head = f"{folder}: {finished} of {len(members)} runs finished; the driver is {driver}"
    return "\n".join([head, *lines])
