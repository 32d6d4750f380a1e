"""Closed voids in a solid, from which no powder or resin could be got out."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.connectivity import count_of, label_nodes, labels_at, shares_of
from hpcshape.geometry.paths import shortest_path
from hpcshape.physics.problem import Problem
from hpcshape.physics.subproblems import rim

_WORTH_A_VENT = 30.0
"""In cubes of a cell. A vent through a thin wall takes about as much."""
_VENT = 0.6
"""In cells, how far the nodes along a vent lie from its wall."""


def drained(problem: Problem, level_set: Floats, ceiling: Floats) -> Floats:
    """Small cavities are filled, and the others get the shortest vent past the frozen material."""
    mesh = problem.mesh
    if mesh.dimension == 2:  # A plane part's holes are open at both faces.
        return level_set
    labels, is_outer = label_nodes(mesh, level_set >= 0), problem.mesh.halo.share(_outer(problem))
    count = count_of(mesh, labels)
    closed = np.setdiff1d(np.arange(count), labels_at(mesh, labels, is_outer))
    if not closed.size:
        return level_set
    volumes = shares_of(mesh, labels, count) * mesh.domain_volume / mesh.spacing**3
    is_small = (volumes < _WORTH_A_VENT) & ~np.isin(
        np.arange(count), labels_at(mesh, labels, problem.void_nodes)
    )
    outside = is_outer | ((labels >= 0) & ~np.isin(labels, closed))
    level_set = np.where(np.isin(labels, closed[is_small[closed]]), -mesh.sizes / 2, level_set)
    for label in closed[~is_small[closed]]:
        vent = shortest_path(mesh, labels == label, outside, ceiling > _VENT * mesh.sizes)
        vent = problem.with_images(vent)
        is_beside = mesh.largest_around(1.0 * vent) > 0
        wanted = mesh.sizes * np.where(vent, _VENT, np.where(is_beside, _VENT - 0.9, -np.inf))
        level_set = np.maximum(level_set, wanted)
    return level_set


def _outer(problem: Problem) -> Floats:
    """By node of the undivided mesh: the domain's boundary, and a zone's rim."""
    undivided = problem.undivided
    is_outer = rim(undivided).copy()
    is_outer[undivided.mesh.boundary_facets] = True
    return is_outer
