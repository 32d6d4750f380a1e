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
from hpcshape.optimize.growth import swelling
from hpcshape.optimize.motion import restored
from hpcshape.optimize.part_check import with_allowances
from hpcshape.optimize.part_program import linearised, term_values
from hpcshape.optimize.program import AIM, Linearisation
from hpcshape.optimize.state import Checked, LimitState, Shaping
from hpcshape.optimize.surface_step import surface_residual, surface_step
from hpcshape.parallel.team import Team
from hpcshape.part.model import PartModel, SolvedPart, part_model
from hpcshape.part.resolving import first_detail
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.part.stresses import notch_factors
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress_zone import from_joints
from hpcshape.sampling.terms import LIMITS, terms_of

_STEPS = {2: 40, 3: 20}
"""By dimension, the default of `optimizer.finish_iterations`."""
_FINE_SHARE = 0.1
"""So many of them, at the end, are on converged meshes."""
_TRAVEL = {2: (0.3, 0.3, 0.03), 3: (0.3, 0.3, 0.1)}
"""In cells: at the first step, half way, and at the last. A solid's meshes are noisier."""
_MOST_SETTLING, _RETREAT = 8, {2: 0.006, 3: 0.015}
"""Steps that only mend the limits. By dimension, each aims lower by the noise of a new mesh."""
_IN_REACH, _WINDOW, _LEAST_GAIN = 1.06, 3, 0.002
"""While so many steps under that utilisation gain less than this, steps are skipped."""
_SETBACK, _LEAST_TRUST = 1.02, 0.25
"""A violation that grows by this factor halves the next steps, down to that share."""
_DRIFT_LIMIT = {2: 1.5, 3: 0.75}
"""By dimension, the cells between smoothings. A solid's ripples become kinks of its mesh, but
smoothing after each short step would wear a fine neck away faster than the steps thicken it."""
_HALVINGS = 4
"""The tries at keeping the load paths."""
_MARGIN_GAIN, _MOST_ERROR, _MOST_MARGIN = 0.25, 1.25, 2.0
"""The margin then grows by at most half of what one step recovers."""
_ON_ITS_WAY = 0.95
"""A violation that falls to this share is being mended, and is no such peak."""
_PAST_JOINTS = 1.5
"""In cells, how much the joint zone may lose to a process. It is about a fillet's depth."""
_NEAR = 0.982
"""A part that passes with more slack gets a few more steps."""
_SLACK = 0.75
"""A part whose notches all stay under this share of their limit needs no shaping."""


def shaping_steps(problem: Problem) -> int:
    """Without those that settle the limits. There are none unless a limit is local."""
    optimizer = problem.job.optimizer
    default = min(_STEPS[problem.mesh.dimension], optimizer.max_iterations)
    steps = default if optimizer.finish_iterations is None else optimizer.finish_iterations
    return steps * problem.job.limits_stress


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
    if own.steps in (0, _first_fine(problem)):
        limits = with_allowances(model, limits, is_final=True)
    if not (checks := CheckSamples.of(model, own.detail is not None)).samples.basis:
        return limits, replace(own, is_over=True)
    shape, solved = Shape(problem.mesh, own.level_set), list(model.solve(checks.samples))
    values = team.on_lead(lambda: term_values(solved[0]))
    objective, utilisations = checks.measured(values)
    found = Checked(own.level_set, objective, utilisations * limits.allowances)
    is_local = [term.functional.is_local for term in terms_of(problem)[LIMITS]]
    if not own.steps and found.utilisations[is_local].max() < _SLACK:
        return limits, replace(own, is_over=True)
    if own.steps in (0, _first_fine(problem)):
        limits = replace(limits, best=None, nearest=None)  # They were judged more leniently.
    limits = limits.with_candidate(found)
    assert limits.best
    if not (plan := _aim_and_travel(problem, own.steps, found, limits.best)):
        return limits, replace(own, is_over=True)
    factors = limits.allowances / plan[0]
    own = _with_margin(problem, own, float(found.utilisations[is_local].max()))
    margins = own.margin * notch_factors(model.part.mesh)
    functions = team.on_lead(
        lambda: linearised(Sensitivity(solved[0], shape, margins), shape, checks, values, factors)
    )
    has_risen = own.steps not in (0, _first_fine(problem)) and found.excess > _SETBACK * max(
        own.utilisation, _IN_REACH
    )
    own = replace(
        own, trust=max(own.trust / 2, _LEAST_TRUST) if has_risen else min(1.25 * own.trust, 1)
    )
    swollen = None
    if problem.mesh.dimension == 2 and own.steps > _first_fine(problem) and _is_stuck(own, found):
        swollen = team.on_lead(partial(_swelling, solved[0], checks, values, found))
    with team.clock.phase("transport"):
        own = team.on_root(partial(_moved, problem, own, functions, plan[1], swollen))
    own = replace(own, volume=shape.volume, utilisation=float(found.utilisations.max()))
    return limits, _hastened(problem, own, found)


