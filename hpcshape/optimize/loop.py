"""The paper's Algorithm 1, between a relaxed start and a final score."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcshape.analysis.gradients import Gradients
from hpcshape.analysis.model import Model
from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.job.reading import default_sizes, has_cheap_samples
from hpcshape.optimize.admissible import held_nodes
from hpcshape.optimize.appraisal import Appraisal, appraise
from hpcshape.optimize.descent import find_descent
from hpcshape.optimize.motion import move
from hpcshape.optimize.relaxed import Relaxation, crisp_level_set
from hpcshape.optimize.shapes import best_shape
from hpcshape.optimize.state import Stage, State, with_row
from hpcshape.optimize.stopping import outcome
from hpcshape.parallel.team import Team
from hpcshape.uncertainty.samples import Stream, shared_with_previous
from hpcshape.uncertainty.statistics import next_sample_size

_SETBACK = 0.005
"""A shape whose merit is worse than the last one's by this share is given up."""


def optimise(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Yields the same states on all ranks. Raises `Stopped` on all if one was asked to stop."""
    model = Model(problem, team, problem.mesh)
    while state.stage != Stage.FINISHED:
        team.stop_if_asked()
        if state.stage == Stage.RELAXED:
            state = _relax(model, state)
        elif not outcome(problem.job, state.history):
            state = _descend(model, state)
        else:
            state = _score(model, state)
        yield state


def _descend(model: Model, state: State) -> State:
    problem, team, job = model.problem, model.team, model.problem.job
    draws = problem.sampler.overlapping(state.iteration, state.sample_size)
    appraisal = appraise(model, state.design, draws, state.penalty)
    change = _change(model, state, appraisal, draws)
    improved = change <= 0
    if state.visit and change > _SETBACK and _is_comparable(problem, state, appraisal):
        appraisal, change = appraise(model, state.visit.level_set, draws, state.penalty), 0.0
    held = held_nodes(problem, appraisal.shape.level_set)
    descent = find_descent(job, appraisal, Gradients(model, appraisal.shape, held))
    with team.clock.phase("transport"):
        moved = team.on_root(lambda: move(problem, state, appraisal, descent, improved))
    size = state.sample_size
    if job.sampling.mode == "adaptive":
        size = next_sample_size(size, max(descent.ratios), job.sampling.max_size or size)
    row = {
        "objective": appraisal.objective,
        "compliance": appraisal.compliance,
        "change": change,
        "volume": appraisal.shape.volume,
        "samples": state.sample_size,
        "rho_it": descent.ratios[0],
        "rho_ot": descent.ratios[1],
        "step_length": moved.visit.step.length,
        "travel": moved.visit.step.travel,
        "dofs": model.mesh.unknowns,
    } | team.clock.lap()
    return replace(
        state,
        design=moved.level_set,
        sample_size=size,
        history=with_row(state.history, row),
        visit=moved.visit,
        drift=moved.drift,
        penalty=appraisal.penalty,
        seconds=state.seconds + row["seconds"],
    )


def _change(model: Model, state: State, appraisal: Appraisal, draws: Floats) -> float:
    """The relative change in merit since the last shape, on samples that both were solved for."""
    if not (last := state.visit):
        return 0.0
    shared = shared_with_previous(state.iteration, len(last.merits))
    if model.problem.is_certain:
        now, before = appraisal.merits, last.merits
    elif shared.size:
        now, before = appraisal.merits[shared], last.merits[shared]
    else:
        now, before = appraisal.merits, appraise(model, last.level_set, draws, state.penalty).merits
    if model.problem.job.design.volume_control == "exact":
        # On the way to its volume a shape must get softer: compliance goes roughly as 1 / volume.
        now, before = now * appraisal.shape.volume, before * last.volume
    return float(now.sum() / before.sum() - 1)


def _is_comparable(problem: Problem, state: State, appraisal: Appraisal) -> bool:
    """A step towards the exact volume is never given up, or the volume might not be reached."""
    design = problem.job.design
    return design.volume_control == "penalty" or bool(
        np.isclose(state.history["volume"][-1], appraisal.shape.volume)
    )


def _relax(model: Model, state: State) -> State:
    problem, team, job = model.problem, model.team, model.problem.job
    size = state.sample_size
    if job.sampling.mode == "adaptive":
        # The topology is decided here, and there are no tests yet to catch too few samples.
        size = max(size, min(default_sizes(job)[0], job.sampling.max_size or size))
    relaxation = Relaxation.at(problem, state.design, state.relaxed_iteration)
    draws = problem.sampler.fresh(Stream.RELAXED, state.relaxed_iteration, size)
    response = model.respond(relaxation.fractions, draws)
    design = team.on_root(lambda: relaxation.improved(response.sensitivity))
    stage = Stage.RELAXED
    if state.relaxed_iteration + 1 == job.optimizer.relaxed_iterations:
        stage, design = Stage.LEVEL_SET, team.on_root(lambda: crisp_level_set(problem, design))
    row = {
        "compliance": response.compliances.mean(),
        "volume": relaxation.volume,
        "samples": size,
        "seconds": team.clock.lap()["seconds"],
    }
    history, seconds = with_row(state.relaxed_history, row), state.seconds + row["seconds"]
    return replace(state, stage=stage, design=design, relaxed_history=history, seconds=seconds)


def _score(model: Model, state: State) -> State:
    """Solves one batch of fresh samples, so that a long scoring is saved as it goes."""
    problem, team, job = model.problem, model.team, model.problem.job
    wanted = 1 if problem.is_certain else job.sampling.final_size or 1
    batch = 65536 if has_cheap_samples(job) else max(64, 4 * team.groups)
    done = len(state.scores)
    draws = problem.sampler.for_score(min(done + batch, wanted))[done:]
    shape = team.on_root(lambda: best_shape(problem, state).level_set)
    fractions = model.refined(shape).fractions
    scores = np.r_[state.scores, model.respond(fractions, draws).compliances]
    stage = Stage.FINISHED if len(scores) == wanted else Stage.SCORING
    seconds = state.seconds + team.clock.lap()["seconds"]
    return replace(state, stage=stage, scores=scores, seconds=seconds)
