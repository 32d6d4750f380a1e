"""A filter that smooths nodal values over a given length."""

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, canonical
from hpcshape.errors import RunError
from hpcshape.geometry.mesh import Mesh

_OWN_LENGTH = 0.45
"""In cells, the filter length that has the same second moment as the mean over a node's cells."""
_TOLERANCE, _MOST_STEPS = 1e-10, 20_000


class Filter:
    """Takes the mean over each node's cells, and then Helmholtz's filter for the length still due.

    The latter solves (M + K + R) u = M v (Lazarov and Sigmund, 2011). M is the lumped mass matrix,
    and K the Laplacian weighted by the length squared. R is Robin's term, the length times each
    node's `exposure`: the area of its part of the boundary that has void beyond it, over the
    domain's volume (Wallin and others, 2020). Values are by node.
    """

    def __init__(self, mesh: Mesh, lengths: Floats, exposure: Floats | float = 0.0) -> None:
        self._mesh, self._matrix = mesh, None
        squares = (lengths**2 - (_OWN_LENGTH * mesh.true_sizes) ** 2 * (1 + 1e-9)).clip(min=0)
        if mesh.halo.max(squares.max()) > 0:
            weights = sparse.diags_array(mesh.shares * (mesh.to_cells @ squares))
            laplacian = sum(each.T @ weights @ each for each in mesh.derivatives())
            lumped = mesh.node_shares + lengths * exposure
            self._matrix = canonical(sparse.diags_array(lumped) + laplacian)
            self._diagonal = mesh.halo.refresh(self._matrix.diagonal())

    def __call__(self, values: Floats) -> Floats:
        return self._helmholtz(self._mesh.mean_around(values))

    def transposed(self, derivatives: Floats) -> Floats:
        """From derivatives by the filtered values to derivatives by the unfiltered ones."""
        # Both steps are symmetric in the product that is weighted by the nodes' shares.
        mass = self._mesh.node_shares
        return mass * self._mesh.mean_around(self._helmholtz(derivatives / mass))

    def _helmholtz(self, values: Floats) -> Floats:
        """By conjugate gradients with Jacobi's preconditioner."""
        if self._matrix is None:
            return values
        halo, own = self._mesh.halo, self._mesh.halo.own_nodes
        solution, residual = np.zeros_like(values), self._mesh.node_shares * values
        direction = residual / self._diagonal
        first = square = float(halo.sum(residual[own] @ direction[own]))
        for _ in range(_MOST_STEPS):
            if square <= _TOLERANCE**2 * first:
                return solution
            product = halo.refresh(self._matrix @ direction)
            length = square / halo.sum(direction[own] @ product[own])
            solution += length * direction
            residual -= length * product
            scaled, last = residual / self._diagonal, square
            square = float(halo.sum(residual[own] @ scaled[own]))
            direction = scaled + square / last * direction
        raise RunError(
            f"the density filter did not converge in {_MOST_STEPS} steps; the mesh has cells that "
            "are nearly flat, or far smaller than design.min_thickness. Mesh it more evenly"
        )
