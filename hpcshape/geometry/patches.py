"""Quadrature rules for the places where loads act."""

from dataclasses import dataclass
from itertools import combinations
from math import factorial

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.body import Body
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import BoxRegion, Region, is_point


@dataclass(frozen=True)
class Patch:
    """A quadrature rule for the place where a load acts. Its weights sum to one."""

    mesh: Mesh
    cells: Indices
    barycentric: Floats
    weights: Floats
    area_normals: Floats
    """The outward normal at each point, times the area of the whole patch."""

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
        return np.unique(self.mesh.cells[self.cells][self.barycentric > 1e-6])

    def spread(self, degree: int) -> sparse.csr_array:
        """The matrix from forces at the quadrature points to forces at `mesh.nodes(degree)`."""
        mesh, hats = self.mesh, self.barycentric
        nodes, values, count = mesh.cells[self.cells], hats, len(mesh.points)
        if degree == 2:
            nodes = np.c_[nodes, count + mesh.cell_edges[self.cells]]
            values = np.c_[hats * (2 * hats - 1), 4 * hats[:, mesh.edge_corners].prod(axis=2)]
            count += len(mesh.edges)
        columns = np.repeat(np.arange(len(hats)), nodes.shape[1])
        entries = (values * self.weights[:, None]).ravel()
        return sparse.csr_array((entries, (nodes.ravel(), columns)), shape=(count, len(hats)))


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
    if is_point(region):
        if isinstance(region, BoxRegion):
            return _point_patch(mesh, region.low[None])
        numbered = refined.design if isinstance(refined, Body) else mesh
        return _point_patch(mesh, numbered.points[region.simplices[:, 0]])
    cells, corners = mesh.boundary
    if isinstance(refined, Body):
        cells, corners = cells[refined.on_domain_boundary], corners[refined.on_domain_boundary]
    pieces = np.eye(mesh.dimension + 1)[corners]
    if isinstance(region, BoxRegion):
        for along, low, high in zip(mesh.points.T, region.low, region.high, strict=True):
            for excess in (low - along, along - high):
                cells, pieces = _clip(mesh, cells, pieces, excess)
    else:
        kept = region.holds(refined, np.take_along_axis(mesh.cells[cells], corners, axis=1))
        cells, pieces = cells[kept], pieces[kept]
    places = pieces @ mesh.points[mesh.cells[cells]]
    spans = places[:, 1:] - places[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(spans @ spans.transpose(0, 2, 1))))
    if not areas.sum() > 0:
        return None
    inward = mesh.hat_gradients[cells, pieces.sum(axis=1).argmin(axis=1)]
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
    rule = _quadratic_rule(mesh.dimension)
    return Patch(
        mesh,
        np.repeat(cells, len(rule)),
        (rule @ pieces).reshape(-1, mesh.dimension + 1),
        np.repeat(areas / areas.sum() / len(rule), len(rule)),
        np.repeat(normals, len(rule), axis=0) * areas.sum() / factorial(mesh.dimension - 1),
    )


def _point_patch(mesh: Mesh, points: Floats) -> Patch | None:
    cells, hats, outside = mesh.locate(points)
    if outside.max() > 2 * mesh.tolerance:
        return None
    return Patch(mesh, cells, hats, np.full(len(points), 1 / len(points)), np.zeros_like(points))


def _clip(mesh: Mesh, cells: Indices, pieces: Floats, excess: Floats) -> tuple[Indices, Floats]:
    """Keep the parts of the pieces where `excess`, a linear function, is not positive."""

    def corner_excess() -> Floats:
        values = np.einsum("pka,pa->pk", pieces, excess[mesh.cells[cells]])
        return np.where(np.abs(values) < mesh.tolerance, 0.0, values)

    for a, b in combinations(range(mesh.dimension), 2):
        values = corner_excess()
        split = np.flatnonzero(values[:, a] * values[:, b] < 0)
        share = (values[split, a] / (values[split, a] - values[split, b]))[:, None]
        crossing = (1 - share) * pieces[split, a] + share * pieces[split, b]
        halves = pieces[split]
        halves[:, a] = pieces[split, b] = crossing
        cells, pieces = np.r_[cells, cells[split]], np.concatenate([pieces, halves])
    kept = (corner_excess() <= 0).all(axis=1)
    return cells[kept], pieces[kept]


def _quadratic_rule(corners: int) -> Floats:
    """Equally weighted barycentric points that integrate quadratics exactly on a simplex."""
    shrink = 1 / np.sqrt(corners + 1)
    return shrink * np.eye(corners) + (1 - shrink) / corners
