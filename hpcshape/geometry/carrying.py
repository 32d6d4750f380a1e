"""The cells that carry load, so that the solves can leave the void out."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Indices, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.rigid import rigid_motions


def held_cells(mesh: Mesh, has_material: Mask, fixed: Mask) -> Mask:
    """The cells of each piece that the supports keep from moving as a rigid body.

    `fixed` is indexed by node and axis. A piece hangs together across facets, so it has no hinges.
    """
    cells = np.flatnonzero(has_material)
    labels, held = _label_pieces(mesh, cells), np.zeros_like(has_material)
    on_support = np.asarray(fixed.any(axis=1))[mesh.cells[cells]].any(axis=1)
    for label in np.unique(labels[on_support]):
        nodes = np.unique(mesh.cells[cells[on_support & (labels == label)]])
        motions = rigid_motions(mesh.points[nodes])[:, fixed[nodes]]
        held[cells[labels == label]] = np.linalg.matrix_rank(motions, tol=1e-7) == len(motions)
    return held


def _label_pieces(mesh: Mesh, cells: Indices) -> Indices:
    # The last place stands for the boundary's -1.
    places = np.full(len(mesh.cells) + 1, -1)
    places[cells] = np.arange(len(cells))
    beyond = places[mesh.neighbours[cells]]
    links = np.nonzero(beyond >= 0)[0], beyond[beyond >= 0]
    graph = sparse.csr_array((np.ones(len(links[0]), dtype=bool), links), shape=(len(cells),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
