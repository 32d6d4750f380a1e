"""Drives the loop on a communicator, and saves each state that it yields."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from hpcshape.analysis.problem import Problem
from hpcshape.job.defaults import defaulted_keys
from hpcshape.job.reading import as_document, has_cheap_samples
from hpcshape.job.schema import Job
from hpcshape.optimize.state import Stage, State
from hpcshape.parallel.layout import check_ranks_per_sample, choose_ranks_per_sample
from hpcshape.parallel.team import Stopped, Team, on_root
from hpcshape.runner.delivery import deliver, result_of
from hpcshape.runner.pace import SavingPace
from hpcshape.runner.plan import Request, earlier_design, starting_point
from hpcshape.store.checkpoint import NEWEST, save_checkpoint
from hpcshape.store.lock import lock_folder
from hpcshape.store.result import PICTURE, RESULT, SUMMARY, read_result, read_summary


@dataclass(frozen=True)
class Run:
    """A locked folder, and the state that its run stands at."""

    problem: Problem
    folder: Path
    team: Team
    start: State

    @property
    def layout(self) -> dict[str, int]:
        team = self.team
        return {
            "ranks": team.world.size,
            "groups": team.groups,
            "ranks_per_sample": team.group.size,
        }

    def states(self) -> Iterator[State]:
        """Yields each state. If the run is stopped, the last is not finished."""
        state, team = self.start, self.team
        if state.stage == Stage.FINISHED:
            team.on_root(self._restore_missing_files)
            return
        team.on_root(self._open)
        from hpcshape.optimize.loop import optimise  # Firedrake takes seconds to load.

        pace = SavingPace()
        try:
            for state in optimise(self.problem, team, self.start):
                with team.clock.phase("saving"):
                    team.on_root(partial(self._save_if_due, state, pace))
                yield state
        except Stopped:
            team.on_root(lambda: self._save(state))
        except GeneratorExit:
            if team.is_root and state.stage != Stage.FINISHED:
                self._save(state)
            raise

    def _open(self) -> None:
        self._checkpoint(self.start)
        (self.folder / SUMMARY).unlink(missing_ok=True)

    def _save_if_due(self, state: State, pace: SavingPace) -> None:
        if state.stage == Stage.FINISHED:
            self._save(state)
        elif pace.is_due(state.stage):
            with pace.saving():
                self._checkpoint(state)

    def _save(self, state: State) -> None:
        # A checkpoint that says "finished" promises that the results are there. Any other goes
        # first, since a run that is told to stop may be killed a second later.
        if state.stage != Stage.FINISHED:
            self._checkpoint(state)
        deliver(self.folder, self.problem, result_of(self.problem, state, self.layout))
        if state.stage == Stage.FINISHED:
            self._checkpoint(state)

    def _checkpoint(self, state: State) -> None:
        job, files = self.problem.job, self.problem.files.used_by(self.problem.job)
        save_checkpoint(self.folder, as_document(job), files, state, defaulted_keys(job))

    def _restore_missing_files(self) -> None:
        has_files = all((self.folder / name).exists() for name in (NEWEST, RESULT, PICTURE))
        if has_files and read_summary(self.folder):
            return
        if self.start.verification:
            self._save(self.start)
        else:  # A run of format 1 keeps the design and the figures that it delivered.
            deliver(self.folder, self.problem, read_result(self.folder))
            self._checkpoint(self.start)


def open_run(
    request: Request,
    world: MPI.Intracomm,
    resources: ExitStack,
    ranks_per_sample: int | None = None,
    wants_to_stop: Callable[[], bool] = lambda: False,
) -> Run:
    """Collective. The folder stays locked until `resources` is closed."""
    problem = request.problem
    ranks_per_sample = layout_for(problem, world.size, ranks_per_sample)

    def begin() -> tuple[Job, State]:
        if not request.folder.exists() and not request.source:
            earlier_design(problem)  # A wrong start should not leave an empty folder behind.
        resources.enter_context(lock_folder(request.folder))
        return starting_point(request)

    job, start = on_root(world, begin)
    problem = replace(problem, job=job)
    return Run(problem, request.folder, Team.split(world, ranks_per_sample, wants_to_stop), start)


def layout_for(problem: Problem, ranks: int, asked: int | None) -> int:
    """The ranks for each sample: those asked for if they fit, or else a choice from the problem."""
    mesh, job = problem.mesh, problem.job
    if asked is not None:
        check_ranks_per_sample(asked, ranks, len(mesh.cells))
        return asked
    matrices = 1 if has_cheap_samples(job) else job.sampling.size or 1
    return choose_ranks_per_sample(ranks, mesh.unknowns, mesh.dimension, matrices)
