"""Parallel rays against the facets of a closed surface, in a plane or in space."""

import numpy as np
from scipy.linalg import null_space

from hpcshape.arrays import Floats, Mask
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
    tree = search_tree(places)
    for first in range(0, len(corners), _FACETS_AT_ONCE):
        some = corners[first : first + _FACETS_AT_ONCE]
        flat = some @ across
        centres = flat.mean(axis=1)
        radii = np.linalg.norm(flat - centres[:, None], axis=2).max(axis=1)
        near = tree.query_ball_point(centres, radii * (1 + 1e-9))
        facets = np.repeat(np.arange(len(some)), [len(each) for each in near])
        rays = np.concatenate([np.zeros(0), *near]).astype(int)
        inverses = np.linalg.inv(flat[:, 1:] - flat[:, :1])[facets]
        hats = np.einsum("px,pxa->pa", places[rays] - flat[facets, 0], inverses)
        hats = np.c_[1 - hats.sum(axis=1), hats]
        is_ahead = (hats * (some @ direction)[facets]).sum(axis=1) > starts[rays] @ direction
        found[rays[is_ahead & (hats.min(axis=1) > -1e-9)]] = True
    return found
