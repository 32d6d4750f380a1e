"""Keeps the material of a stress-limited part off the sharp inner corners that bound it."""

import numpy as np

from hpcshape.arrays import Floats, all_in_row
from hpcshape.geometry.body import skin
from hpcshape.geometry.curving import hollow_angles, point_normals
from hpcshape.geometry.nearest import search_tree
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress_zone import from_joints

_RADIUS, _DEPTH = 1.0, 0.3
"""In cells, of a groove along an inner corner of the domain. A level set cannot move the domain's
boundary, but it can widen that into a fillet."""
_SHARP = np.radians(55)
"""A blunter corner may be a fillet of two facets, which a groove would only make worse."""
_MARGIN, _MARGIN_REACH = 0.1, 3.0
"""In cells, around a void's edge. The smooth surface would cut across that, and be pushed back."""


def relieved(problem: Problem, floor: Floats) -> Floats:
    """The level set's lowest values, raised at those corners outside the joint zone."""
    mesh, sizes = problem.mesh, problem.mesh.sizes
    edges = [each.from_edges(mesh.points) for each in problem.outlines if each.side < 0]
    nearness = 1 - np.min([np.inf * sizes, *edges], axis=0) / sizes / _MARGIN_REACH
    raised = floor + _MARGIN * nearness.clip(min=0) * sizes

    raised = np.where(from_joints(problem) > 0, raised, floor)
    if problem.job.domain.size:
        return raised
    centres = _groove_centres(problem.home)
    return np.maximum(raised, _RADIUS * sizes - search_tree(centres).query(mesh.points)[0])


def _groove_centres(problem: Problem) -> Floats:
    """A groove cuts into both faces of its corner alike. Where one is a frozen solid's, it rests on
    that and undercuts the other. Between two such faces there can be none."""
    whole = problem.mesh
    points, facets, sizes = whole.points, skin(whole.oriented()), whole.sizes[:, None]
    is_solid = problem.beyond_outlines("solid", points) < _DEPTH * whole.sizes
    is_frozen = all_in_row(is_solid[facets])
    of_frozen, of_free = (point_normals(points, facets[each]) for each in (is_frozen, ~is_frozen))
    outwards = np.where(
        of_frozen.any(axis=1, keepdims=True),
        _RADIUS * of_frozen,
        (_RADIUS - _DEPTH) * of_free,
    )
    is_sharp = hollow_angles(points, facets) > _SHARP
    is_grooved = is_sharp & of_free.any(axis=1) & (from_joints(problem) > 0)
    return np.asarray((points + sizes * outwards)[is_grooved])
