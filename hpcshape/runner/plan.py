"""Decides what a command means for a folder: a new run, one to continue, or a refusal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcshape.analysis.problem import Problem
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.job.document import parse_setting
from hpcshape.job.reading import build_job, differing_keys, load_job
from hpcshape.job.schema import STARTS, Job
from hpcshape.optimize.shapes import initial_state
from hpcshape.optimize.state import Stage, State
from hpcshape.optimize.stopping import outcome
from hpcshape.shipped import shipped_folder
from hpcshape.store.checkpoint import NEWEST, Checkpoint, latest_checkpoint, read_checkpoint
from hpcshape.store.result import RESULT, read_result

EXTENSIBLE = (
    "name",
    "optimizer.max_iterations",
    "optimizer.tolerance",
    "sampling.max_size",
    "sampling.final_size",
)
"""The keys that say how long a run goes on, and not what it solves."""


@dataclass(frozen=True)
class Request:
    """What a command asks for, before its folder has been looked at."""

    job: Job
    folder: Path
    source: Checkpoint | None = None
    """A checkpoint to go on from, if the folder has none of its own."""
    insists_on_source: bool = False


def make_request(
    job_path: Path | None, settings: Sequence[str], out: Path | None, restart: Path | None
) -> Request:
    if restart is None:
        job = load_job(job_path or shipped_folder("jobs") / "leg.toml", settings)
        return Request(job, out or default_folder(job))
    folder = restart if restart.is_dir() else restart.parent
    is_older = restart != folder and restart.name != NEWEST
    source = read_checkpoint(restart) if is_older else latest_checkpoint(folder)
    if source is None:
        raise InputError(f"--restart {restart}: no checkpoint there; give the folder of a run")
    changes = map(parse_setting, settings)
    job = (
        load_job(job_path, settings)
        if job_path
        else build_job(source.job, str(source.path), changes)
    )
    _check_same_problem(job, source)
    stays = out is None or out.resolve() == folder.resolve()
    return Request(job, out or folder, source, insists_on_source=stays and is_older)


def default_folder(job: Job) -> Path:
    return Path("runs") / (re.sub(r"[/\\\0]", "_", job.name).strip(". ") or "job")


def starting_state(request: Request, problem: Problem) -> State:
    """Call this with the folder locked."""
    folder, job = request.folder, request.job
    own = None if request.insists_on_source else latest_checkpoint(folder)
    if own and own.path.name != NEWEST and (folder / NEWEST).exists():
        # The next save would otherwise push the damaged file over the only good one.
        (folder / NEWEST).replace(folder / "checkpoint.damaged.h5")
    if checkpoint := own or request.source:
        return _reopened(job, _check_same_problem(job, checkpoint), checkpoint.state)
    if (folder / RESULT).exists():
        earlier = build_job(read_result(folder).job, str(folder / RESULT))
        _refuse_differences(differing_keys(job, earlier), folder / RESULT)
    return initial_state(problem, earlier_design(problem))


def earlier_design(problem: Problem) -> Shape | None:
    initial, mesh = problem.job.design.initial, problem.mesh
    if initial in STARTS:
        return None
    if not Path(initial).exists():
        raise InputError(
            f"design.initial: there is no file {initial}; "
            f"use one of {', '.join(STARTS)}, or the path of an earlier {RESULT}"
        )
    shape = read_result(Path(initial)).shape
    bounds = shape.mesh.bounds
    if bounds.shape != mesh.bounds.shape or np.abs(bounds - mesh.bounds).max() > mesh.spacing:
        raise InputError(
            f"design.initial: {initial} covers {bounds.tolist()}, but this domain covers "
            f"{mesh.bounds.tolist()}; start from a design on the same domain"
        )
    return shape


def _check_same_problem(job: Job, checkpoint: Checkpoint) -> Job:
    stored = build_job(checkpoint.job, str(checkpoint.path))
    _refuse_differences(
        [k for k in differing_keys(job, stored) if k not in EXTENSIBLE], checkpoint.path
    )
    return stored


def _refuse_differences(keys: list[str], path: Path) -> None:
    if keys:
        raise InputError(
            f"{path} belongs to a different job; these keys differ: {', '.join(keys)}. "
            "Start the new job in another folder with --out. "
            f"A run can go on with a change in {', '.join(EXTENSIBLE[1:])}"
        )


def _reopened(job: Job, stored: Job, state: State) -> State:
    """A run that was over goes on if the job now asks for more."""
    is_over = state.stage in (Stage.SCORING, Stage.FINISHED)
    asks_more = (
        not outcome(job, state.history) or job.sampling.final_size != stored.sampling.final_size
    )
    return (
        replace(state, stage=Stage.LEVEL_SET, scores=np.zeros(0))
        if is_over and asks_more
        else state
    )
