"""Finds the planes, cylinders and cones of a domain, and the facets of a part that lie on them.

The nodes of a domain's mesh lie on its true faces, so a fit gives those back to the last digits.
In a plane, a line stands as an upright plane and a circle as an upright cylinder.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.cad.brep import UP, Cylinder, Exact, Plane, across, in_space
from hpcshape.cad.nearest import Target
from hpcshape.geometry.body import skin
from hpcshape.geometry.curving import CREASE
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.outlines import Outline
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.regions import BoxRegion
from hpcshape.geometry.surface import components, dot, lengths_of

_EXACT = 5e-4
"""In facets, how far a face's nodes may lie from its plane or cylinder."""
_CONTACT = 0.01
"""In cells, how far a part's point may lie from a face that it is on."""
_ALONG = 0.8
"""The cosine down to which a part's facet lies along a face."""
_LEAST_POINTS = {2: 4, 3: 8}
"""Of a circle or a cylinder. Fewer would fit one by chance."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """A domain's skin, cut into faces."""

    mesh: Mesh
    facets: Indices
    faces: Indices
    """By facet."""
    surfaces: list[Exact | None]
    """By face. A torus, a spline or any other has none."""
    sags: Floats
    """By facet, about how far the true face may lie from it."""

    @classmethod
    def of(cls, mesh: Mesh, groups: Sequence[Indices] = ()) -> "Boundary":
        """`groups` are the facets of each face of a CAD file."""
        facets, points = skin(mesh.oriented()), in_space(mesh.points)
        normals, pairs = in_space(area_normals(mesh.points, facets)), neighbours(facets)
        bends, named = dot(*unit(normals)[pairs.T]), _group_numbers(facets, groups)
        is_joined = (bends > CREASE) & (named[pairs[:, 0]] == named[pairs[:, 1]])
        faces = np.zeros(len(facets), dtype=int)
        surfaces: list[Exact | None] = [None]

        def open_stretches() -> Iterable[Indices]:
            is_open = (faces[pairs] == 0).all(axis=1)
            return members(components(pairs[is_joined & is_open], len(facets)))

        def recognise(stretches: Iterable[Indices]) -> None:
            for rows in stretches:
                if not faces[rows[0]] and (found := _fitted(points, facets[rows], normals[rows])):
                    faces[rows] = len(surfaces)
                    surfaces.append(found)

        # A smooth stretch that is no one surface may have planes, and cylinders between them.
        recognise(open_stretches())
        recognise(_wide_planes(facets, pairs, is_joined & (bends > 1 - _EXACT**2)))
        recognise(open_stretches())
        is_other = faces == 0
        others = components(pairs[(bends > CREASE) & is_other[pairs].all(axis=1)], len(facets))
        kinds, numbers = np.unique(others[is_other], return_inverse=True)
        faces[is_other] = len(surfaces) + numbers
        turns = np.zeros(len(facets))
        np.maximum.at(turns, pairs[is_joined], np.arccos(bends[is_joined, None].clip(max=1)))
        is_flat = np.array([isinstance(each, Plane) for each in surfaces + [None] * len(kinds)])
        sags = turns * _sizes(points[facets]) / 4 * ~is_flat[faces]
        return cls(mesh, facets, faces, surfaces + [None] * len(kinds), sags)

    def facets_under(self, points: Floats, facets: Indices, slack: float = 1.0) -> Indices:
        """For each facet of a part's skin, the one here that it lies on, or else -1.

        With `slack` it may lie so many times as far off as the facets of a run's part do.
        """
        own = self.mesh.points[self.facets]
        target = Target(own, unit(area_normals(self.mesh.points, self.facets)))
        corners, normals = points[facets], unit(area_normals(points, facets))
        under = target.nearest(corners.mean(axis=1), normals)[1]
        margins = slack * _CONTACT * _sizes(own)[under]
        is_on = dot(normals, target.normals[under]) > _ALONG
        for corner in np.moveaxis(corners, 1, 0):
            gaps = lengths_of(target.nearest(corner, normals)[0] - corner)
            is_on &= gaps <= margins + self.sags[under]
        for rows in members(self.faces[under]):
            if surface := self.surfaces[self.faces[under[rows[0]]]]:
                gaps = np.abs(surface.distances(in_space(corners[rows]))).max(axis=1)
                # Where a mesh was refined, new points of a round face may lie on the old chords.
                is_on[rows] &= gaps <= margins[rows] + slack * self.sags[under[rows]] / 2
        return np.where(is_on, under, -1)


