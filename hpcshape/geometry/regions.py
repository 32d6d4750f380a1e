"""The places that a job names: boxes, round shapes, and the groups of a mesh file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.refine import Refined

Corners = Sequence[Sequence[float]]

_ROUNDING = 0.005
"""The share of a radius by which a bore's nodes may miss it, since drawings round their figures."""
_DEEPEST_CHORD = 0.15
"""In radii: how far inside its circle a side of a bore may lie. A hexagon's lies 0.134 inside."""


@dataclass(frozen=True, eq=False)
class BoxRegion:
    low: Floats
    high: Floats

    @classmethod
    def between(cls, corners: Corners) -> "BoxRegion":
        return cls(*np.sort(np.array(corners, dtype=float), axis=0))

    def holds(self, refined: Refined, simplices: Indices) -> Mask:
        """Whether the middle of each simplex, given by its nodes, lies in the region."""
        middles, margin = refined.mesh.points[simplices].mean(axis=1), refined.mesh.tolerance
        return ((middles >= self.low - margin) & (middles <= self.high + margin)).all(axis=1)

    def touched_cells(self, mesh: Mesh) -> Mask:
        """The cells that may reach into the region."""
        corners = mesh.points[mesh.cells.T]
        above = corners.max(axis=0) > self.low + mesh.tolerance
        return (above & (corners.min(axis=0) < self.high - mesh.tolerance)).all(axis=1)

    def beyond_faces(self, points: Floats) -> Floats:
        """By face and point, the signed distance from its plane. The low faces come first."""
        return np.c_[self.low - points, points - self.high].T

    def face_normals(self, points: Floats) -> Floats:
        """Outwards, by face, point and axis."""
        axes = np.eye(len(self.low))
        return np.r_[-axes, axes][:, None].repeat(len(points), axis=1)

    def width(self) -> float:
        return float((self.high - self.low).min())


@dataclass(frozen=True, eq=False)
class RoundRegion:
    """A cylinder between two `ends`, or a circle or sphere around one."""

    ends: Floats
    radius: float
    margin: float
    """A node this far outside still counts. It is the same on every mesh made from the base."""
    rim: "GroupRegion | None" = None
    """The facets around a faceted bore. They reach into its true circle, but are no part of it."""

    @classmethod
    def on(cls, mesh: Mesh, ends: Corners, radius: float) -> "RoundRegion":
        margin = max(min(_ROUNDING * radius, mesh.spacing / 20), mesh.tolerance)
        region = cls(np.array(ends, dtype=float), radius, margin)
        return replace(region, rim=region._rim_on(mesh))

    def _rim_on(self, mesh: Mesh) -> "GroupRegion | None":
        facets = mesh.boundary_facets
        beyond = self.beyond_wall(mesh.points)[facets]
        on_wall = np.abs(beyond) <= self.margin
        has_chord = (on_wall.sum(axis=1) == 2) & (beyond.max(axis=1) > self.margin)
        chords = facets[has_chord][on_wall[has_chord]].reshape(-1, 2)
        is_rim = np.isin(chords, facets[on_wall.all(axis=1)]).all(axis=1)
        is_rim &= self.beyond_wall(mesh.points[chords].mean(axis=1)) > -_DEEPEST_CHORD * self.radius
        return GroupRegion(facets[has_chord][is_rim]) if is_rim.any() else None

    @property
    def axis(self) -> Floats:
        """A cylinder's unit vector, and zero for a circle or sphere."""
        span = self.ends[-1] - self.ends[0]
        return span / (np.linalg.norm(span) or 1.0)

    def beyond_wall(self, points: Floats) -> Floats:
        """The distance from the axis or the centre, less the radius."""
        offsets = points - self.ends[0]
        across = offsets - (offsets @ self.axis)[..., None] * self.axis
        return np.linalg.norm(across, axis=-1) - self.radius

    def beyond_ends(self, points: Floats) -> list[Floats]:
        """The signed distance from each of a cylinder's end planes."""
        if len(self.ends) == 1:
            return []
        return [(self.ends[0] - points) @ self.axis, (points - self.ends[1]) @ self.axis]

    def beyond_faces(self, points: Floats) -> Floats:
        """By face and point. The wall comes first."""
        return np.array([self.beyond_wall(points), *self.beyond_ends(points)])

    def face_normals(self, points: Floats) -> Floats:
        """Outwards, by face, point and axis."""
        offsets = points - self.ends[0]
        radial = unit(offsets - (offsets @ self.axis)[:, None] * self.axis)
        ends = [0 * radial + sign * self.axis for sign in (-1, 1)] * (len(self.ends) - 1)
        return np.array([radial, *ends])

    def width(self) -> float:
        return min(2 * self.radius, float(np.linalg.norm(np.ptp(self.ends, axis=0))) or np.inf)

    def beyond(self, points: Floats) -> Floats:
        """Negative inside, and positive outside."""
        return self.beyond_faces(points).max(axis=0)

    def holds(self, refined: Refined, simplices: Indices) -> Mask:
        return self.beyond(refined.mesh.points[simplices].mean(axis=1)) <= self.margin

    def touched_cells(self, mesh: Mesh) -> Mask:
        """The cells with a corner or their centre inside, and those that the axis runs through."""
        touched = (self.beyond(mesh.points) < -self.margin)[mesh.cells].any(axis=1)
        touched |= self.beyond(mesh.centroids) < 0
        # The region may be slimmer than the cells.
        span = self.ends[-1] - self.ends[0]
        count = int(min(4 * np.linalg.norm(span) / mesh.spacing, 4096)) + 1
        cells, _, outside = mesh.locate(
            self.ends[0] + np.outer(np.arange(0.5, count) / count, span)
        )
        touched[cells[outside <= mesh.tolerance]] = True
        return touched


