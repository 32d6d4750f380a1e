"""The paper's Algorithm 1, between a relaxed start and a final score."""

from collections.abc import Iterator
from dataclasses import replace

from hpcshape.analysis.gradients import Gradients
from hpcshape.analysis.model import Model, Models
from hpcshape.analysis.problem import Problem
from hpcshape.analysis.response import risk_sensitivity
from hpcshape.geometry.level_set import Shape
from hpcshape.job.reading import default_sizes
from hpcshape.optimize.adaptation import adapt
from hpcshape.optimize.admissible import held_nodes
from hpcshape.optimize.comparison import try_design
from hpcshape.optimize.descent import find_descent
from hpcshape.optimize.frames import with_frame
from hpcshape.optimize.motion import move
from hpcshape.optimize.record import iteration_row
from hpcshape.optimize.relaxed import Relaxation, crisp_level_set
from hpcshape.optimize.scoring import score
from hpcshape.optimize.shapes import best_shape
from hpcshape.optimize.state import Stage, State, with_row
from hpcshape.optimize.stopping import outcome
from hpcshape.optimize.thickening import keep_thickness
from hpcshape.optimize.verification import verify
from hpcshape.parallel.team import Team
from hpcshape.uncertainty.samples import Stream
from hpcshape.uncertainty.statistics import next_sample_size


def optimise(problem: Problem, team: Team, state: State) -> Iterator[State]:
    """Yields the same states on all ranks. Raises `Stopped` on all if one was asked to stop."""
    models = Models(problem, team)
    while not state.accuracy:
        team.stop_if_asked()
        if state.stage == Stage.RELAXED:
            state = _relax(models.of(()), state)
        elif state.stage == Stage.LEVEL_SET and not outcome(problem.job, state):
            state = _descend(models, state)
        else:
            state = score(models, state, _final_shape(models, state), Stream.SCORE)
        yield state
    if state.stage != Stage.FINISHED:
        team.stop_if_asked()
        level_set = _final_shape(models, state).level_set
        del models  # The part's solver takes the place of theirs in memory.
        yield from verify(problem, team, state, level_set, Stream.SCORE)


def _descend(models: Models, state: State) -> State:
    problem, team, job = models.problem, models.team, models.problem.job
    state = replace(state, sample_size=_filled(problem, team, state.sample_size))
    draws = problem.sampler.overlapping(state.iteration, state.sample_size)
    adaptation, meshes_tried = adapt(models, state.adaptation, state.design, draws)
    state = replace(state, adaptation=adaptation)
    model = models.of(state.mesh_rounds)
    trial = try_design(model, state, draws)
    shape = trial.appraisal.shape
    gradients = Gradients(model, shape, held_nodes(problem, shape.level_set))
    descent = find_descent(job, trial.appraisal, gradients, state.thickness_share)
    with team.clock.phase("transport"):
        moved = team.on_root(lambda: move(problem, state, trial, descent))
        limited = team.on_root(lambda: keep_thickness(problem, state, trial, moved.level_set))
    size = state.sample_size
    if job.sampling.mode == "adaptive":
        size = next_sample_size(size, max(descent.ratios), job.sampling.max_size or size)
    state = replace(state, visit=moved.visit)
    row = iteration_row(job, state, trial, descent, meshes_tried, model.mesh.unknowns)
    row |= team.clock.lap()
    return replace(
        state,
        design=limited.level_set,
        visit=None if limited.starts_afresh else moved.visit,
        thickness_share=limited.share,
        unpaid_iterations=limited.unpaid_iterations,
        limited_at=state.iteration + 1 if limited.ends_thickening else state.limited_at,
        sample_size=size,
        history=with_row(state.history, row),
        frames=with_frame(state.frames, state.iteration, shape),
        drift=moved.drift,
        penalty=trial.appraisal.penalty,
        seconds=state.seconds + row["seconds"],
    )


def _relax(model: Model, state: State) -> State:
    problem, team, job = model.problem, model.team, model.problem.job
    size = state.sample_size
    if job.sampling.mode == "adaptive":
        # The topology is decided here, and there are no tests yet to catch too few samples.
        size = max(size, min(default_sizes(job)[0], job.sampling.max_size or size))
    if job.objective.risk != "mean":
        # A sample's weight is known only after all are solved, so each one's field is kept.
        size = min(size, default_sizes(job)[1])
    size = _filled(problem, team, size)
    relaxation = Relaxation.at(problem, state.design, state.relaxed_iteration)
    draws = problem.sampler.fresh(Stream.RELAXED, state.relaxed_iteration, size)
    compliances, sensitivity = risk_sensitivity(model, relaxation.fractions, draws)
    design = team.on_root(lambda: relaxation.improved(sensitivity))
    stage = Stage.RELAXED
    if state.relaxed_iteration + 1 == job.optimizer.relaxed_iterations:
        stage, design = Stage.LEVEL_SET, team.on_root(lambda: crisp_level_set(problem, design))
    row = {
        "compliance": compliances.mean(),
        "volume": relaxation.volume,
        "samples": size,
        "seconds": team.clock.lap()["seconds"],
    }
    history, seconds = with_row(state.relaxed_history, row), state.seconds + row["seconds"]
    return replace(state, stage=stage, design=design, relaxed_history=history, seconds=seconds)


def _final_shape(models: Models, state: State) -> Shape:
    problem = models.problem
    return Shape(problem.mesh, models.team.on_root(lambda: best_shape(problem, state).level_set))


def _filled(problem: Problem, team: Team, size: int) -> int:
    """The sample size that leaves no group idle, if the job lets it depend on the ranks."""
    is_wanted = problem.job.sampling.fill_groups and not problem.is_certain
    return size + -size % team.groups if is_wanted else size
