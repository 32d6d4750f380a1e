"""A run's stages in turn: densities, the level set, the finish, and the verification."""

from collections.abc import Iterator
from functools import partial

from hpcshape.fem.domain import release_memory
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.density_stage import relax
from hpcshape.optimize.finish import finish, tightened
from hpcshape.optimize.level_set_stage import iterate
from hpcshape.optimize.probation import next_or_ending
from hpcshape.optimize.scoring import score
from hpcshape.optimize.shapes import best_shape, concluded
from hpcshape.optimize.state import Stage, State
from hpcshape.optimize.subdomain import on_next_subdomain, working_problem
from hpcshape.optimize.verification import verify
from hpcshape.parallel.team import Team
from hpcshape.physics.model import Models
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.samples import Stream


def optimise(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Yields the same states on all ranks. Raises `Stopped` on all if one was asked to stop."""
    while state.stage != Stage.FINISHED:
        for stage in (_searched, _finished, _verified):
            for state in stage(problem, team, state):  # noqa: B020 - it goes on from the last
                yield state


def _searched(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Both kinds of iteration, each on the grid or in the zone that the design needs."""
    models = None
    while state.stage in (Stage.RELAXED, Stage.LEVEL_SET):
        if state.stage == Stage.LEVEL_SET:
            state, ending = next_or_ending(problem, state)
            if ending:
                yield concluded(problem, state, ending)
                return
        team.stop_if_asked()
        with team.clock.phase("transport"):
            state = team.on_root(partial(on_next_subdomain, problem, state)) or state
            working = working_problem(problem, state)
        if not models or models.problem is not working:
            models = Models(working, team)
            release_memory(team.group)
        is_relaxed = state.stage == Stage.RELAXED
        state = relax(models.of(()), state) if is_relaxed else iterate(models, state)
        yield state


def _finished(problem: Problem, team: Team, state: State) -> Iterator[State]:
    while state.finish and not state.finish.is_done:
        team.stop_if_asked()
        state = finish(problem, team, state)
        yield state


def _verified(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Scores the model, and then the part. If that fails a limit, the run goes on."""
    stream = Stream.SCORE.again(state.limits.rounds if state.limits else 0)
    level_set = team.on_root(lambda: best_shape(problem, state).level_set)
    problem.forget()
    models = Models(problem, team)
    while not state.accuracy:
        team.stop_if_asked()
        state = score(models, state, Shape(problem.mesh, level_set), stream)
        yield state
    team.stop_if_asked()
    del models  # The part's solver takes the place of theirs in memory.
    for verified in verify(problem, team, state, level_set, stream):
        yield tightened(problem, verified) if verified.stage == Stage.FINISHED else verified
