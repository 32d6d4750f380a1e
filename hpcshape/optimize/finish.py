"""The third stage, on the real part: it is shaped under a stress limit, and then sized."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcshape.optimize.limit_samples import trial_samples
from hpcshape.optimize.pacing import shaping_steps
from hpcshape.optimize.part_check import check_part
from hpcshape.optimize.shapes import last_shape
from hpcshape.optimize.shaping import first_shaping, shaped
from hpcshape.optimize.sizing import sized, sizing_of
from hpcshape.optimize.state import (
    FinishState,
    LimitState,
    Shaping,
    Stage,
    State,
    resumed,
    unscored,
)
from hpcshape.optimize.stopping import SHAPEABLE
from hpcshape.parallel.team import Team
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.verdict import risk_of_check

_MOST_ROUNDS, _MARGIN = 4, 0.005
"""The margin doubles in each round, since the next samples have an error of their own."""


def finish(problem: Problem, team: Team, state: State) -> State:
    """One check of the part. Collective."""
    limits, own = state.limits, state.finish
    assert limits and own
    shaping = own.shaping
    if own.base is not None:
        was_cut_short = state.ending not in ("converged", "stalled")
        limits, own = sized(problem, team, limits, own, was_cut_short)
    elif not shaping:
        limits, own = _begun(problem, team, state, limits)
    elif shaping.is_over:
        limits, own = _first_size(problem, team, limits)
    else:
        limits, shaping = shaped(problem, team, limits, shaping)
        is_through = shaping.is_over and shaping.steps >= shaping_steps(problem)
        own = FinishState(shaping=shaping)
        if is_through and limits.best and limits.best.excess == 1:
            own = replace(sizing_of(problem, limits.best, is_last=True), shaping=shaping)
    seconds = state.seconds + team.clock.lap()["seconds"]
    return replace(state, limits=limits, finish=own, seconds=seconds)


def _begun(
    problem: Problem, team: Team, state: State, limits: LimitState
) -> tuple[LimitState, FinishState]:
    """From the design that has come nearest to its limits."""
    level_set = team.on_root(lambda: last_shape(problem, state).level_set)
    is_final = not problem.job.limits_stress
    # What the material adds was measured on an early design, and is measured again.
    limits = replace(
        limits, knows_material=limits.knows_material and bool(limits.rounds or not is_final)
    )
    limits, found = check_part(problem, team, limits, level_set, is_final)
    limits = limits.with_candidate(found)
    assert limits.best
    if not shaping_steps(problem) or limits.best.excess > SHAPEABLE:
        return _first_size(problem, team, limits)
    begin = partial(first_shaping, problem, (limits.nearest or found).level_set)
    return limits, FinishState(shaping=team.on_root(begin))


def _first_size(problem: Problem, team: Team, limits: LimitState) -> tuple[LimitState, FinishState]:
    assert limits.best and limits.nearest
    base = limits.nearest
    if problem.job.limits_stress:  # The checks so far may have missed a notch.
        limits, base = check_part(problem, team, limits, base.level_set, is_final=True)
        limits = replace(limits, best=base, nearest=base)
    return limits, sizing_of(problem, base)


def tightened(problem: Problem, state: State) -> State:
    """The verified state itself, unless a limit that the checks had passed is not shown to hold."""
    job, limits, found = problem.job, state.limits, state.verification
    if not limits or not limits.best or not found or not found.trial:
        return state
    best, rounds = limits.best, limits.rounds
    if found.meets_limits or best.excess > 1:
        return state
    if not state.finish and job.limits_stress:
        # An earlier release has passed it by an average of the stress.
        return replace(unscored(state, Stage.SCORING), finish=FinishState())
    is_open = np.array([not each["met"] for each in found.limits])
    samples, values = trial_samples(problem, found), found.trial.outputs[1:]
    aims = samples.aims(values, values.shape[1], risk_of_check(rounds + 1))
    true = samples.levels(values, aims) / [limit.allowed for limit in job.limit]
    if not (is_open & (true > 1)).any() or (rounds >= _MOST_ROUNDS and not found.misses_a_limit):
        return state  # It lacks samples, and not material.
    wanted = np.where(true > 1, true * (1 + _MARGIN * 2**rounds), best.utilisations)
    factors = np.divide(wanted, best.utilisations, out=np.ones_like(true), where=true > 1)
    limits = LimitState(wanted, limits.allowances * factors, knows_material=True, rounds=rounds)
    state = replace(state, limits=limits.with_candidate(replace(best, utilisations=wanted)))
    if state.finish and (shaping := state.finish.shaping):
        steps = shaping_steps(problem)
        own = FinishState(
            shaping=Shaping(best.level_set, shaping.ceiling, found.part.detail, steps)
        )
        return replace(unscored(state, Stage.SCORING), finish=own)
    if not job.fixed_volume:
        own = sizing_of(problem, replace(best, utilisations=wanted))
        return replace(unscored(state, Stage.SCORING), finish=own)
    # At a fixed volume only the level set can mend a limit.
    may_go_on = state.ending in ("converged", "stalled") and rounds < _MOST_ROUNDS
    return resumed(state) if may_go_on else state
