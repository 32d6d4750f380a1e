"""A run's stages in turn: densities, the level set, the finish, and the verification."""

from collections.abc import Iterator
from functools import cached_property

from hpcshape.fem.domain import release_memory
from hpcshape.fem.libraries import PETSc
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.density_stage import relax
from hpcshape.optimize.finish import finish, tightened
from hpcshape.optimize.level_set_stage import iterate
from hpcshape.optimize.probation import next_or_ending
from hpcshape.optimize.scoring import score, scoring_model
from hpcshape.optimize.shapes import best_shape, concluded
from hpcshape.optimize.state import Stage, State, Subdomain, undivided
from hpcshape.optimize.subdomain import on_next_subdomain, problem_on
from hpcshape.optimize.verification import verify
from hpcshape.parallel.team import Team
from hpcshape.physics.division import divided, share_measures
from hpcshape.physics.model import Models
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.samples import Stream


def optimise(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Yields a state on all ranks at once. Raises `Stopped` on all if one was asked to stop."""
    share_measures(problem, team)
    while state.stage != Stage.FINISHED:
        for stage in (_searched, _finished, _verified):
            for state in stage(problem, team, state):  # noqa: B020 - it goes on from the last
                yield state


class _Parts:
    """This rank's part of the subdomain that was last asked for, and its models."""

    def __init__(self, problem: Problem, team: Team) -> None:
        self._problem, self._team = problem, team
        self._subdomain: Subdomain | None = None

    def __call__(self, subdomain: Subdomain) -> Problem:
        if subdomain is not self._subdomain:
            self._subdomain, team = subdomain, self._team
            vars(self).pop("models", None)
            vars(self).pop("_part", None)
            self._problem.mesh.forget_operators()
            working = problem_on(self._problem, subdomain)
            release_memory(team.group)
            if subdomain.halvings:
                share_measures(working, team)
            self._part = divided(working, team.group, subdomain.material)
        return self._part

    @cached_property
    def models(self) -> Models:
        return Models(self._part, self._team)


def _searched(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Both kinds of iteration, each on the grid or in the zone that the design needs."""
    parts = _Parts(problem, team)
    while state.stage in (Stage.RELAXED, Stage.LEVEL_SET):
        if state.stage == Stage.LEVEL_SET:
            state, ending = next_or_ending(problem, state)
            if ending:
                yield concluded(problem, undivided(state), ending)
                return
        team.stop_if_asked()
        with team.clock.phase("transport"):
            state = on_next_subdomain(problem, parts, state)
        is_relaxed = state.stage == Stage.RELAXED
        state = relax(parts.models.of(()), state) if is_relaxed else iterate(parts.models, state)
        PETSc.garbage_cleanup(team.group)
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
    shape, model = Shape(problem.mesh, level_set), None
    while not state.accuracy:
        team.stop_if_asked()
        if not model:
            model, state = scoring_model(problem, team, state, shape)
        state = score(model, state, shape, stream)
        yield state
    team.stop_if_asked()
    del model  # The part's solver takes the place of its own in memory.
    problem.forget()
    release_memory(team.group)
    for verified in verify(problem, team, state, level_set, stream):
        yield tightened(problem, verified) if verified.stage == Stage.FINISHED else verified
