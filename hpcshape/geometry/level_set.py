"""Measures of a level set, which is negative in the material and linear in each cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry import cut
from hpcshape.geometry.mesh import Mesh


@dataclass(frozen=True)
class Facets:
    """The flat piece of the interface in each cut cell. All arrays are first by cut cell."""

    weights: Floats
    """The barycentric coordinates of its centre."""
    centres: Floats
    normals: Floats
    """Unit vectors out of the material."""
    areas: Floats
    steepness: Floats
    """The length of the level set's gradient."""

    @property
    def radii(self) -> Floats:
        """Of a disc with the same area. In a plane that is the facet itself."""
        return self.areas / 2 if self.centres.shape[1] == 2 else np.sqrt(self.areas / np.pi)


@dataclass(frozen=True, eq=False)
class Shape:
    """A level set together with its mesh."""

    mesh: Mesh
    level_set: Floats

    @cached_property
    def corner_values(self) -> Floats:
        return self.level_set[self.mesh.cells]

    @cached_property
    def fractions(self) -> Floats:
        """Each cell's share of material."""
        return cut.fractions(self.corner_values)

    @property
    def volume(self) -> float:
        """The domain's share of material."""
        return self.mesh.share_of(self.fractions)

    @cached_property
    def cut_cells(self) -> Indices:
        return np.flatnonzero(cut.is_cut(self.corner_values))

    @cached_property
    def slopes(self) -> Floats:
        """The derivative of each cut cell's fraction by the level set at its corners."""
        return cut.fraction_slopes(self.corner_values[self.cut_cells])

    @cached_property
    def band(self) -> Indices:
        """The corners of the cut cells: the only nodes whose values place the interface."""
        return np.flatnonzero(np.bincount(self.mesh.cells[self.cut_cells].ravel()))

    @cached_property
    def pullback(self) -> sparse.csc_array:
        """The matrix from derivatives by the fractions to derivatives by the band's values."""
        corners = self.mesh.cells[self.cut_cells]
        rows = np.searchsorted(self.band, corners.ravel())
        columns = np.repeat(self.cut_cells, corners.shape[1])
        return sparse.csc_array(
            (self.slopes.ravel(), (rows, columns)), shape=(len(self.band), len(self.mesh.cells))
        )

    def root_mean_square(self, values: Floats) -> float:
        """Over the interface, of values by node of the band."""
        weights = -(self.pullback @ self.mesh.shares)
        return float(np.sqrt(weights @ values**2 / weights.sum())) if weights.any() else 0.0

    def extended(self, values: Floats) -> Floats:
        """From the band to four layers around it, so that a change keeps the level set's slope."""
        table = np.zeros((len(self.level_set), 2))
        table[self.band] = np.c_[values, np.ones(len(values))]
        for _ in range(4):
            table = np.where(table[:, 1:] > 0, table, self.mesh.mean_around(table))
        return np.asarray(table[:, 0] / table[:, 1].clip(min=1e-300))

    @cached_property
    def facets(self) -> Facets:
        """By the coarea formula, -|K| |grad phi| d(fraction)/d(phi_a) integrates hat a over one."""
        mesh, cells = self.mesh, self.cut_cells
        gradients = mesh.gradient(self.level_set, cells)
        steepness = np.linalg.norm(gradients, axis=1)
        parts = -self.slopes * (steepness * mesh.volumes[cells])[:, None]
        # An interface that only touches a cell has no area there, and lies at that corner.
        closest = np.abs(self.corner_values[cells]).argmin(axis=1)
        parts[np.arange(len(cells)), closest] += 1e-9 * mesh.spacing ** (mesh.dimension - 1)
        areas = parts.sum(axis=1)
        weights = parts / areas[:, None]
        centres = np.einsum("ca,cax->cx", weights, mesh.points[mesh.cells[cells]])
        return Facets(weights, centres, gradients / steepness[:, None], areas, steepness)
