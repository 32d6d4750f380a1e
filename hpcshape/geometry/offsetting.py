"""How the nodes of a mesh move as its surface moves outwards."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcshape.arrays import Floats, Mask, unit
from hpcshape.geometry.curving import sides_of
from hpcshape.geometry.mesh import Mesh

_PASSES = 3
"""Of iterated Tikhonov regularisation. A round face of radius R then falls short of its move by
(l^2 / (l^2 + R^2))^3."""
_FIRMNESS = 1e6
"""The weight of a facet that stays in its plane."""
_LONGEST = 3.0
"""Of a move. The tip of a wedge would go on for as far as one likes."""


def offset_field(mesh: Mesh, is_pinned: Mask, is_sliding: Mask, length: float) -> Floats:
    """By node and axis, the move m for a unit of offset.

    On the surface m minimises the integral of (m . n - 1)^2 + l^2 |grad m|^2. So a flat face moves
    by one and a corner keeps its angle, but a curve that is tighter than the `length` l is carried
    along instead of folding. Within, m is harmonic, and small cells are the stiffest.

    A facet whose nodes are all `is_sliding` stays in its plane. Any other such node is pinned.
    """
    (count, dimension), facets = mesh.points.shape, mesh.boundary_facets
    normals, areas = unit(mesh.boundary_normals), np.linalg.norm(mesh.boundary_normals, axis=1)
    blocks, wanted = np.zeros((count, dimension, dimension)), np.zeros((count, dimension))
    stays, is_held = is_sliding[facets].all(axis=1), is_sliding.copy()
    is_held[facets[stays]] = False
    is_pinned, weights = is_pinned | is_held, areas * np.where(stays, _FIRMNESS, 1)
    np.add.at(blocks, facets, np.einsum("f,fx,fy->fxy", weights, normals, normals)[:, None])
    np.add.at(wanted, facets, ((areas * ~stays)[:, None] * normals)[:, None])
    fit = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()

    sides = np.unique(np.sort(sides_of(facets)), axis=0)
    spans = np.linalg.norm(np.diff(mesh.points[sides], axis=1), axis=2).ravel()
    links = sparse.coo_array((dimension * spans ** (dimension - 3.0), sides.T), (count, count))
    laplacian = sparse.diags_array((links + links.T).sum(axis=1)) - links - links.T
    matrix = sparse.csr_array(fit + length**2 * sparse.kron(laplacian, sparse.eye_array(dimension)))

    on_surface, moves = np.zeros(count, dtype=bool), np.zeros(count * dimension)
    on_surface[facets] = True
    free = np.flatnonzero((on_surface & ~is_pinned).repeat(dimension))
    # Nothing else holds a piece that has only parallel faces left to move.
    ridge = sparse.diags_array(1e-12 * matrix.diagonal()[free])
    solve = splu(sparse.csc_array(matrix[free][:, free] + ridge)).solve
    for _ in range(_PASSES):
        moves[free] += solve((wanted.ravel() - fit @ moves)[free])
    field = moves.reshape(count, dimension)
    field /= np.maximum(np.linalg.norm(field, axis=1, keepdims=True) / _LONGEST, 1)

    if (inner := np.flatnonzero(~on_surface & ~is_pinned)).size:
        rows = sparse.csr_array(sum(each.T @ each for each in mesh.derivatives()))[inner]
        field[inner] = splu(sparse.csc_array(rows[:, inner])).solve(-(rows @ field))
    return field
