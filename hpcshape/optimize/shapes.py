"""The state that a run starts from, and the shape that a state stands for."""

from dataclasses import replace

import numpy as np

from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.starts import crisp_level_set, first_state
from hpcshape.optimize.state import FinishState, LevelSetState, Stage, State, Subdomain
from hpcshape.optimize.subdomain import first_halvings, working_problem
from hpcshape.physics.problem import Problem


def initial_state(problem: Problem, earlier: Shape | None = None) -> State:
    """`earlier` is the design that the job names as its start, if it names one."""
    state = first_state(problem, earlier)
    if state.stage != Stage.RELAXED or not (halvings := first_halvings(problem)):
        return state
    state = replace(state, subdomain=Subdomain(halvings))
    count = len(working_problem(problem, state).mesh.points)
    return replace(state, design=np.full(count, state.design[0]))


def last_shape(problem: Problem, state: State) -> Shape:
    """The last design that was accepted, on the job's own mesh."""
    working, last = working_problem(problem, state), state.search and state.search.iterate
    if state.stage != Stage.RELAXED:
        return working.whole_shape(last.level_set if last else state.design)
    return working.whole_shape(crisp_level_set(working, state.design))


def best_shape(problem: Problem, state: State) -> Shape:
    """The design that the run would deliver if it ended now."""
    if state.limits and state.limits.best:
        return Shape(problem.mesh, state.limits.best.level_set)
    if state.search and state.search.best is not None:
        return working_problem(problem, state).whole_shape(state.search.best)
    return last_shape(problem, state)


def concluded(problem: Problem, state: State, ending: str) -> State:
    """Ends the search, in whichever stage it is."""
    if state.stage == Stage.RELAXED:
        design = last_shape(problem, state).level_set
        state = replace(
            state, design=design, density=None, search=LevelSetState(), subdomain=Subdomain()
        )
    finish = FinishState() if state.limits else None
    return replace(state, stage=Stage.SCORING, ending=ending, finish=finish)
