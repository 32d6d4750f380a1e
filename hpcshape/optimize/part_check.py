"""Solves the real part now and then, to correct the limits and to keep the best design so far."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from hpcshape.arrays import Floats
from hpcshape.design.thickness import Walls
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.check_samples import check_samples
from hpcshape.optimize.convergence import converged
from hpcshape.optimize.limit_figures import utilisations_of
from hpcshape.optimize.program import Program
from hpcshape.optimize.state import Checked, LimitState, State
from hpcshape.parallel.team import Team
from hpcshape.part.model import PartModel, part_model
from hpcshape.part.resolving import first_detail
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import LIMITS, terms_of
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.samples import Stream

_INTERVAL = 10
"""In iterations. A check costs about three of them."""
_MATERIAL_SAMPLES = 32
_MOST_DRIFT = 1.05
_BROKEN = 1.6
"""Between two checks a part drifts from the model by far less than this factor."""
_THIN = 3.0
"""The charge on the volume that thin walls lack, or the lightest design would be one with them."""
_LOOSE = 2.0
"""The utilisation of a part whose load hangs loose. Any value well over 1 makes it grow."""


def followed(
    problem: Problem, team: Team, state: State, analysis: Analysis, ratios: Floats
) -> LimitState | None:
    """The utilisations change by the model's `ratios`, unless a check is due. Collective."""
    if not (limits := state.limits):
        return None
    if state.search and state.search.iterate and state.iteration < limits.checked_at + _INTERVAL:
        return replace(limits, utilisations=limits.utilisations * ratios)
    limits, found = check_part(problem, team, limits, analysis.shape.level_set)
    # A part that has drifted over its limit since the last check will drift again by the next.
    drift = np.clip(found.utilisations / limits.utilisations.clip(min=1), 1, _MOST_DRIFT)
    limits = replace(limits, utilisations=found.utilisations * drift, checked_at=state.iteration)
    if not analysis.walls:
        return limits  # Until the least thickness applies, a design is no candidate.
    return replace(
        limits.with_candidate(found), equivalents=np.r_[limits.equivalents, found.equivalent]
    )


def fallback(before: LimitState | None, after: LimitState | None) -> Floats | None:
    """The level set to go back to, if a check has just found the part far worse than the model."""
    if not (before and after and after.nearest) or after.checked_at == before.checked_at:
        return None
    expected = max(before.utilisations.max(), after.nearest.excess)
    return after.nearest.level_set if after.utilisations.max() > _BROKEN * expected else None


def check_part(
    problem: Problem, team: Team, limits: LimitState, level_set: Floats, is_final: bool = False
) -> tuple[LimitState, Checked]:
    """Collective. The first check also finds what a random material adds to the limits.

    A final one judges the stress as the verification will.
    """
    if is_final and problem.job.limits_stress:
        model = converged(problem, team, level_set).model
    else:
        detail = first_detail(problem) if is_final else None
        model = part_model(problem, team, level_set, detail, is_rough=True)
    whole = problem.whole_shape(level_set).level_set
    if not model.carries_its_loads:
        return limits, Checked(whole, np.inf, np.full_like(limits.allowances, _LOOSE))
    if not limits.knows_material and not problem.job.material.only_scales:
        limits = replace(
            limits, allowances=limits.allowances * _material_allowances(model), knows_material=True
        )
    objective, utilisations = _measured(model, is_final)
    shape = Shape(problem.mesh, level_set)
    objective *= 1 + _THIN * Walls.of(problem, shape).missing_volume / shape.volume
    return limits, Checked(whole, objective, utilisations * limits.allowances)


def _measured(model: PartModel, is_final: bool) -> tuple[float, Floats]:
    """The objective and the utilisations."""
    job, terms = model.problem.job, terms_of(model.problem)
    figures = [t.functional.of_part if is_final else t.functional.in_search for t in terms]
    values = model.values(figures, check_samples(model, is_final))[0]
    risks = np.array([risk(term.measure, row) for term, row in zip(terms, values, strict=True)])
    return Program(job).reported(risks), utilisations_of(job, values[LIMITS])


def _material_allowances(model: PartModel) -> Floats:
    """By what factor the random material raises each limit's quantile, if both were normal."""
    problem = model.problem
    draws = problem.sampler.for_score(_MATERIAL_SAMPLES, Stream.CHECK)
    figures = [term.functional.in_search for term in terms_of(problem)[LIMITS]]
    deviations = ndtri([limit.probability for limit in problem.job.limit])
    true, mean = (
        values.mean(axis=1) + deviations * values.std(axis=1, ddof=1)
        for values in (
            model.values(figures, model.samples(draws, each))[0] for each in (False, True)
        )
    )
    return np.divide(true, mean, out=np.ones_like(true), where=mean > 0)
