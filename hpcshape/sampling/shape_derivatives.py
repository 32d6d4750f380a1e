"""Shape derivatives as linear forms on deformations, their gradients, and the samples' spread."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Operator
from hpcshape.geometry.level_set import Shape
from hpcshape.physics.model import Model
from hpcshape.sampling.gradient import Gradient

_ROWS_AT_ONCE = 16
_LONG, _LONG_WEIGHT = 4.0, 8.0
"""A second deformation problem with so many times the length moves joints, and keeps the members
between them straight. Its response falls as one over the length, so it counts twice as much."""
_EVEN_WEIGHT = 10.0
"""Of an even offset of the whole surface. That changes a peak reliably, where its hot spots' own
derivatives hold only for a twentieth of a cell."""


@dataclass(frozen=True)
class Mobility:
    """How freely the shape follows a derivative."""

    tangent: sparse.sparray | Operator
    """By band node and band node. It takes from a derivative what the shape may not follow."""
    factors: Floats
    """On a deformation, by component and node."""


class ShapeDerivatives:
    """A deformation (theta, s) changes the level set by -theta . grad(phi) - s.

    Both parts are smooth. So theta moves a thin member as a whole, and the offset s thickens it.
    Fields are by component and node, with s last, and rows by node of the shape's band. A symmetric
    design takes the mean of that change and its mirror images. `cells` is the length of the
    deformation problem.
    """

    def __init__(
        self, model: Model, shape: Shape, cells: float, mobility: Mobility | None = None
    ) -> None:
        self.model, self._cells, self._even = model, cells, _EVEN_WEIGHT / shape.mesh.domain_volume
        slopes = np.vstack([shape.mesh.nodal_gradient(shape.level_set), 1 + 0 * shape.level_set])
        self.mobility = mobility or Mobility(sparse.eye_array(len(shape.band)), 1 + 0 * slopes)
        self._shape, self._rates = shape, -slopes * self.mobility.factors

    def projected(self, rows: Floats) -> Floats:
        return np.asarray((self.mobility.tangent @ rows.T).T)

    def of_rows(self, rows: Floats) -> Floats:
        """Shape derivatives, by row, component and node."""
        nodal = self.model.problem.symmetriser.T @ self._shape.on_nodes(self.projected(rows).T)
        return np.asarray(np.ascontiguousarray(nodal.T)[:, None] * self._rates)

    def gradients(self, rows: Floats) -> Floats:
        """The fields that represent the rows. Collective in the group.

        The inverse of the inner product is a sum over three scales: the deformation problem, a
        longer one for theta, and a constant s.
        """
        derivatives = self.of_rows(rows)
        fields = self.model.smooth(derivatives, self._cells)
        fields[:, :-1] += _LONG_WEIGHT * self.model.smooth(derivatives[:, :-1], _LONG * self._cells)
        mesh = self._shape.mesh
        fields[:, -1] += self._even * mesh.halo.sum(derivatives[:, -1] @ mesh.is_own)[:, None]
        return fields

    def even_square(self, row: Floats) -> float:
        """The constant's part of the row's squared norm, if the shape were free to follow it."""
        return float(self._even * self._shape.total(row) ** 2)

    def changes(self, fields: Floats) -> Floats:
        """Of the level set, by field and band node."""
        nodal = self.model.problem.symmetriser @ np.einsum("fcn,cn->nf", fields, self._rates)
        return np.asarray(nodal[self._shape.band].T)

    def spread(self, gradient: Gradient, fields: Floats) -> tuple[Floats, Floats]:
        """Each independent gradient's square, and its derivative along each field, on all ranks."""
        team, rows, weights = self.model.team, gradient.rows, gradient.weights
        along = self._shape.products(rows, (self.mobility.tangent.T @ self.changes(fields).T).T)
        if weights is not None:
            blocks = np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)
            gram = team.on_lead(lambda: np.vstack([self._products(each, rows) for each in blocks]))
            return ((weights @ gram) * weights).sum(axis=1), (weights @ along).T
        squares = np.zeros(len(rows))
        for block in team.in_blocks(gradient.count, _ROWS_AT_ONCE):
            squares[block] = self._products(rows[block], rows[block]).diagonal()
        sums = np.zeros((gradient.count, 1 + len(fields)))
        sums[team.share_of(len(sums))] = np.c_[squares, along]
        sums = team.over_groups(sums)
        return sums[:, 0], sums[:, 1:].T

    def _products(self, some: Floats, others: Floats) -> Floats:
        return self._shape.products(self.changes(self.gradients(some)), self.projected(others))
