"""What no design may change: the frozen regions, and the material under the loads."""

import numpy as np

from hpcshape.arrays import Floats, Mask, unit
from hpcshape.design.manufacture.rules import narrowed
from hpcshape.design.relief import relieved
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.redistance import signed_distance
from hpcshape.job.values import axes_of
from hpcshape.physics.problem import Problem, once_by_node, once_per_problem

_LOAD_DEPTH = 1.05
"""In cells. Just over one, so that the cells under a load are whole."""
_FROZEN_DEPTH = 0.1
"""In cells, how far from the interface the nodes of whole frozen cells lie at least."""
_HAIR = 1e-3
"""In cells. The interface stays this far off an exact outline, so that it runs through no node."""


@once_by_node
def bounds(problem: Problem) -> Floats:
    """The lowest and the highest value of the level set at each node."""
    mesh, sizes = problem.mesh, problem.mesh.sizes

    def highest(name: str, nodes: Mask) -> Floats:
        beyond = problem.beyond_outlines(name, mesh.points)
        return np.where(
            nodes & (beyond > mesh.tolerance), -_FROZEN_DEPTH * sizes, beyond - _HAIR * sizes
        )

    floor, ceiling = -highest("void", problem.void_nodes), highest("solid", problem.solid_nodes)
    # Holding the loaded nodes alone would let a steep level set thin the material between them.
    ceiling = np.minimum(ceiling, problem.distance_to_loads - _LOAD_DEPTH * sizes)
    if problem.job.design.min_thickness and problem.kept_patches:
        ceiling = np.minimum(ceiling, _beyond_pads(problem))
    for outline in problem.outlines:
        if outline.side < 0:
            nodes = outline.around_edges(mesh)
            floor[nodes] = np.maximum(floor, _FROZEN_DEPTH * sizes)[nodes]
    if problem.job.limits_stress and problem.job.optimizer.max_iterations:
        floor = np.maximum(floor, np.minimum(relieved(problem, floor), ceiling))
    # Where frozen material borders a frozen void, the interface runs through the nodes.
    is_held = problem.solid_nodes | (problem.distance_to_loads == 0)
    floor[is_held] = np.minimum(floor, -1e-9 * sizes)[is_held]
    return narrowed(problem, np.array([floor, np.maximum(ceiling, floor)]), bounds)


def _beyond_pads(problem: Problem) -> Floats:
    """The distance from the balls of the least thickness that lie under the loaded points."""
    mesh, radius = problem.mesh, (problem.job.design.min_thickness or 0) / 2
    centres = np.vstack([p.points - radius * unit(p.area_normals) for p in problem.kept_patches])
    centres = np.vstack([centres, *(turn(centres) for turn in problem.turns)])
    for axis in axes_of(problem.job.design.symmetry or ""):
        images = centres.copy()
        images[:, axis] = (problem.whole or problem).mesh.bounds[:, axis].sum() - images[:, axis]
        centres = np.r_[centres, images]
    reach = radius + 2 * mesh.sizes.max()
    return np.asarray(
        search_tree(centres).query(mesh.points, distance_upper_bound=reach)[0] - radius
    )


def within_bounds(problem: Problem, level_set: Floats) -> Floats:
    return level_set.clip(*bounds(problem))


def redistanced(problem: Problem, level_set: Floats) -> Floats:
    distance = signed_distance(Shape(problem.mesh, level_set))
    return within_bounds(problem, problem.symmetriser @ distance)


def at_floor(problem: Problem, level_set: Floats) -> Mask:
    """The nodes of a frozen void that the material has reached."""
    return level_set <= bounds(problem)[0] + _FROZEN_DEPTH / 2 * problem.mesh.sizes


def active_bounds(problem: Problem, shape: Shape, gradient: Floats) -> Mask:
    """The band's nodes that lie at a bound, and that descent along `gradient` pushes against it."""
    at_ceiling = shape.level_set >= bounds(problem)[1] - _FROZEN_DEPTH / 2 * shape.mesh.sizes
    return np.where(
        gradient < 0, at_ceiling[shape.band], at_floor(problem, shape.level_set)[shape.band]
    )


@once_per_problem
def least_material(problem: Problem) -> Shape:
    """What every design holds."""
    return Shape(problem.mesh, redistanced(problem, within_bounds(problem, problem.mesh.sizes)))


def most_material(problem: Problem) -> Shape:
    """The solid domain."""
    return Shape(problem.mesh, redistanced(problem, within_bounds(problem, -problem.mesh.sizes)))
