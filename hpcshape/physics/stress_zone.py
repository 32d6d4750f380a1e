"""The zone around loads and supports, where stress depends on how the force is brought in."""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats, Mask, any_in_row
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.refine import Refined
from hpcshape.physics.problem import Problem, once_by_node

_CLEARANCE = 3
"""Stress is singular where a support or a load ends. The search cannot resolve so many cells."""
_JOINT_SHARE = 0.02
"""Of the domain's longest side."""


def joint_zone(problem: Problem) -> float:
    """Stress this near a held or loaded surface is told, but not limited."""
    stated, bounds = problem.job.verification.joint_zone, (problem.whole or problem).mesh.bounds
    return _JOINT_SHARE * float(np.ptp(bounds, axis=0).max()) if stated is None else stated


def cell_lengths(problem: Problem, refined: Refined) -> Floats:
    """At each point, the design's cell size. In a box it is the shortest side of the grid's."""
    domain, mesh = problem.job.domain, problem.mesh
    if domain.size and domain.cells:
        return np.full(len(refined.mesh.points), np.divide(domain.size, domain.cells).min())
    return refined.prolongation @ (mesh.to_nodes @ mesh.cell_sizes)


def clear_points(problem: Problem, refined: Refined) -> Mask:
    """The points at which the search heeds stress: outside the joint zone, and some cells away."""
    mesh, reach = refined.mesh, _CLEARANCE * cell_lengths(problem, refined) * (1 - 1e-6)
    tree = search_tree(_attachments(problem, refined))
    is_clear = tree.query(mesh.points, p=np.inf, distance_upper_bound=reach.max())[0] >= reach
    zone = joint_zone(problem) * (1 - 1e-6)
    return np.asarray(is_clear & (tree.query(mesh.points, distance_upper_bound=zone)[0] >= zone))


@once_by_node
def from_joints(problem: Problem) -> Floats:
    """Each node's distance from the joint zone. It is negative within, and infinite far off."""
    tree = search_tree(_attachments(problem, problem.base))
    zone, mesh = joint_zone(problem), problem.mesh
    return np.asarray(
        tree.query(mesh.points, distance_upper_bound=zone + mesh.sizes.max())[0] - zone
    )


def _attachments(problem: Problem, refined: Refined) -> Floats:
    """Points all over the held and the loaded surfaces."""
    mesh, is_held = refined.mesh, problem.held_on(refined)
    # Listing all edges would take much memory, so only those near a support are.
    near = Mesh(mesh.points, mesh.cells[any_in_row(is_held[mesh.cells])])
    held = near.nodes(2)[problem.held_on(replace(refined, mesh=near), 2)]
    patches = problem.patches_on(refined) + problem.mass_patches_on(refined)
    return np.concatenate([held, *(patch.points for patch in patches)])


@once_by_node
def singular_nodes(problem: Problem) -> Mask:
    return ~clear_points(problem, problem.base)
