"""Where on a mesh a box of the job lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.mesh import Mesh

Corners = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Patch:
    """A quadrature rule for the place where a load acts. Its weights sum to one."""

    mesh: Mesh
    cells: Indices
    barycentric: Floats
    weights: Floats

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


def inside(box: Corners, points: Floats, tolerance: float) -> Mask:
    low, high = np.sort(box, axis=0)
    return ((points >= low - tolerance) & (points <= high + tolerance)).all(axis=1)


def is_point(box: Corners) -> bool:
    return list(box[0]) == list(box[1])


def load_patch(mesh: Mesh, box: Corners) -> Patch | None:
    """The point, or the part of the boundary, that the box covers. None if it covers nothing."""
    if is_point(box):
        return _point_patch(mesh, np.array(box[0]))
    cells, corners = mesh.boundary
    pieces = np.eye(mesh.dimension + 1)[corners]
    low, high = np.sort(box, axis=0)
    for axis in range(mesh.dimension):
        along = mesh.points[:, axis]
        for excess in (low[axis] - along, along - high[axis]):
            cells, pieces = _clip(mesh, cells, pieces, excess)
    places = pieces @ mesh.points[mesh.cells[cells]]
    spans = places[:, 1:] - places[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(spans @ spans.transpose(0, 2, 1))))
    if not areas.sum() > 0:
        return None
    rule = _quadratic_rule(mesh.dimension)
    return Patch(
        mesh,
        np.repeat(cells, len(rule)),
        (rule @ pieces).reshape(-1, mesh.dimension + 1),
        np.repeat(areas / areas.sum() / len(rule), len(rule)),
    )


def _point_patch(mesh: Mesh, point: Floats) -> Patch | None:
    hats = mesh.barycentric(np.arange(len(mesh.cells)), point)
    cell = int(hats.min(axis=1).argmax())
    if hats[cell].min() < -2 * mesh.tolerance / mesh.diameters[cell]:
        return None
    within = hats[cell].clip(min=0)
    return Patch(mesh, np.array([cell]), (within / within.sum())[None], np.ones(1))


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
