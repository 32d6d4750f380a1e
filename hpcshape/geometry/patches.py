"""Quadrature rules for the places where loads act."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, all_in_row
from hpcshape.geometry.body import Body
from hpcshape.geometry.mesh import Mesh, hat_gradients_of
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import (
    BoxRegion,
    GroupRegion,
    Region,
    RoundRegion,
    is_point,
    nodes_in,
)

_CHORD = 0.1
"""In radii. Straight cuts of this length follow a round border, and lose 0.2% of a disc."""
_MAX_PIECES = 20_000


@dataclass(frozen=True)
class Patch:
    """A quadrature rule for the place where a load acts. Its weights sum to one."""

    mesh: Mesh
    cells: Indices
    barycentric: Floats
    weights: Floats
    area_normals: Floats
    """The outward normal at each point, times the area of the whole patch.

    It is zero where there is no outside: at points, along edges in 3D, and inside the body.
    """
    size: float = 0.0
    """Its area, or its length if it is made of edges."""
    bounds: Floats | None = None
    """The lowest and highest coordinates of that area."""
    part: Mesh | None = None
    """One rank's part of `mesh`. Then `nodes`, `hosts` and `spread` are those there."""

    @property
    def is_empty(self) -> bool:
        return not self.weights.size

    @property
    def points(self) -> Floats:
        corners = self.mesh.points[self.mesh.cells[self.cells]]
        return np.einsum("qa,qax->qx", self.barycentric, corners)

    @property
    def nodes(self) -> Indices:
        """The nodes that take a share of the load."""
        nodes = self._corners[self.barycentric > 1e-6]
        return np.unique(nodes[nodes >= 0])

    @cached_property
    def hosts(self) -> Indices:
        """`cells` by their numbers in the `part`, or -1 for each that lies elsewhere."""
        if not self.part:
            return self.cells
        is_corner = np.zeros(len(self.part.points) + 1, dtype=bool)
        is_corner[self._corners] = True
        near = np.flatnonzero(all_in_row(is_corner[self.part.cells]))
        both = np.r_[self.part.cells[near], self._corners]
        kinds, hosts = np.unique(both, axis=0, return_inverse=True)[1], np.full(len(both), -1)
        hosts[kinds[: len(near)]] = near
        return hosts[kinds[len(near) :]]

    def spread(self, degree: int) -> sparse.csr_array:
        """The matrix from forces at the quadrature points to forces at `mesh.nodes(degree)`."""
        mesh, hats = self.part or self.mesh, self.barycentric
        nodes, values, count = self._corners, hats, len(mesh.points)
        if degree == 2:
            edges = mesh.edges_between(nodes[:, mesh.edge_corners])
            nodes = np.c_[nodes, np.where(edges < 0, -1, count + edges)]
            values = np.c_[hats * (2 * hats - 1), 4 * hats[:, mesh.edge_corners].prod(axis=2)]
            count += len(mesh.edges)
        is_here = nodes >= 0
        entries = (
            (values * self.weights[:, None])[is_here],
            (nodes[is_here], np.nonzero(is_here)[0]),
        )
        return sparse.csr_array(entries, shape=(count, len(hats)))

    @property
    def _corners(self) -> Indices:
        return (self.part or self.mesh).places_of(self.mesh.cells[self.cells])


def load_patch(refined: Refined, region: Region) -> Patch | None:
    """The points, or the part of the boundary, that the region covers. None if it covers none.

    On a body only the domain's boundary takes a load. A load that finds no material there keeps its
    place among the others, as a patch that `is_empty`.
    """
    patch = _patch(refined, region)
    if patch is None and isinstance(refined, Body):
        mesh, axes = refined.mesh, refined.mesh.dimension
        none = np.zeros((0, axes + 1))
        return Patch(mesh, np.zeros(0, dtype=int), none, none[:, 0], none[:, :axes])
    return patch


def _patch(refined: Refined, region: Region) -> Patch | None:
    mesh = refined.mesh
    if isinstance(region, BoxRegion) and is_point(region):
        return _point_patch(mesh, region.low[None])
    if isinstance(region, GroupRegion) and is_point(region):
        numbered = refined.design if isinstance(refined, Body) else mesh
        return _point_patch(mesh, numbered.points[region.simplices[:, 0]])
    if isinstance(region, GroupRegion) and region.simplices.shape[1] <= mesh.dimension:
        return _spread_over(mesh, *_members(refined, region))
    cells, corners = mesh.boundary
    if isinstance(refined, Body):
        cells, corners = cells[refined.on_domain_boundary], corners[refined.on_domain_boundary]
    pieces = np.eye(mesh.dimension + 1)[corners]
    facets = np.take_along_axis(mesh.cells[cells], corners, axis=1)
    if isinstance(region, BoxRegion):
        for along, low, high in zip(mesh.points.T, region.low, region.high, strict=True):
            for excess in (low - along, along - high):
                cells, pieces = _clip(cells, pieces, excess[mesh.cells[cells]], mesh.tolerance)
    elif isinstance(region, RoundRegion):
        if region.rim and cells.size:
            kept = ~region.rim.holds(refined, facets)
            cells, pieces = cells[kept], pieces[kept]
        for excess in region.beyond_ends(mesh.points):
            cells, pieces = _clip(cells, pieces, excess[mesh.cells[cells]], region.margin)
        cells, pieces = _clip_to_wall(mesh, cells, pieces, region)
    else:
        kept = region.holds(refined, facets)
        cells, pieces = cells[kept], pieces[kept]
    return _spread_over(mesh, cells, pieces)


