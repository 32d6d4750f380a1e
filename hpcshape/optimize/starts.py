"""The design that a run starts from, and the first level set."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.design.density_map import Filtered, length_scale
from hpcshape.design.frozen import least_material, most_material, redistanced, within_bounds
from hpcshape.design.makeable import made, nearest_makeable, propped
from hpcshape.design.thickness import TRUST, Walls
from hpcshape.design.topology import (
    carries_loads,
    in_one_piece,
    keeps_load_paths,
    without_cracks,
    without_idle_pieces,
)
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.starts import holes, resample
from hpcshape.geometry.volume import with_volume
from hpcshape.optimize.state import DensityState, LevelSetState, LimitState, Stage, State
from hpcshape.physics.problem import Problem

_VOID_DENSITY = 0.03
"""Penalised, this is softer than the void."""
_ALLOWANCE = {True: 1.001, False: 1.004}
"""On a check's values, for the error of its mesh and of its samples: by whether all is certain."""
_SPARE_PASSES = 40
"""Enough to take ten cells off every face."""
_SURPLUS, _SHARP, _DARKEST = 1.1, 8.0, 0.6
"""The cut's volume over that of the densities at their last sharpness, and its highest density."""
_MAKING_PASSES = 3
"""A lattice whose points are not the nodes passes on only a part of each correction."""
_FAINTEST = {2: 0.33, 3: 0.4}
"""By dimension, the filtered density that the last iterations make as soft as the void."""


def first_volume(problem: Problem) -> float:
    """A free volume starts half way between the least and the most, unless the job has a guess."""
    if volume := problem.job.fixed_volume:
        return volume
    whole = problem.whole or problem
    low, high = least_material(whole).volume, most_material(whole).volume
    return float(np.clip(problem.job.design.volume or (low + high) / 2, low, high))


def void_density(problem: Problem) -> float:
    """A solid's solves leave out what is fainter. A light design starts faint all over."""
    return min(_VOID_DENSITY, (problem.job.design.volume or 1) / 4)


