"""What no design may change: the frozen regions, and the material under the loads."""

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.redistance import signed_distance
from hpcshape.physics.problem import Problem, once_per_problem

_LOAD_DEPTH = 1.05
"""In cells. Just over one, so that the cells under a load are whole."""
_FROZEN_DEPTH = 0.1
"""In cells, how far from the interface a frozen node lies at least, so that no cut is a sliver."""


@once_per_problem
def bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The lowest and the highest value of the level set at each node."""
    solid, void, sizes = problem.solid_nodes, problem.void_nodes, problem.mesh.sizes
    floor = np.where(void, _FROZEN_DEPTH * sizes, -np.inf)
    # Holding the loaded nodes alone would let a steep level set thin the material between them.
    ceiling = problem.distance_to_loads - _LOAD_DEPTH * sizes
    ceiling[void & (problem.distance_to_loads > 0)] = np.inf
    ceiling[solid] = np.minimum(ceiling, -_FROZEN_DEPTH * sizes)[solid]
    # Where frozen material borders a frozen void, the interface runs through the nodes.
    border = floor > ceiling
    floor[border] = ceiling[border] = -1e-9 * sizes[border]
    return floor, ceiling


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