def _members(refined: Refined, group: GroupRegion) -> tuple[Indices, Floats]:
    """The facets or edges that lie in the group's, each once, as a piece of one of its cells."""
    mesh, count = refined.mesh, group.simplices.shape[1]
    corners = np.array(list(combinations(range(mesh.dimension + 1), count)))
    cells, which = np.nonzero(nodes_in(group, refined)[mesh.cells][:, corners].all(axis=2))
    nodes = np.take_along_axis(mesh.cells[cells], corners[which], axis=1)
    kept = np.sort(np.unique(np.sort(nodes, axis=1), axis=0, return_index=True)[1])
    kept = kept[group.holds(refined, nodes[kept])] if kept.size else kept
    return cells[kept], np.eye(mesh.dimension + 1)[corners[which[kept]]]


def _spread_over(mesh: Mesh, cells: Indices, pieces: Floats) -> Patch | None:
    """`pieces` are simplices, by piece, corner and barycentric coordinate in the piece's cell."""
    places, corners = pieces @ mesh.points[mesh.cells[cells]], pieces.shape[1]
    spans = places[:, 1:] - places[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(spans @ spans.transpose(0, 2, 1))))
    if not areas.sum() > 0:
        return None
    opposite = pieces.sum(axis=1).argmin(axis=1)
    inward = hat_gradients_of(mesh.points[mesh.cells[cells]])[np.arange(len(cells)), opposite]
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
    outer, sides = mesh.boundary
    count, others = mesh.dimension + 1, sum(range(mesh.dimension + 1)) - opposite
    is_outer = np.isin(cells * count**2 + others, outer * count**2 + sides.sum(axis=1))
    normals[~is_outer | (corners < mesh.dimension)] = 0
    rule = _quadratic_rule(corners)
    return Patch(
        mesh,
        np.repeat(cells, len(rule)),
        (rule @ pieces).reshape(-1, mesh.dimension + 1),
        np.repeat(areas / areas.sum() / len(rule), len(rule)),
        np.repeat(normals, len(rule), axis=0) * areas.sum() / factorial(corners - 1),
        float(areas.sum() / factorial(corners - 1)),
        np.array([places.min(axis=(0, 1)), places.max(axis=(0, 1))]),
    )


def _point_patch(mesh: Mesh, points: Floats) -> Patch | None:
    cells, hats, outside = mesh.locate(points)
    if outside.max() > 2 * mesh.tolerance:
        return None
    return Patch(mesh, cells, hats, np.full(len(points), 1 / len(points)), np.zeros_like(points))


def _clip_to_wall(
    mesh: Mesh, cells: Indices, pieces: Floats, region: RoundRegion
) -> tuple[Indices, Floats]:
    """Pieces that may cross the wall are halved until a straight cut follows it."""
    edges = np.array(list(combinations(range(mesh.dimension), 2)))
    beyond = region.beyond_wall(pieces @ mesh.points[mesh.cells[cells]])
    # The region is convex, so it holds all of a piece whose corners it holds.
    is_inside = beyond.max(axis=1) <= region.margin
    found = [(cells[is_inside], pieces[is_inside])]
    cells, pieces = cells[~is_inside], pieces[~is_inside]
    while True:
        places = pieces @ mesh.points[mesh.cells[cells]]
        beyond = region.beyond_wall(places)
        lengths = np.linalg.norm(places[:, edges[:, 0]] - places[:, edges[:, 1]], axis=2)
        is_inside, is_near = beyond.max(axis=1) <= 0, beyond.max(axis=1) < lengths.max(axis=1)
        found.append((cells[is_inside], pieces[is_inside]))
        crossing = is_near & ~is_inside
        cells, pieces, lengths = cells[crossing], pieces[crossing], lengths[crossing]
        long = np.flatnonzero(lengths.max(axis=1) > max(_CHORD * region.radius, mesh.tolerance))
        if not long.size or len(cells) > _MAX_PIECES:
            break
        a, b = edges[lengths[long].argmax(axis=1)].T
        halves = pieces[long]
        halves[np.arange(len(long)), a] = pieces[long, b] = (pieces[long, a] + pieces[long, b]) / 2
        cells, pieces = np.r_[cells, cells[long]], np.concatenate([pieces, halves])
    # Each piece stands in for a cell here, so that the excess is linear within it.
    wholes = np.tile(np.eye(mesh.dimension), (len(cells), 1, 1))
    owners, parts = _clip(np.arange(len(cells)), wholes, beyond[crossing], 1e-9 * region.radius)
    found.append((cells[owners], parts @ pieces[owners]))
    return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])


def _clip(cells: Indices, pieces: Floats, excess: Floats, margin: float) -> tuple[Indices, Floats]:
    """Keep the parts of the pieces where a linear function is not positive.

    `excess` is that function by piece and corner of its cell. Within `margin` it counts as zero.
    """
    owners = np.arange(len(cells))

    def corner_excess() -> Floats:
        values = np.einsum("pka,pa->pk", pieces, excess[owners])
        return np.where(np.abs(values) < margin, 0.0, values)

    for a, b in combinations(range(pieces.shape[1]), 2):
        values = corner_excess()
        split = np.flatnonzero(values[:, a] * values[:, b] < 0)
        share = (values[split, a] / (values[split, a] - values[split, b]))[:, None]
        crossing = (1 - share) * pieces[split, a] + share * pieces[split, b]
        halves = pieces[split]
        halves[:, a] = pieces[split, b] = crossing
        owners, pieces = np.r_[owners, owners[split]], np.concatenate([pieces, halves])
    kept = (corner_excess() <= 0).all(axis=1)
    return cells[owners[kept]], pieces[kept]


def _quadratic_rule(corners: int) -> Floats:
    """Equally weighted barycentric points that integrate quadratics exactly on a simplex."""
    shrink = 1 / np.sqrt(corners + 1)
    return shrink * np.eye(corners) + (1 - shrink) / corners