def faces_of(
    points: Floats, facets: Indices, domain: Boundary, outlines: Sequence[Outline]
) -> tuple[Indices, list[Exact | None]]:
    """The face of each facet of a part's skin, and the faces' surfaces. Face 0 is the free one.

    Frozen regions give faces too. But around a solid cylinder, the free surface of a solid
    runs out at a tangent, which leaves no edge to trim it along.
    """
    under, surfaces = domain.facets_under(points, facets), list(domain.surfaces)
    faces = np.where(under >= 0, domain.faces[under], 0)
    places, normals = in_space(points), in_space(unit(area_normals(points, facets)))
    margin = _CONTACT * domain.mesh.spacing
    for outline in outlines:
        is_near = np.abs(outline.distances(points)) <= margin
        for surface in _surfaces_of(outline, points.shape[1]):
            is_on = (is_near & (np.abs(surface.distances(places)) <= margin))[facets].all(axis=1)
            is_on &= outline.side * dot(normals, surface.normals(places[facets].mean(1))) > _ALONG
            faces[is_on & (faces == 0)] = len(surfaces)
            surfaces.append(surface)
    return faces, surfaces


def one_label_a_plane(surfaces: list[Exact | None], cell_size: float) -> Indices:
    """By face, the first with its plane, as a frozen ring's end shares one with its seat."""
    firsts = np.arange(len(surfaces))
    planes = {k: each for k, each in enumerate(surfaces) if isinstance(each, Plane)}
    for (first, one), (second, other) in combinations(planes.items(), 2):
        is_level = lengths_of(one.normal - other.normal) < _EXACT**2
        if is_level and abs(one.distances(other.origin)) < _EXACT**2 * cell_size:
            firsts[second] = firsts[first]
    return firsts


def neighbours(facets: Indices) -> Indices:
    """The pairs of facets that share a side."""
    corners = facets.shape[1]
    sides = np.sort(facets[:, list(combinations(range(corners), corners - 1))], axis=2)
    sides = sides.reshape(-1, corners - 1)
    order = np.lexsort(sides.T)
    is_shared = (np.diff(sides[order], axis=0) == 0).all(axis=1)
    return np.c_[order[:-1], order[1:]][is_shared] // corners


