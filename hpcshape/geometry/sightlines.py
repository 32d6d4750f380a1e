"""Parallel rays against the facets of a closed surface, in a plane or in space."""

from itertools import chain

import numpy as np
from scipy.linalg import null_space

from hpcshape.arrays import Floats, Mask, all_in_row
from hpcshape.geometry.nearest import search_tree

_GRAZING = 1e-6
"""The cosine under which a facet lies along the rays, and stops none."""
_FACETS_AT_ONCE = 4096


def is_blocked(corners: Floats, normals: Floats, starts: Floats, direction: Floats) -> Mask:
    """Whether the ray from each start along the unit direction enters the material.

    `corners` are by facet, corner and axis, and `normals` are unit vectors out of the material.
    Seen along the rays, a facet hides the starts that lie within it and behind it.
    """
    across, found = null_space(direction[None]), np.zeros(len(starts), dtype=bool)
    corners, places = corners[normals @ direction < -_GRAZING], starts @ across
    if not len(corners) or not len(starts):
        return found
    flat, heights, tree = corners @ across, corners @ direction, search_tree(places)
    centres = flat.mean(axis=1)
    radii = np.linalg.norm(flat - centres[:, None], axis=2).max(axis=1) * (1 + 1e-9)
    (near,) = np.nonzero(tree.query(centres, distance_upper_bound=radii.max())[0] <= radii)
    for some in np.array_split(near, 1 + len(near) // _FACETS_AT_ONCE):
        lists = tree.query_ball_point(centres[some], radii[some], return_sorted=False)
        own = np.repeat(np.arange(len(some)), list(map(len, lists)))
        rays = np.fromiter(chain.from_iterable(lists), dtype=int, count=len(own))
        depths = (starts @ direction)[rays]
        is_behind = depths < heights[some].max(axis=1)[own]
        own, rays, depths = own[is_behind], rays[is_behind], depths[is_behind]
        inverses, facets = np.linalg.inv(flat[some, 1:] - flat[some, :1])[own], some[own]
        hats = np.einsum("px,pxa->pa", places[rays] - flat[facets, 0], inverses)
        hats = np.c_[1 - hats.sum(axis=1), hats]
        is_ahead = np.einsum("pa,pa->p", hats, heights[facets]) > depths
        found[rays[is_ahead & all_in_row(hats > -1e-9)]] = True
    return found
