"""Checks the rules of manufacture on a part's surface, by rays, normals and balls.

It knows nothing of the level set or of the lattices on which the optimiser keeps the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.curving import sides_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.sightlines import is_blocked
from hpcshape.geometry.surface import components
from hpcshape.physics.problem import Problem

ALLOWED = {"extrude": 0.005, "draw": 0.005, "mill": 0.005, "overhang": 0.01, "min_radius": 0.01}
"""By rule, the share of the surface that may break it."""
_DEPTH = 0.05
"""In the design's cells. Flat facets stand for a curved wall no better, so a shallower undercut
does not count."""
_SPARE_ANGLE = 5.0
"""In degrees, by how much a facet may overhang too far."""
_SPARE_RADIUS = 0.1
"""The share of its radius by which a ball may dip into the material."""


@dataclass(frozen=True)
class Skin:
    """A part's boundary facets, in the order of `Mesh.boundary_facets`."""

    points: Floats
    facets: Indices
    normals: Floats
    areas: Floats
    depth: float

    @classmethod
    def of(cls, part: Mesh, spacing: float) -> "Skin":
        normals = part.boundary_normals
        areas = np.linalg.norm(normals, axis=1)
        return cls(part.points, part.boundary_facets, unit(normals), areas, _DEPTH * spacing)

    @property
    def centres(self) -> Floats:
        return np.asarray(self.points[self.facets].mean(axis=1))

    def is_hidden(self, direction: Floats) -> Mask:
        """From the side that the direction points to."""
        starts = self.centres + self.depth * self.normals
        # In a narrow crevice the start may lie in the far wall, and the ray then only leaves that.
        against = -np.abs(self.normals @ direction)[:, None] * direction
        return is_blocked(self.points[self.facets], against, starts, direction)

    def is_at_end(self, direction: Floats, points: Floats) -> Mask:
        """In the plane that touches the points from that side."""
        heights = self.points[self.facets] @ direction
        return np.asarray(heights.min(axis=1) > (points @ direction).max() - self.depth)


def breaches(problem: Problem, part: Mesh) -> tuple[dict[str, dict[str, Any]], Mask | None]:
    """The figures of each rule, and the boundary facets that break any."""
    if not (rules := problem.job.manufacture.rules) or not len(part.cells):
        return {}, None
    skin, figures = Skin.of(part, problem.mesh.spacing), {}
    is_broken = np.zeros(len(skin.areas), dtype=bool)
    for rule in rules:
        facets, counts = _CHECKS[rule](problem, skin)
        share = float(skin.areas[facets].sum() / skin.areas.sum())
        met = share < ALLOWED[rule] and not any(counts.values())
        figures[rule] = {"share": share, "met": met, "at": _worst_place(skin, facets), **counts}
        is_broken |= facets
    return figures, is_broken


Found = tuple[Mask, dict[str, int]]
"""The facets that break a rule, and the number of each fault of which it allows none."""


def _extrude(problem: Problem, skin: Skin) -> Found:
    """Just outside the side of a prism, the way is clear to both ends."""
    ways = problem.job.manufacture.unit_directions("extrude")
    is_end = np.any([skin.is_at_end(way, skin.points) for way in ways], axis=0)
    return np.any([skin.is_hidden(way) for way in ways], axis=0) & ~is_end, {}


def _draw(problem: Problem, skin: Skin) -> Found:
    ways = problem.job.manufacture.unit_directions("draw")
    is_hidden = np.all([skin.is_hidden(way) for way in ways], axis=0)
    return is_hidden & ~skin.is_at_end(-ways[0], skin.points), {}


def _mill(problem: Problem, skin: Skin) -> Found:
    """The faces of the blank need no tool."""
    ways, axes = problem.job.manufacture.unit_directions("mill"), np.eye(problem.mesh.dimension)
    is_blank = np.any([skin.is_at_end(way, skin.points) for way in np.r_[axes, -axes]], axis=0)
    return np.all([skin.is_hidden(way) for way in ways], axis=0) & ~is_blank, {}


def _overhang(problem: Problem, skin: Skin) -> Found:
    rule = problem.job.manufacture.overhang
    assert rule
    up, facets = problem.job.manufacture.unit_directions("overhang")[0], skin.facets
    is_flat = -skin.normals @ up > np.cos(np.radians(rule.angle - _SPARE_ANGLE))
    # A drip starts at a point that faces down and has no neighbour below it.
    heights, sides = skin.points @ up, sides_of(facets)
    downwards = np.bincount(
        facets.ravel(), (skin.areas * (skin.normals @ up)).repeat(facets.shape[1]), len(heights)
    )
    lowest = np.full(len(heights), np.inf)
    np.minimum.at(lowest, sides, heights[sides[:, ::-1]])
    is_drip = (
        (heights <= lowest)
        & (downwards < -1e-6 * skin.areas.mean())
        & (heights > heights.min() + skin.depth)
    )
    pieces = components(sides, len(heights))[facets[:, 0]]
    volumes = np.bincount(
        pieces, skin.areas * ((skin.centres - skin.points[0]) * skin.normals).sum(axis=1)
    )
    is_closed = (volumes < 0) & (problem.mesh.dimension == 3)
    is_broken = is_flat & ~skin.is_at_end(-up, skin.points) | is_drip[facets].any(axis=1)
    counts = {"drips": int(is_drip.sum()), "closed_voids": int(is_closed.sum())}
    return is_broken | is_closed[pieces], counts


def _min_radius(problem: Problem, skin: Skin) -> Found:
    """The ball that touches a facet from outside must be clear of all the others."""
    radius, centres = problem.job.manufacture.min_radius or 0.0, skin.centres
    surface = search_tree(np.r_[centres, skin.points[np.unique(skin.facets)]])
    gaps = surface.query(centres + radius * skin.normals)[0]
    return gaps < (1 - _SPARE_RADIUS) * radius - skin.depth, {}


_CHECKS: dict[str, Callable[[Problem, Skin], Found]] = {
    "extrude": _extrude,
    "draw": _draw,
    "mill": _mill,
    "overhang": _overhang,
    "min_radius": _min_radius,
}


def _worst_place(skin: Skin, is_broken: Mask) -> list[float] | None:
    """On the largest patch of such facets."""
    if not is_broken.any():
        return None
    facets, areas, centres = (each[is_broken] for each in (skin.facets, skin.areas, skin.centres))
    patches = components(sides_of(facets), len(skin.points))[facets[:, 0]]
    centres = centres[patches == np.bincount(patches, areas).argmax()]
    return list(centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()].tolist())
