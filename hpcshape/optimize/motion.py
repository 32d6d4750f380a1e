"""Moves the interface by the null-space step, and puts it back within the design's rules."""

from dataclasses import dataclass, replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.design.frozen import redistanced, within_bounds
from hpcshape.design.makeable import made, nearest_makeable
from hpcshape.design.thickness import TRUST, Walls, has_shells
from hpcshape.design.topology import (
    in_one_piece,
    keeps_load_paths,
    without_cracks,
    without_idle_pieces,
)
from hpcshape.geometry.connectivity import weak_spots
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.transport import roughness, transport
from hpcshape.geometry.volume import with_volume
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.descent import Descent
from hpcshape.optimize.line_search import Verdict
from hpcshape.optimize.nucleation import with_new_holes, without_idle_members
from hpcshape.optimize.null_space import (
    RATE,
    keeping_equalities,
    range_space_multipliers,
    wanted_changes,
)
from hpcshape.optimize.state import Iterate, LevelSetState, Step
from hpcshape.optimize.step_length import first_step, next_step
from hpcshape.physics.problem import Problem

_VISCOSITY = 0.8
"""For each cell of travel. It damps ripples of one cell, which the smooth gradient cannot see."""
_FILLET = 1.5
"""More of it, for each cell of the least thickness, keeps notches out of the thinnest joints."""
_PEAK_SPEED = 3.0
"""The travel is this many times the root mean square of the move, as the largest move about is."""
_MOST_RESTORATION = 0.75
"""The travel of the range-space step, in cells. It is also at most twice the null-space step's."""
_DRIFT_LIMIT = 1.5
"""Redistancing disturbs the interface, so it waits until that has travelled this many cells."""
_CUT_INTERVAL, _HALVINGS = 5, 5
_MEMORY = 0.9
"""Of the mean descent, so that it spans about ten iterations."""


@dataclass(frozen=True)
class Deformation:
    """Both parts of the step."""

    field: Floats
    """By component and node."""
    viscosity: Floats
    changes: Floats
    """What it is to do to each constraint."""
    multipliers: Floats
    """Those that it amounts to."""
    speed: Floats
    """The gradient mapping: the descent that would move the level set as far, by node."""


def move(
    problem: Problem, own: LevelSetState, verdict: Verdict, descent: Descent, iteration: int
) -> tuple[Floats, LevelSetState]:
    """The next level set, and the state with the analysed shape as its iterate."""
    analysis, shape, last = verdict.analysis, verdict.analysis.shape, own.iterate
    rejections = last.rejections + 1 if last and verdict.is_rejected and not last.is_cut else 0
    step, velocity = _step_and_velocity(problem, own, verdict, descent, rejections)
    deformation = _deformation(problem, shape, descent, velocity, step, 0.5**rejections)
    drift = own.drift + _travel(shape, descent, deformation.field)
    redistances = drift >= _DRIFT_LIMIT and not rejections
    # A move that would break a load path is halved. A neck that even the shortest one would part
    # is filled, where the part is to be in one piece. Else the move is left out.
    for halving in range(_HALVINGS):
        level_set, cut = _transported(problem, shape, descent, deformation, 0.5**halving), None
        if not halving and not rejections:
            cut = _with_topology_change(problem, analysis, descent, level_set, iteration)
            level_set = level_set if cut is None else cut
        if not halving and redistances:
            # Until the least thickness applies, members must be free to break.
            closed = without_cracks(problem, level_set) if analysis.walls else level_set
            level_set = redistanced(problem, closed)
        if halving == _HALVINGS - 1 and problem.job.is_one_piece:
            level_set = in_one_piece(problem, level_set)
        level_set = nearest_makeable(problem, level_set)
        if analysis.walls and shape.mesh.dimension == 3:  # Last, or pooling would open them again.
            level_set = without_cracks(problem, level_set, weak_spots)
        fixed = deformation.changes[descent.functions.is_equality] * 0.5**halving
        volume = shape.volume * float(np.exp(fixed[0])) if fixed.size else None
        growth = _growth(problem, step) if analysis.walls else None
        level_set = restored(problem, without_idle_pieces(problem, level_set), volume, growth)
        if keeps_load_paths(problem, shape, Shape(shape.mesh, level_set)):
            break
    else:
        level_set = shape.level_set
    mean = (
        _MEMORY * last.mean_descent + (1 - _MEMORY) * deformation.speed if last else descent.speed
    )
    iterate = Iterate(
        level_set=shape.level_set,
        values=analysis.values,
        stamp=analysis.stamp,
        thinness=analysis.thinness,
        descent=descent.speed,
        mean_descent=mean,
        velocity=velocity,
        multipliers=descent.multipliers,
        estimates=(deformation.multipliers + (last.estimates if last else deformation.multipliers))
        / 2,
        residual=descent.residual(mean),
        is_cut=cut is not None,
        rejections=rejections,
    )
    return level_set, replace(own, iterate=iterate, step=step, drift=0.0 if redistances else drift)


