"""Some of a mesh's cells, as a mesh that measures shares and lengths as the whole one does."""

import numpy as np

from hpcshape.arrays import Indices, Mask, all_in_row, any_in_row
from hpcshape.geometry.mesh import Mesh


def with_layers(mesh: Mesh, nodes: Mask, layers: int) -> Mask:
    """The nodes, and those that are at most so many cells away."""
    for _ in range(layers):
        cells, nodes = mesh.cells[any_in_row(nodes[mesh.cells])], np.zeros_like(nodes)
        nodes[cells] = True
        nodes = mesh.halo.refresh(nodes)
    return nodes


def submesh(mesh: Mesh, nodes: Indices) -> tuple[Mesh, Mask]:
    """The cells between these sorted nodes, and the rim: the nodes that have other cells too."""
    is_inside, is_rim = np.zeros((2, len(mesh.points)), dtype=bool)
    is_inside[nodes] = True
    corners = is_inside[mesh.cells]
    is_kept = all_in_row(corners)
    is_rim[mesh.cells[any_in_row(corners) & ~is_kept]] = True
    return mesh.restricted(nodes, np.flatnonzero(is_kept)), is_rim[nodes]
