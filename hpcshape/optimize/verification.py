"""The last stage of a run: the figures of the part alone, without the ersatz material."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.domain import release_memory
from hpcshape.geometry.pieces import pieces_of
from hpcshape.geometry.thickness import in_wedges, thinnest
from hpcshape.job.sample_sizes import FIRST_PART_SAMPLES, LARGEST_PART_SHARE
from hpcshape.job.values import mean_of
from hpcshape.optimize import trial
from hpcshape.optimize.case_figures import case_figures, reaction_figures
from hpcshape.optimize.convergence import Converged, converged
from hpcshape.optimize.findings import Accuracy, Part, Verification
from hpcshape.optimize.limit_figures import unsolved_figures
from hpcshape.optimize.limit_samples import trial_samples
from hpcshape.optimize.state import Stage, State
from hpcshape.parallel.team import Team
from hpcshape.part.manufacture import breaches
from hpcshape.part.model import PartModel, part_model, unknown_fields
from hpcshape.part.modes import lowest_buckling, natural_frequencies
from hpcshape.part.stresses import PeakStress, stress_at_points, stress_scatter
from hpcshape.physics.batches import Samples
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress_zone import joint_zone
from hpcshape.sampling.terms import compliance_term, objective_measure, objective_term
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.statistics import mean_interval, ratio_estimate
from hpcshape.uncertainty.verdict import risk_of_check

_BASIS_SAMPLES = 65536
_BATCH = 4
"""The samples that are solved between two checkpoints, unless there are more groups."""
_CLOSE_ENOUGH = 0.0025
"""The half-width, as a share of the compliance, that needs no more samples of the part."""


def verify(
    problem: Problem, team: Team, state: State, level_set: Floats, stream: int
) -> Iterator[State]:
    """Yields a state after each batch of solves, and last a finished one. Collective.

    The state holds the model's scores of this level set on this stream. The caller should have
    dropped the model, whose memory is used again here.
    """
    assert state.accuracy, "the model's score comes first"
    accuracy, scores = state.accuracy, state.scores
    if found := state.verification:
        model = part_model(problem, team, level_set, found.part.detail)
    else:
        shaping = state.finish and state.finish.shaping
        study = converged(problem, team, level_set, shaping.detail if shaping else None)
        model, found = study.model, _begin(study, len(scores), stream)
        del study
    tried = trial_samples(problem, found).draws if found.trial else np.zeros(0)
    while model.carries_its_loads:
        done, wanted = len(found.scores), _samples_wanted(problem, found.scores, scores, accuracy)
        solved, batch = found.trial.outputs.shape[1] if found.trial else 0, max(_BATCH, team.groups)
        if done == wanted and solved == len(tried):
            mean, half = _estimate(problem, found.scores, scores, accuracy)
            found = replace(found, compliance=mean, interval=[mean - half, mean + half])
            found = _with_objective(problem, found)
            chance = risk_of_check(state.limits.rounds if state.limits else 0)
            found = trial.judged(model, found, chance) if found.trial else found
            break
        state = _timed(replace(state, verification=found), team)
        yield state
        team.stop_if_asked()
        if solved < len(tried):
            found = trial.continued(model, found, tried[solved : solved + batch])
        else:
            draws = problem.sampler.for_score(min(done + batch, wanted), stream)
            found = _with_values(found, _values(model, model.samples(draws[done:])))
    del model  # Drawing and writing the results takes its place in memory.
    release_memory(team.group)
    yield _timed(replace(state, stage=Stage.FINISHED, verification=found), team)


def _begin(study: Converged, count: int, stream: int) -> Verification:
    """All that needs no samples, and all the samples that a load basis gives."""
    model, problem, team = study.model, study.model.problem, study.model.team
    if not model.carries_its_loads:
        return team.on_root(lambda: _measured(study, None))
    samples = model.samples(problem.sampler.for_score(min(count, _BASIS_SAMPLES), stream))
    scores = _values(model, samples) if samples.basis else np.zeros((0, 0))
    displacements = model.under_mean_loads()
    found = team.on_root(lambda: _measured(study, displacements))
    found = _with_values(replace(found, stream=stream), scores)
    found = replace(
        _with_modes(model, found, displacements),
        cases=case_figures(model, displacements),
        reactions=reaction_figures(model, displacements),
    )
    return trial.begun(model, found) if problem.job.limit else found


def _with_modes(model: PartModel, found: Verification, displacements: Floats) -> Verification:
    job, part = model.problem.job, found.part
    if job.units and job.material.density:
        modes = natural_frequencies(model)
        found, part = (
            replace(found, frequencies=modes.values),
            replace(part, vibration_modes=modes.shapes),
        )
    if job.checks_buckling and (lowest := lowest_buckling(model, displacements)):
        found = replace(found, buckling_factor=lowest.values[0])
        part = replace(part, buckling_mode=lowest.shapes[0])
    return replace(found, part=part)


def _values(model: PartModel, samples: Samples) -> Floats:
    """A row of compliances, and one for an objective of the user's own."""
    problem = model.problem
    terms = [compliance_term(problem), objective_term(problem)][: 1 + problem.job.objective.is_own]
    values = model.values([term.functional.of_part for term in terms], samples)[0]
    values[-1] = terms[-1].functional.told(values[-1])
    return values


