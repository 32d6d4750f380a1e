"""Measures of a level set, which is negative in the material and linear in each cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, all_in_row, any_in_row
from hpcshape.geometry import cut
from hpcshape.geometry.halo import WHOLE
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

    @property
    def corner_values(self) -> Floats:
        return self.level_set[self.mesh.cells]

    @cached_property
    def fractions(self) -> Floats:
        """Each cell's share of material."""
        shares = 1.0 * (self.level_set < 0)[self.mesh.cells[:, 0]]
        shares[self.cut_cells] = cut.fractions(self.cut_values)
        return shares

    @property
    def volume(self) -> float:
        """The domain's share of material."""
        return self.mesh.share_of(self.fractions)

    @cached_property
    def cut_cells(self) -> Indices:
        # As `cut.is_cut`, but it gathers a byte for each corner and not a number.
        is_solid = (self.level_set < 0)[self.mesh.cells]
        return np.flatnonzero(any_in_row(is_solid) & ~all_in_row(is_solid))

    @cached_property
    def cut_values(self) -> Floats:
        """At the cut cells' corners."""
        return self.level_set[self.mesh.cells[self.cut_cells]]

    @cached_property
    def slopes(self) -> Floats:
        """The derivative of each cut cell's fraction by the level set at its corners."""
        return cut.fraction_slopes(self.cut_values)

    @cached_property
    def band(self) -> Indices:
        """The corners of the cut cells: the only nodes whose values place the interface."""
        return np.flatnonzero(np.bincount(self.mesh.cells[self.cut_cells].ravel()))

    @cached_property
    def band_corners(self) -> Indices:
        """Each cut cell's corners, by their places in the band."""
        places = np.zeros(len(self.level_set), dtype=np.int32)
        places[self.band] = np.arange(len(self.band))
        return places[self.mesh.cells[self.cut_cells]]

    @cached_property
    def owns(self) -> Mask:
        """By node of the band."""
        return self.mesh.is_own[self.band]

    def on_nodes(self, values: Floats) -> Floats:
        """Values that are first indexed by the band, at all nodes. They are zero off the band."""
        return self.mesh.halo.refresh(self._padded(values))

    def assembled(self, values: Floats) -> Floats:
        """`Halo.assembled` for such values."""
        halo = self.mesh.halo
        return values if halo is WHOLE else halo.assembled(self._padded(values))[self.band]

    def _padded(self, values: Floats) -> Floats:
        nodal = np.zeros((len(self.level_set), *values.shape[1:]))
        nodal[self.band] = values
        return nodal

    def total(self, rows: Floats) -> Floats:
        """The sum over the whole band, of values that are last indexed by it."""
        return self.mesh.halo.sum(rows @ self.owns)

    def products(self, some: Floats, others: Floats) -> Floats:
        """`some @ others.T` over the whole band."""
        return self.mesh.halo.sum((some * self.owns) @ others.T)

    @cached_property
    def areas(self) -> Floats:
        """By node of the band, the share of the domain that a rise of its value by one takes."""
        return self.assembled(-(self.pullback @ (self.mesh.shares * self.mesh.is_own_cell)))

    @cached_property
    def pullback(self) -> sparse.csc_array:
        """The matrix from derivatives by the fractions to derivatives by the band's values."""
        starts = np.zeros(len(self.mesh.cells) + 1, dtype=np.int32)
        starts[self.cut_cells + 1] = self.mesh.dimension + 1
        columns = self.slopes.flatten(), self.band_corners.flatten(), starts.cumsum(dtype=np.int32)
        return sparse.csc_array(columns, shape=(len(self.band), len(self.mesh.cells)))

    def root_mean_square(self, values: Floats) -> float:
        """Over the interface, of values by node of the band."""
        squares, area = self.total(np.array([self.areas * values**2, self.areas]))
        return float(np.sqrt(squares / area)) if area else 0.0

    def extended(self, values: Floats) -> Floats:
        """From the band to four layers around it, so that a change keeps the level set's slope."""
        table = self.on_nodes(np.c_[values, np.ones(len(values))])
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
        closest = np.abs(self.cut_values).argmin(axis=1)
        parts[np.arange(len(cells)), closest] += 1e-9 * mesh.spacing ** (mesh.dimension - 1)
        areas = parts.sum(axis=1)
        weights = parts / areas[:, None]
        centres = np.einsum("ca,cax->cx", weights, mesh.points[mesh.cells[cells]])
        return Facets(weights, centres, gradients / steepness[:, None], areas, steepness)
