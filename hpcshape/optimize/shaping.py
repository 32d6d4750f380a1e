"""Goes on optimising with solves of the real part, until the stress at its surface holds."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.design.frozen import bounds, within_bounds
from hpcshape.design.makeable import nearest_makeable
from hpcshape.design.thickness import TRUST
from hpcshape.design.topology import (
    in_one_piece,
    keeps_load_paths,
    without_cracks,
    without_idle_pieces,
    without_pinholes,
)
from hpcshape.geometry.connectivity import weak_spots
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.smooth_surface import smooth_distance
from hpcshape.optimize.check_samples import CheckSamples
from hpcshape.optimize.convergence import converged
from hpcshape.optimize.motion import restored
from hpcshape.optimize.pacing import (
    SLACK,
    aim_and_travel,
    first_fine,
    hastened,
    with_margin,
    with_trust,
)
from hpcshape.optimize.part_check import with_allowances
from hpcshape.optimize.part_program import linearised, local_heats, term_values
from hpcshape.optimize.program import Linearisation
from hpcshape.optimize.state import Checked, LimitState, Shaping
from hpcshape.optimize.surface_step import surface_residual, surface_step
from hpcshape.parallel.team import Team
from hpcshape.part.model import PartModel, SolvedPart, part_model
from hpcshape.part.resolving import first_detail
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.part.stresses import kink_reserve, notch_factors
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress_zone import from_joints
from hpcshape.sampling.terms import LIMITS, terms_of

_DRIFT_LIMIT = {2: 1.5, 3: 0.75}
"""By dimension, the cells between smoothings. A solid's ripples become kinks of its mesh, but
smoothing after each short step would wear a fine neck away faster than the steps thicken it."""
_HALVINGS = 4
"""The tries at keeping the load paths."""
_PAST_JOINTS = 1.5
"""In cells, how much the joint zone may lose to a process. It is about a fillet's depth."""


def first_shaping(problem: Problem, level_set: Floats) -> Shaping:
    mesh, smooth = problem.mesh, _with_volume(problem, _smoothed(problem, level_set))
    if keeps_load_paths(problem, Shape(mesh, level_set), Shape(mesh, smooth)):
        level_set = smooth
    # A tool or a die must get past the joint zone to round a corner behind it.
    room = (
        _PAST_JOINTS * mesh.sizes * bool(set(problem.job.manufacture.directions()) - {"overhang"})
    )
    ceiling = np.where(from_joints(problem) < 0, level_set + room, np.inf)
    return Shaping(level_set, np.minimum(ceiling, bounds(problem)[1]))


def shaped(
    problem: Problem, team: Team, limits: LimitState, own: Shaping
) -> tuple[LimitState, Shaping]:
    """Solves the part, and makes a step unless it is over. Collective."""
    model, own = _meshed(problem, team, own)
    if not model.carries_its_loads:
        return limits, replace(own, is_over=True)
    if own.steps in (0, first_fine(problem)):
        limits = with_allowances(model, limits, is_final=True)
    if not (checks := CheckSamples.of(model, own.detail is not None)).samples.basis:
        return limits, replace(own, is_over=True)
    shape, solved = Shape(problem.mesh, own.level_set), list(model.solve(checks.samples))
    values = team.on_lead(lambda: term_values(solved[0]))
    objective, utilisations = checks.measured(values)
    found = Checked(own.level_set, objective, utilisations * limits.allowances)
    is_local = [term.functional.is_local for term in terms_of(problem)[LIMITS]]
    if not own.steps and found.utilisations[is_local].max() < SLACK:
        return limits, replace(own, is_over=True)
    if own.steps in (0, first_fine(problem)):
        limits = replace(limits, best=None, nearest=None)  # They were judged more leniently.
    reserve = team.on_lead(lambda: _reserve(solved[0], checks, values))
    limits = limits.with_candidate(
        replace(found, utilisations=found.utilisations * reserve ** np.array(is_local))
    )
    assert limits.best
    if not (plan := aim_and_travel(problem, own.steps, limits.best)):
        return limits, replace(own, is_over=True)
    factors = limits.allowances / plan[0]
    own = with_margin(problem, own, float(found.utilisations[is_local].max()))
    margins = own.margin * notch_factors(model.part.mesh)
    functions = team.on_lead(
        lambda: linearised(Sensitivity(solved[0], shape, margins), shape, checks, values, factors)
    )
    own = with_trust(problem, own, found)
    with team.clock.phase("transport"):
        own = team.on_root(partial(_moved, problem, own, functions, plan[1]))
    own = replace(own, volume=shape.volume, utilisation=float(found.utilisations.max()))
    return limits, hastened(problem, own, found)


def _reserve(solved: SolvedPart, checks: CheckSamples, values: Floats) -> float:
    part = solved.model.part
    if part.mesh.dimension == 2:
        return 1.0
    return kink_reserve(part.mesh, part.on_domain_boundary, local_heats(solved, checks, values))


def _meshed(problem: Problem, team: Team, own: Shaping) -> tuple[PartModel, Shaping]:
    if own.steps >= first_fine(problem) and own.detail is None:
        study = converged(problem, team, own.level_set, is_in_finish=True)
        return study.model, replace(own, detail=study.detail)
    detail = first_detail(problem) if own.detail is None else own.detail
    return part_model(problem, team, own.level_set, detail), own


def _moved(problem: Problem, own: Shaping, functions: Linearisation, travel: float) -> Shaping:
    mesh, shape = problem.mesh, Shape(problem.mesh, own.level_set)
    room = bounds(problem)[0], own.ceiling
    change = own.trust * surface_step(problem, shape, functions, travel, room, own.margin)
    if own.detail is not None:
        own = replace(own, residual=surface_residual(problem, shape, functions, room))
    drift = own.drift + float(np.abs(change / mesh.sizes).max())
    redistances = own.detail is None and drift > _DRIFT_LIMIT[mesh.dimension]
    for halving in range(_HALVINGS):
        level_set = within_bounds(problem, own.level_set + 0.5**halving * change)
        if mesh.dimension == 3:
            level_set = within_bounds(problem, without_cracks(problem, level_set, weak_spots))
        level_set = _smoothed(problem, level_set) if redistances else level_set
        level_set = without_idle_pieces(problem, np.minimum(level_set, own.ceiling))
        if mesh.dimension == 3:  # A neck that smoothing parts is too fine for the part's mesh too.
            level_set = in_one_piece(problem, level_set)
        level_set = _with_volume(problem, level_set)
        if keeps_load_paths(problem, shape, Shape(mesh, level_set)):
            drift *= not redistances
            return replace(own, level_set=level_set, steps=own.steps + 1, drift=drift)
    return replace(own, steps=own.steps + 1)


def _smoothed(problem: Problem, level_set: Floats) -> Floats:
    distance = smooth_distance(Shape(problem.mesh, level_set))
    return within_bounds(problem, problem.symmetriser @ distance)


def _with_volume(problem: Problem, level_set: Floats) -> Floats:
    """And with the least thickness, and no pinholes."""
    level_set = nearest_makeable(problem, without_pinholes(problem, level_set))
    return restored(problem, level_set, problem.job.fixed_volume, growth=TRUST / 2)
