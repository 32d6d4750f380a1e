"""The public interface for scripts and notebooks."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job import reading
from hpcshape.job.document import as_toml, lower_keys
from hpcshape.job.files import Files
from hpcshape.optimize.shapes import best_shape
from hpcshape.optimize.state import State
from hpcshape.parallel.process import require_solvers, use_one_thread
from hpcshape.physics.problem import Problem
from hpcshape.runner.own_code import import_code
from hpcshape.runner.plan import Request, default_folder
from hpcshape.runner.saved import open_saved

AnyPath = str | PathLike[str]


class Job:
    """A checked job, from `load_job` or `build_job`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def to_dict(self) -> dict[str, Any]:
        """The job's tables, with every default filled in."""
        return reading.as_document(self._problem.job)


class Snapshot:
    """Where a run stands, from `iterate_job`."""

    def __init__(self, problem: Problem, state: State) -> None:
        self._problem, self._state = problem, state
        self.stage: str = str(state.stage)
        self.iteration: int = state.iteration
        self.history: dict[str, Floats] = {k: v.copy() for k, v in state.history.items()}

    def level_set(self) -> Floats:
        """The design so far, at the points of the run's mesh."""
        return best_shape(self._problem, self._state).level_set.copy()


@dataclass(frozen=True, kw_only=True)
class Result:
    """A design with its figures, from `run_job` or `read_result`."""

    points: Floats
    cells: Indices
    level_set: Floats
    history: dict[str, Floats]
    summary: dict[str, Any]
    part: dict[str, Any] | None
    job: dict[str, Any]
    samples: dict[str, Any] | None = None


def load_job(path: AnyPath, changes: Mapping[str, Any] | None = None) -> Job:
    """Reads a job file. `changes` has dotted keys, as `--set` does."""
    settings = [f"{key}={as_toml(value)}" for key, value in _plain(changes or {}).items()]
    return Job(Problem.load(Path(path), settings))


def build_job(tables: Mapping[str, Any]) -> Job:
    """Makes a job from what its file would hold. Paths count from the current folder."""
    files = Files()
    return Job(Problem.of(reading.build_job(_plain(tables), "the job", (), files), files))


def iterate_job(
    job: Job, out: AnyPath | None = None, *, comm: Any = None, ranks_per_sample: int | None = None
) -> Iterator[Snapshot]:
    """Runs or continues the job in `out`, on all ranks of `comm`, and yields after each step.

    To stop early, leave the loop on all ranks at once. The run can then be continued.
    """
    use_one_thread()
    require_solvers()
    from mpi4py import MPI

    from hpcshape.runner.drive import open_run

    import_code(job._problem)
    request = Request(job._problem, _folder(job, out))
    with ExitStack() as resources:
        run = open_run(
            request, MPI.COMM_WORLD if comm is None else comm, resources, ranks_per_sample
        )
        for state in run.states():
            yield Snapshot(run.problem, state)


def run_job(
    job: Job, out: AnyPath | None = None, *, comm: Any = None, ranks_per_sample: int | None = None
) -> Result:
    """As `iterate_job`, to the end."""
    for _ in iterate_job(job, out, comm=comm, ranks_per_sample=ranks_per_sample):
        pass
    return read_result(_folder(job, out))


def read_result(path: AnyPath) -> Result:
    """From a run's folder, finished or not, or from a result file. Needs no Firedrake."""
    found = open_saved(Path(path)).result
    return Result(
        points=found.shape.mesh.points,
        cells=found.shape.mesh.cells,
        level_set=found.shape.level_set,
        history=found.history,
        summary=found.summary,
        part=found.summary["part"],
        job=found.job,
        samples=found.samples,
    )


def _folder(job: Job, out: AnyPath | None) -> Path:
    return default_folder(job._problem.job) if out is None else Path(out)


def _plain(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Tuples, paths and NumPy's numbers and arrays become what a job file would hold."""

    def convert(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    try:
        return dict(lower_keys(json.loads(json.dumps(dict(tables), default=convert))))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"the job cannot be read: {error}") from None