def _step_and_velocity(
    problem: Problem, own: LevelSetState, verdict: Verdict, descent: Descent, rejections: int
) -> tuple[Step, Floats]:
    job, shape, last, step = problem.job, verdict.analysis.shape, own.iterate, own.step
    if not last:
        return first_step(job), descent.field
    # What a cut or redistancing has changed says nothing about the length of the step.
    if rejections or (own.drift and not last.is_cut):
        size = shape.root_mean_square(descent.speed[shape.band])
        change = shape.root_mean_square((descent.speed - last.descent)[shape.band])
        held = shape.root_mean_square(descent.at_limit[shape.band]) ** 2 * bool(job.limit)
        step = next_step(
            job, step, change / size if size else 0.0, verdict.improved, rejections, held
        )
    return step, descent.field + job.optimizer.momentum * (not rejections) * last.velocity


def _deformation(
    problem: Problem, shape: Shape, descent: Descent, velocity: Floats, step: Step, trust: float
) -> Deformation:
    mesh, forms, functions = shape.mesh, descent.forms, descent.functions
    length = step.travel / (_travel(shape, descent, velocity) or np.inf)
    along = _saturated(shape, descent, length * velocity, 2 * step.travel)
    fillets = _FILLET * descent.at_limit * problem.min_thickness / mesh.sizes
    viscosity = _VISCOSITY * step.travel * (1 + fillets)
    viscous = viscosity * roughness(mesh, shape.level_set, mesh.nodal_gradient(shape.level_set))
    change = forms.changes(along[None])[0] - viscous[shape.band]

    wanted = wanted_changes(functions, trust)
    excess = shape.products(forms.projected(functions.gradients[1:]), change) - wanted
    for_limits = min(2 * step.travel, _MOST_RESTORATION)
    reach = np.where(functions.is_equality, trust * _MOST_RESTORATION, for_limits)
    fields = np.tensordot(keeping_equalities(functions, descent.gram), descent.fields[1:], 1)
    most = reach / np.array([_travel(shape, descent, each) or np.inf for each in fields])
    released = length * descent.multipliers
    factors = range_space_multipliers(functions, descent.gram, excess, released, most)
    back = _saturated(
        shape, descent, -np.tensordot(factors, descent.fields[1:], 1), _MOST_RESTORATION
    )
    # A short null-space step would make these as large as one likes.
    extra = (factors / (length or np.inf)).clip(max=1 + np.abs(descent.multipliers))
    multipliers = descent.multipliers + extra * ~functions.is_equality
    speed = shape.on_nodes(change + forms.changes(back[None])[0]) / (length or np.inf)
    speed *= 1 - problem.job.optimizer.momentum
    return Deformation(along + back, viscosity, wanted, multipliers, speed)


def _saturated(shape: Shape, descent: Descent, field: Floats, cells: float) -> Floats:
    """No place moves more than so many cells."""
    moves = np.linalg.norm(descent.forms.mobility.factors * field, axis=0) / shape.mesh.sizes
    return field / np.maximum(moves / cells, 1)


def _travel(shape: Shape, descent: Descent, field: Floats) -> float:
    """In cells."""
    moves = descent.forms.changes(field[None])[0]
    return _PEAK_SPEED * shape.root_mean_square(moves) / shape.mesh.spacing


def _transported(
    problem: Problem, shape: Shape, descent: Descent, deformation: Deformation, share: float
) -> Floats:
    *theta, offset = share * descent.forms.mobility.factors * deformation.field
    moved = transport(shape.mesh, shape.level_set, np.array(theta), share * deformation.viscosity)
    change = problem.symmetriser @ (moved - offset - shape.level_set)
    return within_bounds(problem, shape.level_set + change)


def _with_topology_change(
    problem: Problem, analysis: Analysis, descent: Descent, level_set: Floats, iteration: int
) -> Floats | None:
    """A start that did not come with its holes gets them while it has far too much material."""
    values, is_equality = descent.functions.constraints, descent.functions.is_equality
    surplus = values[is_equality].max() if is_equality.any() else -values.max(initial=-np.inf)
    is_shedding = surplus > 4 * RATE and (values.size or not analysis.walls)
    if is_shedding and problem.job.design.initial not in ("relaxed", "holes"):
        return with_new_holes(problem, analysis, level_set, RATE / 2)
    turn, wait = divmod(iteration + 1, _CUT_INTERVAL)
    return (
        None
        if wait
        else without_idle_members(problem, analysis, level_set, descent.at_limit > 0.5, turn - 1)
    )


def _growth(problem: Problem, step: Step) -> float:
    """The edge of an unresolved shell is always too thin, and must not outrun the line search."""
    is_unresolved = has_shells(problem) and not problem.thickness_resolution
    return min(step.travel, TRUST) if is_unresolved else TRUST


def restored(
    problem: Problem, level_set: Floats, volume: float | None, growth: float | None
) -> Floats:
    """Where each is given, with the volume and grown thin walls. It must be nearly makeable."""
    level_set = _resized(problem, level_set, volume, growth)
    if problem.job.manufacture.rules:
        # Walls grow unevenly, which breaks a rule again. An even offset does not.
        level_set = _resized(problem, made(problem, level_set), volume, None)
    return level_set


def _resized(
    problem: Problem, level_set: Floats, volume: float | None, growth: float | None
) -> Floats:
    """Thin walls grow by up to so many cells."""
    mesh = problem.mesh

    def raised(cells: float) -> Floats:
        return within_bounds(problem, level_set + cells * mesh.sizes)

    family = raised if growth is None else Walls.of(problem, Shape(mesh, level_set), growth).raised
    return with_volume(mesh, family, volume) if volume else family(0.0)