def _swelling(
    solved: SolvedPart, checks: CheckSamples, values: Floats, found: Checked
) -> Floats | None:
    """None if no local limit is over the aim. Collective in the group."""
    problem, points = solved.model.problem, solved.model.part.mesh.points
    shares = np.zeros(len(points))
    rows = terms_of(problem)[LIMITS], values[LIMITS], checks.levels(values), found.utilisations
    for term, row, level, utilisation in zip(*rows, strict=True):
        if term.functional.is_local and utilisation > 1:
            heat = term.functional.heat(solved, row, level)
            shares = np.maximum(shares, heat * utilisation / heat.max())
    return swelling(problem, points, shares - AIM) if shares.any() else None


def _is_stuck(own: Shaping, found: Checked) -> bool:
    """Whether the last step has taken under a quarter off a violation that is more than noise."""
    return min(own.utilisation, found.excess) > _SETBACK and found.excess - 1 > 0.75 * (
        own.utilisation - 1
    )


def _with_margin(problem: Problem, own: Shaping, utilisation: float) -> Shaping:
    """A solid's mesh is too coarse for its thinnest struts, so each has peaks that no step foresaw.

    By integral control the margin grows until those too stay at the aim.
    """
    if problem.mesh.dimension == 2 or own.steps < shaping_steps(problem) // 2:
        return own
    if AIM < utilisation < _ON_ITS_WAY * own.utilisation:
        return own
    change = np.clip(utilisation / AIM, 1 / _MOST_ERROR, _MOST_ERROR) ** _MARGIN_GAIN
    return replace(own, margin=float(np.clip(own.margin * change, 1, _MOST_MARGIN)))


def _first_fine(problem: Problem) -> int:
    return int((1 - _FINE_SHARE) * shaping_steps(problem) + 1e-9)


def _meshed(problem: Problem, team: Team, own: Shaping) -> tuple[PartModel, Shaping]:
    if own.steps >= _first_fine(problem) and own.detail is None:
        study = converged(problem, team, own.level_set)
        return study.model, replace(own, detail=study.detail)
    detail = first_detail(problem) if own.detail is None else own.detail
    return part_model(problem, team, own.level_set, detail), own


def _aim_and_travel(
    problem: Problem, step: int, found: Checked, best: Checked
) -> tuple[float, float] | None:
    """The utilisation that this step aims at, and its length. None if no step is to be made."""
    steps = shaping_steps(problem)
    travel = float(
        np.exp(np.interp(step / steps, (0, 0.5, 1), np.log(_TRAVEL[problem.mesh.dimension])))
    )
    if (settling := step - steps) < 0:
        return AIM, travel
    if best.excess > 1:
        aim = AIM - _RETREAT[problem.mesh.dimension] * settling
        return (aim, 0.0) if settling < _MOST_SETTLING else None
    has_slack = _SLACK < best.utilisations.max() < _NEAR
    if problem.mesh.dimension == 3 and found.excess == 1 and found.objective > best.objective:
        return None  # Its steps are dear, and the last one has spent none of the slack.
    return (AIM, travel) if has_slack and settling < _MOST_SETTLING / 2 else None


def _hastened(problem: Problem, own: Shaping, found: Checked) -> Shaping:
    """Skips towards the last steps while those before gain nothing."""
    objectives = np.r_[own.objectives, found.objective] if found.excess < _IN_REACH else np.zeros(0)
    if len(objectives) > _WINDOW and objectives[-1] > objectives[-1 - _WINDOW] * (1 - _LEAST_GAIN):
        later = min(own.steps + shaping_steps(problem) // _WINDOW // 2, _first_fine(problem))
        own = replace(own, steps=max(own.steps, later))
    return replace(own, objectives=objectives)


def _moved(
    problem: Problem, own: Shaping, functions: Linearisation, travel: float, swollen: Floats | None
) -> Shaping:
    mesh, shape = problem.mesh, Shape(problem.mesh, own.level_set)
    room = bounds(problem)[0], own.ceiling
    change = swollen
    if change is None:
        change = own.trust * surface_step(problem, shape, functions, travel, room)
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
