"""The nearest place on a skin of segments or triangles."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.surface import dot, lengths_of

_CANDIDATES, _POINTS_AT_ONCE = 12, 8192


@dataclass(frozen=True, eq=False)
class Target:
    corners: Floats
    """By facet, corner and axis."""
    normals: Floats
    """A unit vector for each facet."""

    def nearest(self, points: Floats, normals: Floats) -> tuple[Floats, Indices]:
        """The places and their facets. One that faces against the point's normal comes last, so
        that the two sides of a thin wall stay apart."""
        blocks = np.array_split(np.arange(len(points)), 1 + len(points) // _POINTS_AT_ONCE)
        places, facets = zip(*(self._nearest(points[b], normals[b]) for b in blocks), strict=True)
        return np.concatenate(places), np.concatenate(facets)

    def _nearest(self, points: Floats, normals: Floats) -> tuple[Floats, Indices]:
        ranks = list(range(1, min(_CANDIDATES, len(self.corners)) + 1))
        facets = self._tree.query(points, k=ranks)[1]
        places = _closest(points[:, None], self.corners[facets])
        gaps = lengths_of(places - points[:, None])
        is_turned = dot(self.normals[facets], normals[:, None]) < 0
        best = np.arange(len(points)), (gaps + is_turned * gaps.max(initial=0)).argmin(axis=1)
        return places[best], facets[best]

    @cached_property
    def _tree(self) -> KDTree:
        return search_tree(self.corners.mean(axis=1))


def _closest(points: Floats, corners: Floats) -> Floats:
    """Within a triangle if the foot of the perpendicular lies there, and else on a side."""
    found = []
    for a, b in combinations(np.moveaxis(corners, -2, 0), 2):
        shares = dot(points - a, b - a) / dot(b - a, b - a).clip(min=1e-300)
        found.append(a + shares.clip(0, 1)[..., None] * (b - a))
    if len(found) == 1:
        return np.asarray(found[0])
    sides = np.array(found)
    on_side = np.take_along_axis(sides, lengths_of(sides - points).argmin(0)[None, ..., None], 0)[0]
    a, b, c = np.moveaxis(corners, -2, 0)
    normals = np.cross(b - a, c - a)
    heights = dot(points - a, normals) / dot(normals, normals).clip(min=1e-300)
    turns = [dot(np.cross(q - p, points - p), normals) > 0 for p, q in ((a, b), (b, c), (c, a))]
    return np.where(
        np.all(turns, axis=0)[..., None], points - heights[..., None] * normals, on_side
    )
