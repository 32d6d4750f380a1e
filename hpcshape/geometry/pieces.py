"""The separate bodies that a mesh consists of, and which of them the supports hold."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Indices, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.rigid import rigid_motions


def pieces_of(mesh: Mesh) -> Indices:
    """The number of each cell's piece. Only a whole facet joins two cells: less is a hinge."""
    corners = np.array(list(combinations(range(mesh.dimension + 1), mesh.dimension)))
    facets = np.sort(mesh.cells[:, corners], axis=2).reshape(-1, mesh.dimension)
    order = np.lexsort(facets.T)
    twins = np.flatnonzero((facets[order[1:]] == facets[order[:-1]]).all(axis=1))
    links = order[twins] // len(corners), order[twins + 1] // len(corners)
    graph = sparse.csr_array((np.ones(len(twins)), links), shape=(len(mesh.cells),) * 2)
    return connected_components(graph, directed=False)[1]


def held_cells(mesh: Mesh, fixed: Mask) -> Mask:
    """Whether each cell's piece is held against every rigid motion.

    `fixed` says which displacements are zero, by node of `mesh.nodes(2)` and axis.
    """
    pieces, places, nodes = pieces_of(mesh), mesh.nodes(2), quadratic_cells(mesh)
    is_held = np.zeros(pieces.max() + 1, dtype=bool)
    for piece in np.unique(pieces[fixed[nodes].any(axis=(1, 2))]):
        own = np.unique(nodes[pieces == piece])
        motions = rigid_motions(places[own])[:, fixed[own]]
        is_held[piece] = np.linalg.matrix_rank(motions, tol=1e-7) == len(motions)
    return is_held[pieces]


def quadratic_cells(mesh: Mesh) -> Indices:
    """Each cell's nodes among `mesh.nodes(2)`: its corners, then its edges' midpoints."""
    return np.c_[mesh.cells, len(mesh.points) + mesh.cell_edges]
