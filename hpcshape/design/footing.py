"""Keeps a foot that reaches over a support's edge at least one cell on the support.

Linear elements take a single held node for a stiff support, so a foot would shrink to a point. The
real part has no stiffness there, and the least change of its outline sets it loose.
"""

import numpy as np

from hpcshape.arrays import Floats, Indices, all_in_row
from hpcshape.geometry.curving import sides_of
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.problem import Problem, once_per_problem

_ACROSS = 0.75
"""The level set's slope from the border inwards, from which the foot ends along the border. Where
it ends across the border, a diagonal edge has 0.71."""
_BEYOND = 0.02
"""In edges. With a foot that ended on a node, rounding would decide which cells are cut."""


def footing_slack(problem: Problem, shape: Shape) -> Floats:
    """By cut cell, how far its facet may retreat along the support, or infinity."""
    mesh, level_set, (border, inner) = shape.mesh, shape.level_set, _links(problem).T
    lengths = np.linalg.norm(mesh.points[inner] - mesh.points[border], axis=1)
    ends = (level_set[border] < 0) & (level_set[inner] - level_set[border] > _ACROSS * lengths)
    slack = np.full(len(level_set), np.inf)
    np.minimum.at(slack, _links(problem)[ends], -(level_set[inner] + _BEYOND * lengths)[ends, None])
    return np.asarray(mesh.halo.refresh(slack)[mesh.cells[shape.cut_cells]].min(axis=1))


@once_per_problem
def _links(problem: Problem) -> Indices:
    """The edges on a support that lead inwards from its border, by their two ends."""
    mesh, facets = problem.mesh, problem.mesh.boundary_facets
    is_held = all_in_row(np.isin(facets, problem.supported_nodes))
    is_border = mesh.halo.refresh(np.isin(np.arange(len(mesh.points)), facets[~is_held]))
    sides = sides_of(facets[is_held])
    links = np.unique(np.r_[sides, sides[:, ::-1]], axis=0)
    return links[is_border[links[:, 0]] & (~is_border[links[:, 1]] | (mesh.dimension == 2))]
