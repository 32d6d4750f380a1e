"""Drives the loop on a communicator, and saves each state that it yields."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from hpcshape.errors import InputError
from hpcshape.geometry.halo import WHOLE
from hpcshape.job.defaults import defaulted_keys
from hpcshape.job.memory_limit import Limits, local_limits, shared_limits
from hpcshape.job.reading import as_document
from hpcshape.job.schema import Job
from hpcshape.optimize.state import Stage, State, undivided
from hpcshape.parallel.team import Stopped, Team, on_root
from hpcshape.physics.problem import Problem
from hpcshape.runner.delivery import deliver, result_of
from hpcshape.runner.layout_plan import LayoutPlan, plan_layout, workload_of
from hpcshape.runner.pace import SavingPace
from hpcshape.runner.plan import Request, checked_start, saved_checkpoint, starting_point
from hpcshape.store.checkpoint import NEWEST, Checkpoint, save_checkpoint
from hpcshape.store.lock import lock_folder
from hpcshape.store.result import PICTURE, RESULT, SUMMARY, read_result, read_summary


@dataclass(frozen=True)
class Run:
    """A locked folder, and the state that its run stands at."""

    problem: Problem
    folder: Path
    team: Team
    start: State
    plan: LayoutPlan

    @property
    def layout(self) -> dict[str, int]:
        team = self.team
        return {
            "ranks": team.world.size,
            "groups": team.groups,
            "ranks_per_sample": team.group.size,
        }

    def states(self, is_undivided: bool = False) -> Iterator[State]:
        """Yields each state, in parts by default. After a stop the last is not finished."""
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
                    state = undivided(state) if is_undivided else state
                    self._save_if_due(state, pace)
                yield state
        except Stopped:
            team.on_root(partial(self._save, undivided(state)))
        except GeneratorExit:
            # The other ranks may not be here to hand in their parts.
            if team.is_root and state.stage != Stage.FINISHED and state.halo is WHOLE:
                self._save(state)
            raise

    def _open(self) -> None:
        self._checkpoint(self.start)
        (self.folder / SUMMARY).unlink(missing_ok=True)

    def _save_if_due(self, state: State, pace: SavingPace) -> None:
        team = self.team
        if state.stage == Stage.FINISHED:
            team.on_root(partial(self._save, state))
        elif team.on_root(partial(pace.is_due, state.stage)):
            with pace.saving():
                team.on_root(partial(self._checkpoint, undivided(state) if team.leads else state))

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
        save_checkpoint(
            self.folder, as_document(job), files, state, defaulted_keys(job), self.layout
        )

    def _restore_missing_files(self) -> None:
        has_files = all((self.folder / name).exists() for name in (NEWEST, RESULT, PICTURE))
        if has_files and read_summary(self.folder):
            return
        result = read_result(self.folder) if (self.folder / RESULT).exists() else None
        if not result or (result.summary["status"] == "interrupted" and self.start.verification):
            self._save(self.start)
        else:  # A run of an earlier release keeps the design and the figures that it delivered.
            deliver(self.folder, self.problem, result)
            self._checkpoint(self.start)


def open_run(
    request: Request,
    world: MPI.Intracomm,
    resources: ExitStack,
    ranks_per_sample: int | None = None,
    wants_to_stop: Callable[[], bool] = lambda: False,
) -> Run:
    """Collective. The folder stays locked until `resources` is closed."""
    problem, limits = request.problem, memory_limits(world)

    def planned(saved: Checkpoint | None, state: State | None) -> LayoutPlan:
        layout = saved.layout if saved else {}
        earlier = layout["ranks_per_sample"] if layout.get("ranks") == world.size else None
        # A finished run solves nothing.
        binding = () if state and state.stage == Stage.FINISHED else limits
        work = workload_of(problem, state)
        return plan_layout(problem, world.size, binding, ranks_per_sample, earlier, work)

    def begin() -> tuple[Job, State, LayoutPlan]:
        if not request.folder.exists():
            # A refusal should not leave an empty folder behind.
            planned(request.source, request.source.state if request.source else None)
            if not request.source:
                checked_start(problem)
        resources.enter_context(lock_folder(request.folder))
        saved = saved_checkpoint(request)
        job, start = starting_point(request, saved)
        return job, start, planned(saved, start)

    job, start, plan = on_root(world, begin)
    team = Team.split(world, plan.ranks_per_sample, wants_to_stop)
    return Run(replace(problem, job=job), request.folder, team, start, plan)


def memory_limits(world: MPI.Comm) -> Limits:
    """Collective. Each rank reads its own, since nodes may differ."""
    try:
        own: Limits | InputError = local_limits()
    except InputError as error:
        own = error
    gathered = world.allgather(own)
    for each in gathered:
        if isinstance(each, InputError):
            raise each
    return shared_limits(gathered)
