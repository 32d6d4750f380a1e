"""The final design's compliance on fresh samples, and how far it can be trusted."""

from dataclasses import replace

import numpy as np

from hpcshape.geometry.level_set import Shape
from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.optimize.adaptation import adapt
from hpcshape.optimize.findings import Accuracy
from hpcshape.optimize.state import Stage, State
from hpcshape.physics.model import Models
from hpcshape.sampling.estimates import estimate_errors
from hpcshape.sampling.response import compliances, control_variate
from hpcshape.uncertainty.samples import Stream
from hpcshape.uncertainty.statistics import mean_interval

_CHEAP_BATCH, _BATCH = 65536, 64


def score(models: Models, state: State, shape: Shape, stream: int) -> State:
    """Solves one batch of samples, so that a long scoring is saved as it goes."""
    problem, team, job = models.problem, models.team, models.problem.job
    wanted = 1 if problem.is_certain else job.sampling.final_size or 1
    batch = _CHEAP_BATCH if has_cheap_samples(job) else max(_BATCH, 4 * team.groups)
    draws = problem.sampler.for_score(min(len(state.scores) + batch, wanted), stream)
    for_mesh = problem.sampler.fresh(Stream.MESH, 0, min(wanted, 1024))
    if not state.adaptation:
        state = replace(state, adaptation=adapt(models, None, shape.level_set, for_mesh)[0])
    model = models.final(state.mesh_rounds, shape)
    fractions = model.on_mesh(shape).fractions
    scores = np.r_[state.scores, compliances(model, fractions, draws[len(state.scores) :])]
    state = replace(state, stage=Stage.SCORING, scores=scores)
    if len(scores) == wanted:
        estimate = estimate_errors(model, shape, for_mesh, with_deformation=False)
        steadied = scores - control_variate(model, fractions, draws)
        interval = mean_interval(steadied, problem.sampler.replicates(wanted))
        accuracy = Accuracy(
            float(steadied.mean()),
            *interval,
            float(estimate.compliance.sum()),
            estimate.ersatz_share,
        )
        state = replace(state, accuracy=accuracy)
    return replace(state, seconds=state.seconds + team.clock.lap()["seconds"])