@dataclass(frozen=True, eq=False)
class GroupRegion:
    simplices: Indices
    """Points, edges, facets or cells of the base mesh, by their nodes.

    Among larger simplices, a smaller one repeats a node.
    """

    def holds(self, refined: Refined, simplices: Indices) -> Mask:
        if not len(self.simplices):
            return np.zeros(len(simplices), dtype=bool)
        # A middle lies in a simplex of the group if all the base nodes that it is made of do.
        parents = _incidence(simplices, len(refined.mesh.points)) @ refined.prolongation > 0
        members = _incidence(self.simplices, parents.shape[1]) > 0
        shared = (parents.astype(float) @ members.T).max(axis=1).toarray().ravel()
        return shared == parents.sum(axis=1)

    def touched_cells(self, mesh: Mesh) -> Mask:
        return self.holds(Refined.replay(mesh), mesh.cells)


Region = BoxRegion | RoundRegion | GroupRegion


def nodes_in(region: Region, refined: Refined, degree: int = 1) -> Mask:
    """Which of `mesh.nodes(degree)` lie in the region."""
    mesh = refined.mesh
    points = region.holds(refined, np.arange(len(mesh.points))[:, None])
    return points if degree == 1 else np.r_[points, region.holds(refined, mesh.edges)]


def covering_nodes(regions: Iterable[Region], mesh: Mesh) -> Mask:
    """The nodes that must all be on one side of the interface for the regions to be."""
    nodes = np.zeros(len(mesh.points), dtype=bool)
    for region in regions:
        nodes |= nodes_in(region, Refined.replay(mesh))
        nodes[mesh.cells[region.touched_cells(mesh)]] = True
    return mesh.halo.refresh(nodes)


def renumbered(region: Region, nodes: Indices) -> Region:
    """The region on a mesh that has only these sorted nodes."""
    if isinstance(region, GroupRegion):
        return _renumbered_group(region, nodes)
    if isinstance(region, RoundRegion) and region.rim:
        return replace(region, rim=_renumbered_group(region.rim, nodes))
    return region


def _renumbered_group(group: GroupRegion, nodes: Indices) -> GroupRegion:
    """Of a simplex that lacks some of its nodes, the side that is left stays."""
    is_kept = np.isin(group.simplices, nodes)
    spare = np.where(is_kept, group.simplices, -1).max(axis=1, keepdims=True)
    kept = np.where(is_kept, group.simplices, spare)[is_kept.any(axis=1)]
    return GroupRegion(np.searchsorted(nodes, kept))


def is_point(region: Region) -> bool:
    if isinstance(region, BoxRegion):
        return bool((region.low == region.high).all())
    return isinstance(region, GroupRegion) and region.simplices.shape[1] == 1


def _incidence(simplices: Indices, nodes: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(simplices)), simplices.shape[1])
    entries = np.ones(simplices.size), (rows, simplices.ravel())
    return sparse.csr_array(entries, shape=(len(simplices), nodes))
