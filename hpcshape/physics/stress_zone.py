"""The zone around loads and supports, where stress depends on how the force is brought in."""

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.refine import Refined
from hpcshape.physics.problem import Problem, once_per_problem

_CLEARANCE = 3
"""Stress is singular where a support or a load ends, so this many cells there are left out."""


def cell_lengths(problem: Problem, refined: Refined) -> Floats:
    """At each point, the design's cell size. In a box it is the shortest side of the grid's."""
    domain, mesh = problem.job.domain, problem.mesh
    if domain.size and domain.cells:
        return np.full(len(refined.mesh.points), np.divide(domain.size, domain.cells).min())
    return refined.prolongation @ (mesh.to_nodes @ mesh.cell_sizes)


def clear_points(problem: Problem, refined: Refined) -> Mask:
    """The mesh's points that lie outside the zone, along at least one axis."""
    mesh, reach = refined.mesh, _CLEARANCE * cell_lengths(problem, refined) * (1 - 1e-6)
    singular = [mesh.nodes(2)[problem.fixed_on(refined, 2).any(axis=1)]]
    singular += [patch.points for patch in problem.patches_on(refined)]
    tree = search_tree(np.concatenate(singular))
    return np.asarray(
        tree.query(mesh.points, p=np.inf, distance_upper_bound=reach.max())[0] >= reach
    )


@once_per_problem
def singular_nodes(problem: Problem) -> Mask:
    return ~clear_points(problem, problem.base)
