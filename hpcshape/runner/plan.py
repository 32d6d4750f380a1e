"""Decides what a command means for a folder: a new run, one to continue, or a refusal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hpcshape.design.makeable import check_makeable
from hpcshape.errors import InputError, print_warning
from hpcshape.geometry.level_set import Shape
from hpcshape.job.defaults import with_stored_defaults
from hpcshape.job.document import flatten
from hpcshape.job.files import Files
from hpcshape.job.memory_limit import Limits
from hpcshape.job.reading import differing_keys
from hpcshape.job.schema import Job
from hpcshape.job.thickness import least_volume
from hpcshape.job.values import STARTS
from hpcshape.optimize.shapes import concluded, initial_state
from hpcshape.optimize.state import Stage, State, resumed, unscored
from hpcshape.physics.problem import Problem
from hpcshape.runner.own_code import changed_code, edited_files, import_code, with_scales
from hpcshape.shipped import shipped_folder
from hpcshape.store.checkpoint import NEWEST, Checkpoint, latest_checkpoint, read_checkpoint
from hpcshape.store.result import RESULT, Result, read_result

EXTENSIBLE = (
    "name",
    "optimizer.max_iterations",
    "optimizer.tolerance",
    "sampling.max_size",
    "sampling.final_size",
    "solver.max_iterations",
)
"""The keys that say how long a run goes on, and not what it solves."""


@dataclass(frozen=True)
class Request:
    """What a command asks for, before its folder has been looked at."""

    problem: Problem
    folder: Path
    source: Checkpoint | None = None
    """A checkpoint to go on from, if the folder has none of its own."""
    insists_on_source: bool = False
    ends_search: bool = False
    """Whether to go on with the finish and the verification at once."""


def make_request(
    job_path: Path | None,
    settings: Sequence[str],
    out: Path | None,
    restart: Path | None,
    limits: Limits = (),
    ends_search: bool = False,
) -> Request:
    if ends_search and restart is None:
        raise InputError("--finish ends the search of a run; name its folder with --restart")
    if restart is None:
        problem = Problem.load(job_path or shipped_folder("jobs") / "leg.toml", settings, limits)
        import_code(problem)
        return Request(problem, out or default_folder(problem.job))
    folder = restart if restart.is_dir() else restart.parent
    is_older = restart != folder and restart.name != NEWEST
    source = read_checkpoint(restart) if is_older else latest_checkpoint(folder)
    if source is None:
        raise InputError(f"--restart {restart}: no checkpoint there; give the folder of a run")
    if job_path:
        problem = Problem.load(job_path, settings, limits)
    else:
        problem = Problem.restore(source.job, source.files, source.path, settings)
    import_code(problem)
    _check_same_problem(problem, source, source.path)
    stays = out is None or out.resolve() == folder.resolve()
    return Request(problem, out or folder, source, stays and is_older, ends_search)


def default_folder(job: Job) -> Path:
    return Path("runs") / (re.sub(r"[/\\\0]", "_", job.name).strip(". ") or "job")


def saved_checkpoint(request: Request) -> Checkpoint | None:
    """The one that the run goes on from. Call this with the folder locked."""
    folder = request.folder
    own = None if request.insists_on_source else latest_checkpoint(folder)
    if own and own.path.name != NEWEST and (folder / NEWEST).exists():
        # The next save would otherwise push the damaged file over the only good one.
        (folder / NEWEST).replace(folder / "checkpoint.damaged.h5")
    return own or request.source


def starting_point(request: Request, saved: Checkpoint | None = None) -> tuple[Job, State]:
    """The job, with the defaults of the run that it continues. Call this with the folder locked.

    `saved` is the `saved_checkpoint`, if the caller has read it already.
    """
    folder, problem = request.folder, request.problem
    if saved := saved or saved_checkpoint(request):
        _check_same_problem(problem, saved, saved.path)
        for path in edited_files(problem, saved.files):
            print_warning(f"{path} has changed, but computes the same on test values; going on")
        job, state = _job_for(problem, saved), saved.state
        has_result = saved is not request.source and (folder / RESULT).exists()
        if state.stage == Stage.FINISHED and not state.verification and not has_result:
            state = unscored(state, Stage.SCORING)  # Format 1 lacks what a new result needs.
        state = _reopened(job, Job.model_validate(saved.job), state)
        if request.ends_search and state.stage in (Stage.RELAXED, Stage.LEVEL_SET):
            state = concluded(replace(problem, job=job), state, "cut_short")
        return job, state
    if (folder / RESULT).exists():
        earlier = read_result(folder)
        _check_same_problem(problem, earlier, folder / RESULT)
        problem = replace(problem, job=_job_for(problem, earlier))
    return with_scales(problem), initial_state(problem, checked_start(problem))


def checked_start(problem: Problem) -> Shape | None:
    """Refuses a new run that cannot succeed, and gives the design that it starts from, if any."""
    _check_volume(problem)
    check_makeable(problem)
    return _earlier_design(problem)


def _check_volume(problem: Problem) -> None:
    """It is no check of the job itself, since a stored run of such a job must still open."""
    if not (volume := problem.job.fixed_volume):
        return
    regions = {
        f"{name}.{index}": region
        for name in ("support", "load")
        for index, region in enumerate(problem.regions(name))
    }
    thickness = float(problem.min_thickness.min())
    if (needed := least_volume(thickness, problem.base, regions)) > volume:
        raise InputError(
            f"design.volume: {volume:g} is too little for this mesh. The thinnest bar that its "
            f"cells allow, {thickness:.3g}, fills {needed:.3g} of the domain on its way from a "
            "load to a support; raise the volume, or use finer cells"
        )


def _earlier_design(problem: Problem) -> Shape | None:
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
    if not mesh.spans(bounds):
        raise InputError(
            f"design.initial: {initial} covers {bounds.tolist()}, but this domain covers "
            f"{mesh.bounds.tolist()}; start from a design on the same domain"
        )
    return shape


def changed_keys(problem: Problem, stored: Checkpoint | Result) -> list[str]:
    """Where the problem differs from one that was stored, apart from defaults that have changed."""
    files = Files.stored_with(flatten(stored.job), stored.files)
    job = _job_for(problem, stored)
    return differing_keys(job, problem.files, Job.model_validate(stored.job), files)


def _job_for(problem: Problem, stored: Checkpoint | Result) -> Job:
    """The job with which the stored run would go on."""
    return with_stored_defaults(problem.job, Job.model_validate(stored.job), stored.defaulted)


def _check_same_problem(problem: Problem, stored: Checkpoint | Result, path: Path) -> None:
    if keys := [key for key in changed_keys(problem, stored) if key not in EXTENSIBLE]:
        raise InputError(
            f"{path} belongs to a different job; these keys differ: {', '.join(keys)}. "
            "Start the new job in another folder with --out. "
            f"A run can go on with a change in {', '.join(EXTENSIBLE[1:])}"
        )
    if keys := changed_code(problem, stored.files):
        named = ", ".join(f"{problem.job.references()[key]} ({key})" for key in keys)
        raise InputError(
            f"{path} was made with other code; this now computes something else: {named}. "
            "Undo the change, or start the new job in another folder with --out"
        )


def _reopened(job: Job, stored: Job, state: State) -> State:
    """A run that was over goes on if the job now asks for more."""
    if state.stage not in (Stage.SCORING, Stage.FINISHED):
        return state
    now, then = job.optimizer, stored.optimizer
    has_stopped_gaining = state.ending in ("converged", "stalled")
    asks_more = now.tolerance < then.tolerance if has_stopped_gaining else now != then
    if asks_more and state.iteration < now.max_iterations:
        return resumed(state) if has_stopped_gaining else unscored(state, Stage.LEVEL_SET)
    is_same = job.sampling.final_size == stored.sampling.final_size
    return state if is_same else unscored(state, Stage.SCORING)