def _with_values(found: Verification, values: Floats) -> Verification:
    if len(values) > 1:
        earlier = np.zeros(0) if found.objectives is None else found.objectives
        found = replace(found, objectives=np.r_[earlier, values[1]])
    return replace(found, scores=np.r_[found.scores, values[:1].ravel()])


def _with_objective(problem: Problem, found: Verification) -> Verification:
    if (values := found.objectives) is None:
        return found
    objective, interval = problem.job.objective, None
    if objective.risk == "mean":
        interval = list(mean_interval(values, problem.sampler.replicates(len(values))))
    sign = -1 if objective.maximize else 1
    value = sign * risk(objective_measure(problem), sign * values)
    return replace(found, objective=value, objective_interval=interval)


def _measured(study: Converged, displacements: Floats | None) -> Verification:
    model, error = study.model, study.change
    problem, part, mesh = model.problem, model.part, model.part.mesh
    fields, stress, reach = unknown_fields(problem, part), PeakStress(None, None, None), None
    in_joint = None
    if displacements is not None:
        in_joint = model.joints.in_joint
        moved = model.moved(displacements)
        at_points = moved[:, : len(mesh.points)]
        fields = at_points.copy(), stress_at_points(problem, mesh, model.held, displacements)
        stress = PeakStress.of(mesh, model.joints, fields[1])
        if error is None and stress.value:
            scatter = stress_scatter(problem, mesh, model.held, displacements)
            error = float(scatter[(fields[1].max(axis=0) * model.joints.is_limited).argmax()])
        reach = float(np.linalg.norm(moved, axis=-1).max())
    volume, density = mesh.domain_volume, problem.job.material.density
    manufacture, breaks_rule = breaches(problem, mesh)
    return Verification(
        part=Part(
            mesh.points,
            mesh.cells,
            *fields,
            study.detail,
            in_joint,
            is_free=~part.on_domain_boundary,
            breaks_rule=breaks_rule,
        ),
        scores=np.zeros(0),
        volume=volume / problem.mesh.domain_volume,
        mass=mean_of(density) * volume * problem.job.thickness if density else None,
        peak_stress=stress.value,
        peak_stress_at=stress.place,
        peak_stress_near_loads=stress.near_loads,
        peak_displacement=reach,
        thinnest=float(thinnest(mesh, in_wedges(part))),
        pieces=int(pieces_of(mesh).max()) + 1,
        loose=model.loose,
        manufacture=list(manufacture.items()),
        limits=[unsolved_figures(problem, limit) for limit in problem.job.limit],
        joint_zone=joint_zone(problem),
        stress_error=error,
        convergence=study.meshes,
        singular_corners=[] if displacements is None else model.joints.corners.tolist(),
    )


def _samples_wanted(problem: Problem, part: Floats, model: Floats, accuracy: Accuracy) -> int:
    """Doubles the sample until the part adds little to the model's own uncertainty.

    It looks only at whole doublings, so the answer depends on neither ranks nor restarts.
    """
    if problem.job.objective.is_own:  # The model's compliance says nothing of that.
        return max(min(len(model), _BASIS_SAMPLES), len(part))
    wanted = min(FIRST_PART_SAMPLES, len(model))
    enough = max(_CLOSE_ENOUGH * accuracy.mean, (accuracy.high - accuracy.low) / 2)
    while wanted <= len(part) and 2 * wanted <= LARGEST_PART_SHARE * len(model):
        replicates = problem.sampler.replicates(wanted)
        ratio, half = ratio_estimate(part[:wanted], model[:wanted], replicates)
        if half * accuracy.mean <= ratio * enough:
            break
        wanted *= 2
    return max(wanted, len(part))


def _estimate(
    problem: Problem, part: Floats, model: Floats, accuracy: Accuracy
) -> tuple[float, float]:
    """The part's mean compliance, and the half-width of its 95% interval.

    The model is a control variate. With r the ratio of the part's mean to the model's on the
    samples that both have solved, and m the model's mean on all, the estimate is r m. The errors of
    r and m are nearly independent, so their squares add.
    """
    replicates = problem.sampler.replicates(len(part))
    if len(part) == len(model) and problem.job.only_scales:
        low, high = mean_interval(part, replicates)
        return float(part.mean()), (high - low) / 2
    ratio, half = ratio_estimate(part, model[: len(part)], replicates)
    model_half = (accuracy.high - accuracy.low) / 2
    return ratio * accuracy.mean, float(np.hypot(half * accuracy.mean, ratio * model_half))


def _timed(state: State, team: Team) -> State:
    return replace(state, seconds=state.seconds + team.clock.lap()["seconds"])