def members(labels: Indices) -> list[Indices]:
    """The rows that have each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _group_numbers(facets: Indices, groups: Sequence[Indices]) -> Indices:
    rows = np.sort(np.concatenate([facets, *groups]), axis=1)
    keys = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    numbers = np.full(len(rows), -1)
    numbers[keys[len(facets) :]] = np.repeat(np.arange(len(groups)), [len(g) for g in groups])
    return numbers[keys[: len(facets)]]


def _wide_planes(facets: Indices, pairs: Indices, is_level: Mask) -> Iterator[Indices]:
    """Those with a node inside. A strip that has none may be one side of a faceted cylinder."""
    planes = components(pairs[is_level], len(facets))
    lowest, highest = np.full(facets.max() + 1, len(facets)), np.full(facets.max() + 1, -1)
    np.minimum.at(lowest, facets, planes[:, None])
    np.maximum.at(highest, facets, planes[:, None])
    wide = np.flatnonzero(np.isin(planes, lowest[lowest == highest]))
    return (wide[rows] for rows in members(planes[wide]))


def _fitted(points: Floats, facets: Indices, normals: Floats) -> Exact | None:
    """The `normals` are as long as their facets are large."""
    places, size = points[np.unique(facets)], float(np.median(_sizes(points[facets])))
    plane = Plane(places[0], _tidy(unit(normals.sum(axis=0))))
    if plane.normal.any() and np.abs(plane.distances(places)).max() <= _EXACT * size:
        return plane
    if len(places) < _LEAST_POINTS[facets.shape[1]]:
        return None
    # The normals of a cylinder have no part along its axis, and those of a cone one and the same.
    ways, areas = unit(normals), lengths_of(normals)
    for is_cone in (False, True)[: facets.shape[1] - 1]:
        spread = ways - is_cone * np.average(ways, axis=0, weights=areas)
        axis = np.linalg.eigh(spread.T @ (areas[:, None] * spread))[1][:, 0]
        found = _round(places, axis if facets.shape[1] == 3 else None, is_cone)
        facings = np.abs(dot(ways, found.normals(points[facets].mean(axis=1))))
        is_round = np.abs(found.distances(places)).max() <= _EXACT * size
        # A cone's tip would need an edge without a length.
        if (
            is_round
            and facings.min() > CREASE
            and lengths_of(found.offsets(places)).min() > size / 9
        ):
            return found if not is_cone or len(places) >= 2 * _LEAST_POINTS[3] else None
    return None


def _round(points: Floats, axis: Floats | None, is_cone: bool) -> Cylinder:
    """For each axis near this one, Kasa's (1976) circle solves |x|^2 = 2 c . x + r^2 - |c|^2 by
    least squares. For a cone, r^2 is a quadratic of the height. A plane circle has no `axis`."""
    middle, size = points.mean(axis=0), np.ptp(points, axis=0).max()

    def about(way: Floats) -> Cylinder:
        frame = np.array([across(way), np.cross(way, across(way))])
        flat, heights = (points - middle) @ frame.T / size, (points - middle) @ way / size
        powers = np.vander(heights, 1 + 2 * is_cone, increasing=True)
        centre = np.linalg.lstsq(np.c_[2 * flat, powers], dot(flat, flat), 1e-4)[0][:2]
        line = np.linalg.lstsq(powers[:, :2], lengths_of(flat - centre))[0]
        radius, slope = float(f"{size * line[0]:.10g}"), float(line[1:].sum())
        return Cylinder(
            middle + size * (centre @ frame), np.copysign(1, slope) * way, radius, abs(slope)
        )

    if axis is None:
        return about(UP)
    tilts = np.array([across(axis), np.cross(axis, across(axis))])
    tilt = least_squares(
        lambda tilt: about(unit(axis + tilt @ tilts)).distances(points) / size,
        np.zeros(2),
        method="lm",
        max_nfev=60,
    ).x
    return about(_tidy(unit(axis + tilt @ tilts)))


def _tidy(direction: Floats) -> Floats:
    """A face that was square to an axis is so again."""
    return unit(np.where(np.abs(direction) < 1e-6, 0, direction))


def _sizes(corners: Floats) -> Floats:
    return np.asarray(lengths_of(corners - np.roll(corners, 1, axis=1)).max(axis=1))


def _surfaces_of(outline: Outline, dimension: int) -> list[Exact]:
    """With normals that point out of the region."""
    region, axes = outline.region, np.eye(3)[:dimension]
    if isinstance(region, BoxRegion):
        ends = (in_space(region.low), -axes), (in_space(region.high), axes)
        return [Plane(corner, normal) for corner, normals in ends for normal in normals]
    if dimension == 2:
        return [Cylinder(in_space(region.ends[0]), UP, region.radius)]
    if len(region.ends) == 1:
        return []
    caps: list[Exact] = [Plane(region.ends[0], -region.axis), Plane(region.ends[1], region.axis)]
    return caps + [Cylinder(region.ends[0], region.axis, region.radius)] * (outline.side < 0)
