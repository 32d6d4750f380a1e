"""The final design's compliance on fresh samples, and how far it can be trusted."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.optimize.adaptation import adapt
from hpcshape.optimize.findings import Accuracy
from hpcshape.optimize.state import Stage, State
from hpcshape.parallel.team import Team
from hpcshape.physics.division import divided
from hpcshape.physics.model import Model, Models, final_model
from hpcshape.physics.problem import Problem
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import compliances, control_variate
from hpcshape.uncertainty.samples import Stream
from hpcshape.uncertainty.statistics import mean_interval

_CHEAP_BATCH, _BATCH = 65536, 64


def scoring_model(problem: Problem, team: Team, state: State, shape: Shape) -> tuple[Model, State]:
    """The state then has the mesh that the shape needs. Collective."""
    if problem.job.mesh.adapt and not state.adaptation:
        part = divided(problem, team.group, np.flatnonzero(shape.level_set < 0))
        level_set = part.from_whole(shape.level_set)
        found = adapt(Models(part, team), None, level_set, _mesh_draws(problem))[0]
        state = replace(state, adaptation=found and replace(found, level_set=shape.level_set))
    return final_model(problem, team, state.mesh_rounds, shape), state


def _mesh_draws(problem: Problem) -> Floats:
    return problem.sampler.fresh(Stream.MESH, 0, min(_wanted(problem), 1024))


def _wanted(problem: Problem) -> int:
    return 1 if problem.is_certain else problem.job.sampling.final_size or 1


def score(model: Model, state: State, shape: Shape, stream: int) -> State:
    """Solves one batch of samples, so that a long scoring is saved as it goes."""
    problem, team, job = model.problem, model.team, model.problem.job
    wanted = _wanted(problem)
    batch = _CHEAP_BATCH if has_cheap_samples(job) else max(_BATCH, 4 * team.groups)
    draws = problem.sampler.for_score(min(len(state.scores) + batch, wanted), stream)
    fractions = model.on_mesh(shape).fractions
    scores = np.r_[state.scores, compliances(model, fractions, draws[len(state.scores) :])]
    state = replace(state, stage=Stage.SCORING, scores=scores)
    if len(scores) == wanted:
        estimate = estimate_errors(model, shape, _mesh_draws(problem), with_deformation=False)
        steadied = scores - control_variate(model, fractions, draws)
        interval = mean_interval(steadied, problem.sampler.replicates(wanted))
        accuracy = Accuracy(
            float(steadied.mean()),
            *interval,
            estimate.totals[0],
            estimate.ersatz_share,
        )
        state = replace(state, accuracy=accuracy)
    return replace(state, seconds=state.seconds + team.clock.lap()["seconds"])
