"""Refines a part's surface where its stress is high, until that stress settles."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import Body, skin
from hpcshape.geometry.curving import hollow_angles
from hpcshape.geometry.level_set import Shape
from hpcshape.job.settings import MOST_FACTORED
from hpcshape.optimize.check_samples import CheckSamples
from hpcshape.optimize.part_program import local_heats, term_values
from hpcshape.parallel.team import Team
from hpcshape.part.meshing import cut_out
from hpcshape.part.model import PartModel, model_on, portable
from hpcshape.part.resolving import finer, first_detail, is_finest, resolved
from hpcshape.part.stresses import NOTCH, kink_reserve, stress_at_points, stress_scatter
from hpcshape.physics.problem import Problem
from hpcshape.sampling.terms import LIMITS, terms_of

_SETTLED = {2: 0.01, 3: 0.02}
"""By dimension, the error in the stress that the refinement aims at."""
_MOST_MESHES = {2: 5, 3: 4}
_TOLERABLE = {2: 0.01, 3: 0.05}
"""A solid's meshes are dear, so only a larger change than this gets it a third."""
_AT_PEAK = 0.99
"""A point with this share of the peak is always refined, so that a change is measured."""
_MOST_OVER = 1.3
"""The finish will mend a peak that is so far over its limit, and all at the limit then counts.
A told stress must not depend on the limit, so the verification goes by the peak alone."""
_SCATTERS = 3
"""A point's true stress may lie this many times the scatter of its cells above their mean."""
_GROWTH, _SMALL = {2: 10.0, 3: 1.7}, 30_000
"""A mesh may grow by this factor, or to so many unknowns."""
_MOST_TRIES = 5
_UNKNOWNS_PER_POINT = {2: 10, 3: 150}
"""About so many come with each point that is refined."""

Refinement = tuple[Body, Indices]
"""A mesh and its detail."""


@dataclass(frozen=True)
class Converged:
    model: PartModel
    detail: Indices
    """As `part_mesh` takes it."""
    meshes: list[dict[str, float]] = field(default_factory=list)
    """The `unknowns` and the `stress` of each in turn."""
    change: float | None = None
    """From the last but one to the last, as a share."""
    reserve: float = 1.0
    """The factor on the stress limits' values that the domain's kinks call for."""


def converged(
    problem: Problem,
    team: Team,
    level_set: Floats,
    known: Indices | None = None,
    is_in_finish: bool = False,
) -> Converged:
    """Collective. A detail that is `known` to suit the part makes the second mesh.

    A second mesh doubles the cost of verifying. So without a stress limit a solid gets none, and
    a plate only if its cells disagree about the peak.
    """
    shape, body = Shape(problem.mesh, level_set), cache(partial(cut_out, problem, level_set))

    def meshed(detail: Indices) -> Body:
        return portable(resolved(problem, shape, body(), detail))

    detail, dimension = first_detail(problem), problem.mesh.dimension
    model = model_on(problem, team, team.on_root(partial(meshed, detail)))
    if not model.carries_its_loads or not (dimension == 2 or problem.job.limits_stress):
        return Converged(model, detail)
    most = _most_unknowns(model.part.mesh.nodes(2).size, dimension)
    meshes, change, last = [], None, None
    while True:
        figures, shares, scatter, reserve = _stresses(model, _MOST_OVER if is_in_finish else 1.0)
        if not figures.any():
            return Converged(model, detail)
        meshes.append({"unknowns": model.part.mesh.nodes(2).size, "stress": float(figures[0])})
        if last is not None:
            change = float((np.abs(figures - last) / figures.clip(min=1e-300)).max())
        if change is not None and change <= _TOLERABLE[dimension]:
            break
        excess, mesh = _SCATTERS * scatter, model.part.mesh
        if dimension == 3:  # A plane outline is fine enough to have no kinks.
            excess = np.maximum(scatter, NOTCH * hollow_angles(mesh.points, skin(mesh)))
        urgency = shares * (1 + excess)
        is_rough = (urgency >= 1) & (excess > _SCATTERS * _SETTLED[dimension] / 2)
        if last is None and not is_rough.any() and not problem.job.limits_stress:
            return Converged(model, detail)
        if last is not None and is_finest(model.part, detail)[shares >= _AT_PEAK].all():
            break  # On the same cells again, a sharp corner would seem to have settled.
        urgency = np.where(shares >= _AT_PEAK, 1 + urgency, urgency * is_rough)
        if last is None and known is not None and (known != detail).any():
            found: Refinement | None = team.on_root(partial(meshed, known)), known
        elif len(meshes) < _MOST_MESHES[dimension]:
            found = team.on_root(
                partial(_refined, problem, meshed, model.part, detail, urgency, most)
            )
        else:
            found = None
        if not found:
            break
        del model  # The finer one takes its place in memory.
        model, detail, last = model_on(problem, team, found[0]), found[1], figures
    return Converged(model, detail, meshes, change, reserve)


def _most_unknowns(coarse: int, dimension: int) -> float:
    most = max(_GROWTH[dimension] * coarse, _SMALL)
    return min(most, MOST_FACTORED) if coarse < 0.8 * MOST_FACTORED and dimension == 3 else most


def _stresses(model: PartModel, most_over: float) -> tuple[Floats, Floats, Floats, float]:
    """The stress limits' values and the peak under the mean loads; by point, the largest share
    of any of those, and the scatter; and the reserve."""
    problem, mesh, heats = model.problem, model.part.mesh, []
    allowed = [
        t.functional.setting.scale for t in terms_of(problem)[LIMITS] if t.functional.is_local
    ]
    if problem.job.limits_stress and (checks := CheckSamples.of(model)).samples.basis:
        for solved in model.solve(checks.samples):
            heats += local_heats(solved, checks, term_values(solved))
    states = model.under_mean_loads()

    def found() -> tuple[Floats, Floats, Floats, float]:
        mean = stress_at_points(problem, mesh, model.held, states).max(axis=0)
        table = np.array([*heats, mean * model.joints.is_limited])
        figures = table.max(axis=1)
        scales = np.clip([*allowed[: len(heats)], np.inf], figures / most_over, figures)
        shares = (table / scales.clip(min=1e-300)[:, None]).max(axis=0)
        scatter = stress_scatter(problem, mesh, model.held, states)
        return figures, shares, scatter, kink_reserve(mesh, model.part.on_domain_boundary, heats)

    return model.team.on_root(found)


def _refined(
    problem: Problem,
    meshed: Callable[[Indices], Body],
    part: Body,
    detail: Indices,
    urgency: Floats,
    most: float,
) -> Refinement | None:
    """Halves the cells at as many of the urgent points as the `most` unknowns allow."""
    order, before = np.sort(urgency[urgency > 0])[::-1], part.mesh.nodes(2).size
    share = min((most - before) / _UNKNOWNS_PER_POINT[part.mesh.dimension] / len(order), 1.0)
    for _ in range(_MOST_TRIES):
        if (count := int(share * len(order))) <= 0:
            break
        marked: Mask = urgency >= order[count - 1] * (1 - 1e-6)
        more = finer(problem, part, detail, marked)
        refined = meshed(more)
        if (after := refined.mesh.nodes(2).size) <= most:
            return (refined, more) if after > before else None
        share *= min(((most - before) / (after - before)) ** 1.5, 0.7)
    return None