def first_state(problem: Problem, earlier: Shape | None = None) -> State:
    """`earlier` is the design that the job names as its start, if it names one."""
    job, mesh = problem.job, problem.mesh
    size, ones = 1 if problem.is_certain else job.sampling.size or 1, np.ones(len(job.limit))
    limits = LimitState(ones, _ALLOWANCE[problem.is_certain] * ones) if job.limit else None
    if job.design.initial == "relaxed":
        densities = np.full(len(mesh.points), first_volume(problem))
        return State(Stage.RELAXED, densities, size, density=DensityState(ones), limits=limits)
    if earlier:
        level_set = without_cracks(problem, resample(earlier, mesh.points))
    else:
        level_set = holes(mesh) if job.design.initial == "holes" else -np.ones(len(mesh.points))
    level_set = within_bounds(problem, problem.symmetriser @ level_set)
    volume = Shape(mesh, level_set).volume
    level_set = redistanced(problem, level_set)
    level_set = _offset_to(problem, level_set, volume) if volume < 1 else level_set
    if not carries_loads(problem, level_set):  # A coarse mesh can cut the pattern into slices.
        level_set = redistanced(problem, in_one_piece(problem, level_set))
    if earlier:
        own = LevelSetState()
        level_set = _thickened(problem, _joined(problem, level_set), None)
    else:
        # The level set must find the layout itself, so its members are free to break for as long.
        own = LevelSetState(thickness_from=job.optimizer.relaxed_iterations // 2)
    return State(Stage.LEVEL_SET, level_set, size, search=own, limits=limits)


def with_level_set(state: State, level_set: Floats) -> State:
    """Ends the density stage."""
    own = LevelSetState()
    return replace(state, stage=Stage.LEVEL_SET, design=level_set, density=None, search=own)


def crisp_level_set(problem: Problem, variables: Floats) -> Floats:
    """Cuts a design of densities at one half, and gives its grey members the least thickness.

    So it starts from all that had any stiffness, and shrinks that as far as the walls allow.
    """
    filtered = Filtered.of(problem, variables)
    mesh, densities = problem.mesh, filtered.at_nodes

    def cut_at(density: float) -> Floats:
        level_set = within_bounds(problem, mesh.sizes * (density - densities))
        return redistanced(problem, without_cracks(problem, level_set))

    faintest = min(_FAINTEST[mesh.dimension] + length_scale(problem).erosion, 0.5)
    if problem.job.manufacture.draw or problem.job.manufacture.mill:
        # A shadow leaves wide grey slopes. An even offset would pay for those with the thin parts.
        most = _SURPLUS * mesh.share_of(filtered.projected(_SHARP).values)
        while faintest < _DARKEST and Shape(mesh, faintest - densities).volume > most:
            faintest += 0.01
    while not carries_loads(problem, level_set := cut_at(faintest)) and faintest > 0:
        faintest = faintest * 0.8 if faintest > _VOID_DENSITY**2 else -1.0
    level_set = _joined(problem, without_idle_pieces(problem, level_set))
    core = np.where(level_set < 0, cut_at(0.5), np.inf)
    for _ in range(_passes(problem) * (faintest < 0.5)):
        thinner = np.minimum(Walls.of(problem, Shape(mesh, level_set)).raised(0.25), core)
        if keeps_load_paths(problem, Shape(mesh, level_set), Shape(mesh, thinner)):
            level_set = thinner
    # The cut may have dropped a grey support.
    level_set = propped(problem, redistanced(problem, level_set))
    level_set = _thickened(problem, level_set, problem.job.fixed_volume)
    # Redistancing may have cut a member off. The elements would still bridge the gap, so every step
    # would drop it as idle, and be rejected for that.
    return in_one_piece(problem, level_set) if problem.job.is_one_piece else level_set


def _passes(problem: Problem) -> int:
    """Each moves a face by a quarter of a cell."""
    return 2 + int(2 * problem.mesh.halo.max((problem.min_thickness / problem.mesh.sizes).max()))


def _offset_to(problem: Problem, level_set: Floats, volume: float) -> Floats:
    mesh = problem.mesh
    return with_volume(mesh, lambda s: within_bounds(problem, level_set + s * mesh.sizes), volume)


def _joined(problem: Problem, level_set: Floats) -> Floats:
    """A part with limits is made in one piece."""
    joined = in_one_piece(problem, level_set) if problem.job.is_one_piece else level_set
    return level_set if joined is level_set else redistanced(problem, joined)


def _thickened(problem: Problem, level_set: Floats, volume: float | None) -> Floats:
    """Restores the least thickness, at this volume if one is given. Each pass adds half a cell."""
    mesh, shape = problem.mesh, Shape(problem.mesh, level_set)
    for done in range(_passes(problem) + _SPARE_PASSES):
        if done >= _passes(problem) and np.isclose(shape.volume, volume or shape.volume):
            break
        walls = Walls.of(problem, shape)
        moved = with_volume(mesh, walls.raised, volume) if volume else walls.raised(0)
        if not keeps_load_paths(problem, shape, Shape(mesh, moved)):
            # Far too much material must be shed a little at a time, so that the walls can hold.
            moved = walls.raised(TRUST * (shape.volume > (volume or 1)))
            if not keeps_load_paths(problem, shape, Shape(mesh, moved)):
                moved = in_one_piece(problem, without_idle_pieces(problem, moved))
                moved = redistanced(problem, moved)
            if not keeps_load_paths(problem, shape, Shape(mesh, moved)):
                break
        shape = Shape(mesh, moved)
    return _makeable(problem, shape)


def _makeable(problem: Problem, shape: Shape) -> Floats:
    if not problem.job.manufacture.rules:
        return shape.level_set
    level_set = whole = propped(problem, shape.level_set)
    for _ in range(_MAKING_PASSES):
        level_set = nearest_makeable(problem, level_set)
    if keeps_load_paths(problem, shape, Shape(problem.mesh, level_set)):
        return level_set
    return made(problem, whole)
