"""Solves the real part now and then, to correct the limits and to keep the best design so far."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.design.thickness import Walls
from hpcshape.geometry.level_set import Shape
from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.check_samples import CheckSamples, allowances
from hpcshape.optimize.convergence import converged
from hpcshape.optimize.program import AIM
from hpcshape.optimize.state import Checked, LimitState, State
from hpcshape.parallel.team import Team
from hpcshape.part.model import PartModel, part_model
from hpcshape.part.resolving import first_detail
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import LIMITS, terms_of

_INTERVAL = 10
"""In iterations. A check costs about three of them."""
_MOST_GROWTH = {2: 1.08, 3: np.inf}
"""Of the volume between two checks, by dimension. A weak spot is mended far sooner than the model
foretells, and too much growth closes a plate's holes. A solid sheds it again unharmed."""
_MOST_DRIFT = 1.05
_TELLING, _MOST_GAIN = 0.05, 3.0
"""A smaller change between two checks is lost in the noise of their meshes."""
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
    if not _is_due(state, limits, analysis.shape):
        return replace(limits, utilisations=limits.utilisations * ratios**limits.gains)
    level_set = problem.mesh.halo.whole(analysis.shape.level_set)
    limits, found = check_part(
        problem.undivided, team, limits, level_set, thinness=analysis.thinness
    )
    # A part that has drifted over its limit since the last check will drift again by the next.
    drift = np.clip(found.utilisations / limits.utilisations.clip(min=1), 1, _MOST_DRIFT)
    limits = replace(
        limits,
        utilisations=found.utilisations * drift,
        checked_at=state.iteration,
        last_check=found.utilisations * drift,
        gains=_gains(limits, found.utilisations),
    )
    if not analysis.walls:
        return limits  # Until the least thickness applies, a design is no candidate.
    return replace(
        limits.with_candidate(found), equivalents=np.r_[limits.equivalents, found.equivalent]
    )


def _is_due(state: State, limits: LimitState, shape: Shape) -> bool:
    if not (state.search and state.search.iterate):
        return True
    since = state.history["volume"][limits.checked_at :]
    most = _MOST_GROWTH[shape.mesh.dimension] * since.min(initial=np.inf)
    return len(since) >= _INTERVAL or bool(shape.volume > most)


def for_the_model(limits: LimitState | None) -> Floats:
    """The utilisations that the model must bring to the aim, for the part's to get there."""
    return AIM * (limits.utilisations / AIM) ** (1 / limits.gains) if limits else np.zeros(0)


def _gains(limits: LimitState, found: Floats) -> Floats:
    """By the secant. A thin member bends more in the part, and the steps would swing for ever."""
    if limits.last_check is None:
        return limits.gains
    true, foretold = (
        np.log(each.clip(min=1e-9) / limits.last_check.clip(min=1e-9))
        for each in (found, limits.utilisations)
    )
    factors = np.divide(true, foretold, out=np.ones_like(true), where=np.abs(foretold) > _TELLING)
    return (limits.gains * factors.clip(0.5, 2) ** 0.5).clip(1, _MOST_GAIN)


def fallback(before: LimitState | None, after: LimitState | None) -> Floats | None:
    """The level set to go back to, if a check has just found the part far worse than the model."""
    if not (before and after and after.nearest) or after.checked_at == before.checked_at:
        return None
    expected = max(before.utilisations.max(), after.nearest.excess)
    return after.nearest.level_set if after.utilisations.max() > _BROKEN * expected else None


def check_part(
    problem: Problem,
    team: Team,
    limits: LimitState,
    level_set: Floats,
    is_final: bool = False,
    thinness: float | None = None,
    known: Indices | None = None,
) -> tuple[LimitState, Checked]:
    """Collective. The first check also finds what random fields and moduli add to the limits.

    A final one judges the stress as the verification will, with a reserve for the domain's kinks.
    `known` is as `converged` takes it.
    """
    reserve = 1.0
    if is_final and problem.job.limits_stress:
        study = converged(problem, team, level_set, known, is_in_finish=known is None)
        model, reserve = study.model, study.reserve
    else:
        detail = first_detail(problem) if is_final else None
        model = part_model(problem, team, level_set, detail, is_rough=True)
    whole = problem.whole_shape(level_set).level_set
    if not model.carries_its_loads:
        return limits, Checked(whole, np.inf, np.full_like(limits.allowances, _LOOSE))
    if not limits.knows_material or problem.job.manufacture.moving:
        limits = with_allowances(model, limits, is_final)
    checks, terms = CheckSamples.of(model, is_final, not is_final), terms_of(problem)
    figures = [t.functional.of_part if is_final else t.functional.in_search for t in terms]
    objective, utilisations = checks.measured(model.values(figures, checks.samples)[0])
    utilisations = utilisations * [reserve**t.functional.is_local for t in terms[LIMITS]]
    if thinness is None:
        shape = Shape(problem.mesh, level_set)
        thinness = team.on_root(lambda: Walls.of(problem, shape).missing_volume / shape.volume)
    objective *= 1 + _THIN * thinness
    return limits, Checked(whole, objective, utilisations * limits.allowances)


def with_allowances(model: PartModel, limits: LimitState, is_final: bool) -> LimitState:
    """Collective. Once a verification has set them, they stay."""
    if has_cheap_samples(model.problem.job) or (limits.knows_material and limits.rounds):
        return limits
    if model.problem.job.manufacture.moving and limits.knows_material:
        # What an offset adds turns on the design's thinnest members, so the others keep theirs.
        return replace(limits, allowances=allowances(model, is_final))
    return replace(limits.allowing(allowances(model, is_final)), knows_material=True)
