"""Moves the nodes near the interface of a cut mesh without spoiling a cell.

The cells on both sides of the interface are watched. While none of them turns over, the material
can neither pass through itself nor leave the domain.
"""

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical, without_rounding
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.quality import qualities, signed_volumes
from hpcshape.geometry.snapping import boundary_constraints

_GOOD = 0.25, 0.01
"""No move takes a cell of material, or of void, below this quality or makes a poorer one worse."""
_IMPROVEMENTS = 6


class Warp:
    """`mesh` is oriented, and `signs` are -1 in the material and 0 on the interface."""

    def __init__(self, mesh: Mesh, signs: Indices, pinned: Mask) -> None:
        self.points = mesh.points.copy()
        self._freedom = _freedom(boundary_constraints(mesh), pinned)
        is_near = np.zeros(len(signs), dtype=bool)
        is_near[mesh.cells[(signs[mesh.cells] == 0).any(axis=1)]] = True
        is_material = signs[mesh.cells].min(axis=1) < 0
        watched = is_near[mesh.cells].any(axis=1)
        self._material, self._cells = mesh.cells[is_material], mesh.cells[watched]
        self._is_material = is_material[watched]
        self._good = np.where(self._is_material, *_GOOD)
        self._qualities = qualities(self.points, self._cells)
        self._beside = np.flatnonzero(is_near & (signs != 0))
        ends = np.r_[mesh.edges, mesh.edges[:, ::-1]].T
        links = sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(len(signs),) * 2)
        links = links[self._beside]
        self._mean = canonical(sparse.diags_array(1 / links.sum(axis=1)) @ links)

    @property
    def material_volume(self) -> float:
        return float(signed_volumes(self.points, self._material).sum())

    def allowed(self, nodes: Indices, step: Floats) -> Floats:
        """The part of the nodes' step that keeps the boundary and the pinned nodes in place."""
        return np.einsum("nij,nj->ni", self._freedom[nodes], step)

    def pin(self, nodes: Indices) -> None:
        self._freedom[nodes] = 0

    def relax(self) -> None:
        """Moves the nodes beside the interface towards their neighbours' mean, to make room."""
        step = (self._mean @ self.points - self.points[self._beside]) / 2
        self.move(self._beside, self.allowed(self._beside, step))

    def improve(self) -> None:
        """Moves the corners of the material's poor cells up the slope of those cells' quality."""
        for _ in range(_IMPROVEMENTS):
            poor = np.flatnonzero(self._is_material & (self._qualities < 0.9 * self._good))
            poor = poor[np.argsort(without_rounding(self._qualities[poor]), kind="stable")]
            slopes = _log_quality_gradients(Mesh(self.points, self._cells[poor]))
            slopes = np.einsum("caij,caj->cai", self._freedom[self._cells[poor]], slopes)
            # The shortest step that gains a third, to first order. A node serves its worst cell.
            steps = slopes / (3 * (slopes**2).sum(axis=(1, 2), keepdims=True) + 1e-300)
            nodes, first = np.unique(self._cells[poor], return_index=True)
            self.move(nodes, steps.reshape(-1, slopes.shape[2])[first])

    def move(self, nodes: Indices, step: Floats) -> None:
        """Makes the step. The corners of a cell that it spoils go less far, or stay."""
        # A cell that keeps its quality must not be spoiled by rounding, which depends on the ranks.
        least = np.minimum(self._qualities, self._good) * (1 - 1e-9)
        start, shares = self.points[nodes], np.zeros(len(self.points))
        shares[nodes] = step.any(axis=1)
        changed = shares > 0
        while (suspects := np.flatnonzero(changed[self._cells.T].any(axis=0))).size:
            self.points[nodes] = start + shares[nodes, None] * step
            self._qualities[suspects] = qualities(self.points, self._cells[suspects])
            changed[:] = False
            changed[self._cells[suspects[self._qualities[suspects] < least[suspects]]]] = True
            changed &= shares > 0
            shares[changed] = np.where(shares[changed] > 0.3, shares[changed] / 2, 0)


def _freedom(constraints: Floats, pinned: Mask) -> Floats:
    """The projections onto the allowed moves: all, those within a flat boundary, or none."""
    across = constraints / np.maximum(np.einsum("nii->n", constraints), 1)[:, None, None]
    # Only for a single normal, or none, is this a projection itself.
    is_flat = np.abs(across @ across - across).max(axis=(1, 2)) < 1e-10
    return (is_flat & ~pinned)[:, None, None] * (np.eye(across.shape[1]) - across)


def _log_quality_gradients(mesh: Mesh) -> Floats:
    """By cell, corner and axis: grad(lambda_a) - d r_a / sum |r|^2, with r from the centroid."""
    radii = mesh.points[mesh.cells] - mesh.centroids[:, None]
    return mesh.hat_gradients - mesh.dimension * radii / (radii**2).sum(axis=(1, 2), keepdims=True)
