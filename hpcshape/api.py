"""The public interface for scripts and notebooks."""

from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from hpcshape.arrays import Floats, Indices
from hpcshape.job import reading
from hpcshape.job.document import as_toml
from hpcshape.job.files import Files
from hpcshape.job.objects import as_plain, with_objects
from hpcshape.job.own_code import refuse_within_import
from hpcshape.optimize.shapes import best_shape
from hpcshape.optimize.state import State
from hpcshape.parallel.process import require_solvers, use_one_thread
from hpcshape.physics.problem import Problem
from hpcshape.report.wording import description, headline
from hpcshape.runner.notebook import LiveProgress, job_html, result_html
from hpcshape.runner.own_code import import_code, with_scales
from hpcshape.runner.plan import Request, default_folder
from hpcshape.runner.saved import SavedRun, open_saved

AnyPath = str | PathLike[str]


class Job:
    """A checked job, from `load_job` or `build_job`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def to_dict(self) -> dict[str, Any]:
        """The job's tables, with every default filled in."""
        problem = self._problem
        return dict(with_objects(reading.as_document(problem.job), problem.files.code.objects))

    def __repr__(self) -> str:
        return f"<Job {description(self._problem)[0]}>"

    def _repr_html_(self) -> str:
        return job_html(self._problem)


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


@dataclass(frozen=True, kw_only=True, repr=False)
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

    def __repr__(self) -> str:
        return f"<Result {self.summary['name']}: {headline(self.summary)}>"

    def _repr_html_(self) -> str | None:
        saved: SavedRun | None = vars(self).get("_saved")
        return result_html(saved) if saved else None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_saved"}


def load_job(path: AnyPath, changes: Mapping[str, Any] | None = None) -> Job:
    """Reads a job file. `changes` has dotted keys, as `--set` does."""
    files = Files()
    plain = as_plain(changes or {}, files.code.objects)
    settings = [f"{key}={as_toml(value)}" for key, value in plain.items()]
    return Job(Problem.of(reading.load_job(Path(path), settings, files), files))


def build_job(tables: Mapping[str, Any]) -> Job:
    """Makes a job from what its file would hold. Paths count from the current folder."""
    files = Files()
    plain = as_plain(tables, files.code.objects)
    return Job(Problem.of(reading.build_job(plain, "the job", (), files), files))


def iterate_job(
    job: Job, out: AnyPath | None = None, *, comm: Any = None, ranks_per_sample: int | None = None
) -> Generator[Snapshot, None, None]:
    """Runs or continues the job in `out`, on all ranks of `comm`, and yields after each step.

    To stop early, leave the loop on all ranks at once. The run can then be continued.
    """
    _prepare(job)
    from mpi4py import MPI

    from hpcshape.runner.drive import open_run

    request = Request(job._problem, _folder(job, out))
    with ExitStack() as resources:
        run = open_run(
            request, MPI.COMM_WORLD if comm is None else comm, resources, ranks_per_sample
        )
        for state in run.states(is_undivided=True):
            yield Snapshot(run.problem, state)


def run_job(
    job: Job, out: AnyPath | None = None, *, comm: Any = None, ranks_per_sample: int | None = None
) -> Result:
    """As `iterate_job`, to the end. In a notebook it shows its progress."""
    progress = LiveProgress.in_notebook()
    with closing(iterate_job(job, out, comm=comm, ranks_per_sample=ranks_per_sample)) as snapshots:
        for snapshot in snapshots:
            if progress:
                progress.show(snapshot._problem, snapshot._state)
    return read_result(_folder(job, out))


def read_result(path: AnyPath) -> Result:
    """From a run's folder, finished or not, or from a result file. Needs no Firedrake."""
    saved = open_saved(Path(path))
    found = saved.result
    result = Result(
        points=found.shape.mesh.points,
        cells=found.shape.mesh.cells,
        level_set=found.shape.level_set,
        history=found.history,
        summary=found.summary,
        part=found.summary["part"],
        job=found.job,
        samples=found.samples,
    )
    vars(result)["_saved"] = saved  # For its picture. As a field it would be in every `asdict`.
    return result


def taylor_test(job: Job) -> dict[str, float]:
    """The order of the Taylor remainder of the objective's shape derivative, and of each limit's.

    It is 2 for a right derivative, and 1 for a wrong one. Each rank that calls it works alone.
    """
    _prepare(job)
    from mpi4py import MPI

    from hpcshape.optimize.taylor import taylor_orders
    from hpcshape.parallel.team import Team

    problem = replace(job._problem, job=with_scales(job._problem))
    return taylor_orders(problem, Team.split(MPI.COMM_SELF, 1))


def _prepare(job: Job) -> None:
    refuse_within_import()
    use_one_thread()
    require_solvers()
    import_code(job._problem)


def _folder(job: Job, out: AnyPath | None) -> Path:
    return default_folder(job._problem.job) if out is None else Path(out)
