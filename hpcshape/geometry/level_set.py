"""Measures of a level set, which is negative in the material and linear in each cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry import cut
from hpcshape.geometry.mesh import Mesh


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
        return float(self.mesh.shares @ self.fractions)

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
