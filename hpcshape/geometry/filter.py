"""A filter that smooths nodal values over a given length."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from hpcshape.arrays import Floats, canonical
from hpcshape.geometry.mesh import Mesh

OWN_LENGTH = 0.45
"""In cells, the length up to which the mean over a node's cells smooths enough."""


class Filter:
    """Takes the mean over each node's cells, and then Helmholtz's filter for the length still due.

    The latter solves (M + K) u = M v (Lazarov and Sigmund, 2011). M is the lumped mass matrix, and
    K the Laplacian weighted by the length squared.
    """

    def __init__(self, mesh: Mesh, lengths: Floats) -> None:
        self._mesh, self._matrix, self._factor = mesh, None, None
        squares = lengths**2 - (OWN_LENGTH * mesh.true_sizes) ** 2 * (1 + 1e-9)
        if squares.max() > 0:
            weights = sparse.diags_array(mesh.shares * (mesh.to_cells @ squares.clip(min=0)))
            laplacian = sum(each.T @ weights @ each for each in mesh.derivatives())
            self._matrix = canonical(sparse.diags_array(mesh.node_shares) + laplacian)
            if mesh.dimension == 2:
                options = {"SymmetricMode": True}
                self._factor = splu(self._matrix.tocsc(), "MMD_AT_PLUS_A", options=options)

    def __call__(self, values: Floats) -> Floats:
        return self._helmholtz(self._mesh.mean_around(values))

    def transposed(self, derivatives: Floats) -> Floats:
        """From derivatives by the filtered values to derivatives by the unfiltered ones."""
        # Both steps are symmetric in the product that is weighted by the nodes' shares.
        mass = self._mesh.node_shares
        return mass * self._mesh.mean_around(self._helmholtz(derivatives / mass))

    def blur(self, cell_values: Floats) -> Floats:
        """The same for cell values. It is symmetric in the product weighted by their shares."""
        return self._mesh.to_cells @ self._helmholtz(self._mesh.to_nodes @ cell_values)

    def _helmholtz(self, values: Floats) -> Floats:
        if self._matrix is None:
            return values
        right_side = self._mesh.node_shares * values
        if self._factor:
            return np.asarray(self._factor.solve(right_side))
        jacobi = sparse.diags_array(1 / self._matrix.diagonal())
        return np.asarray(cg(self._matrix, right_side, rtol=1e-11, M=jacobi)[0])
