"""Tries a light part without a member that the line search would not let go.

A brace holds kinks in the bars that it joins. Without it those bend, so the cut is rejected. But
they then straighten within twenty steps, and the part is lighter. This is one hop of basin hopping.
"""

from dataclasses import replace

from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.line_search import Verdict
from hpcshape.optimize.state import (
    LevelSetState,
    Probation,
    RejectedCut,
    State,
    Subdomain,
    resumed,
    undivided,
)
from hpcshape.optimize.stopping import outcome
from hpcshape.physics.problem import Problem

_ITERATIONS = 31
"""Three checks of the part, after the one of the cut itself."""
_LEAST_SAVING, _MOST_SETBACK, _MEMORY = 0.02, 0.25, 60
"""Of a cut that is worth a try: in volume, in merit, and the iterations for which it is kept."""
_GAIN = 0.995
"""A trial has passed once its objective is under this share of the one before."""


def with_rejected_cut(
    problem: Problem, own: LevelSetState, state: State, verdict: Verdict
) -> LevelSetState:
    """Keeps `state.design`, if that is a cut which the `verdict` has only just rejected."""
    last = state.search and state.search.iterate
    if problem.job.fixed_volume or not (last and last.is_cut and verdict.is_rejected):
        return own
    saving = 1 - Shape(problem.mesh, state.design).volume / verdict.analysis.shape.volume
    is_recent = own.cut and state.iteration - own.cut.iteration < _MEMORY
    to_beat = own.cut.setback if own.cut and is_recent else _MOST_SETBACK
    if saving < _LEAST_SAVING or verdict.setback > to_beat:
        return own
    level_set = problem.whole_shape(state.design).level_set
    return replace(own, cut=RejectedCut(level_set, saving, verdict.setback, state.iteration))


def next_or_ending(problem: Problem, state: State) -> tuple[State, str | None]:
    """The state to go on from, and why the search is over, if it is."""
    job, limits, own = problem.job, state.limits, state.search
    ending = outcome(job, state)
    if not (limits and limits.nearest and own):
        return state, ending
    if before := state.probation:
        if limits.nearest.equivalent < _GAIN * before.equivalent:
            return replace(state, probation=None), ending
        if not ending and state.iteration < before.iteration + _ITERATIONS:
            return state, None
        return _as_before(undivided(state), before), before.ending or None
    has_time = state.iteration + 3 * _ITERATIONS <= job.optimizer.max_iterations
    if not (has_time and own.iterate and own.cut and state.iteration - own.cut.iteration < _MEMORY):
        return state, ending
    if not ending and (own.is_wary or own.cut.setback > own.cut.saving):
        return state, None
    state = undivided(state)
    assert state.search
    search, equivalent = replace(state.search, cut=None), limits.nearest.equivalent
    before = Probation(
        search, state.subdomain, limits.utilisations, equivalent, ending or "", state.iteration
    )
    trial = replace(
        state,
        design=own.cut.level_set,
        subdomain=Subdomain(),
        search=replace(search, iterate=None),
        limits=replace(limits, last_check=None),
        probation=before,
    )
    return resumed(trial), None


def _as_before(state: State, before: Probation) -> State:
    assert state.limits and before.search.iterate
    return replace(
        state,
        design=before.search.iterate.level_set,
        subdomain=before.subdomain,
        search=replace(before.search, is_wary=True),
        limits=replace(state.limits, utilisations=before.utilisations, last_check=None),
        probation=None,
    )
