"""Moves a part's skin, while the domain's boundary, the loads and the frozen regions stay."""

import numpy as np

from hpcshape.arrays import Floats, Indices, unit
from hpcshape.geometry.body import Body
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.morphing import morphed, with_room
from hpcshape.geometry.quality import area_normals
from hpcshape.physics.problem import Problem

_ON_OUTLINE = 0.02
"""In cells. A point this near a frozen region's face lies on it."""
_FLAT = 1e-3
"""The sum of the squared sines by which a move may leave the domain's facets: about a degree."""


def freedom_of(problem: Problem, body: Body, facets: Indices) -> Floats:
    """By point, the projection onto the moves that it may make."""
    points, bound = body.mesh.points, facets[body.on_domain_boundary]
    is_free = np.zeros(len(points), dtype=bool)
    is_free[facets[~body.on_domain_boundary]] = True
    is_held = problem.covered_nodes("solid") | problem.covered_nodes("void")
    is_held[problem.loaded_nodes] = True
    is_free &= body.prolongation @ is_held < 0.9
    is_free &= problem.beyond_frozen(points) > _ON_OUTLINE * problem.mesh.spacing
    # A point of the domain's boundary slides in the directions that all its facets there share.
    normals, sums = unit(area_normals(points, bound)), np.zeros((*points.shape, points.shape[1]))
    np.add.at(sums, bound, (normals[:, :, None] * normals[:, None])[:, None])
    if problem.job.manufacture.overhang:  # A foot may touch the plate with a single point.
        up = problem.job.manufacture.unit_directions("overhang")[0]
        heights = points @ up
        sums[heights < heights.min() + problem.mesh.tolerance] += np.outer(up, up)
    sizes, ways = np.linalg.eigh(sums)
    ways *= (is_free[:, None] & (sizes < _FLAT))[:, None]
    return np.asarray(ways @ ways.transpose(0, 2, 1))


def with_skin_moved(problem: Problem, mesh: Mesh, steps: Floats, freedom: Floats) -> Mesh:
    """As far as the steps leave the cells sound, and the part within its bounds."""
    steps, nodes = with_room(mesh, steps, freedom), np.unique(mesh.boundary_facets)
    nodes = nodes[steps[nodes].any(axis=1)]
    if not nodes.size:
        return mesh
    steps[nodes] = _within_bounds(problem, mesh.points[nodes], steps[nodes])
    return Mesh(morphed(mesh, steps), mesh.cells)


def _within_bounds(problem: Problem, points: Floats, steps: Floats) -> Floats:
    """A step ends at the domain's boundary, and one into a frozen region is not made."""
    design, ends = problem.mesh, points + steps
    cells, hats, outside = design.locate(ends)
    nearest = np.einsum("pc,pcx->px", hats, design.points[design.cells[cells]])
    steps = np.where(outside[:, None] > design.tolerance, nearest - points, steps)
    return steps * (problem.beyond_frozen(points + steps) >= 0)[:, None]
