"""Which parts of a design hang together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Indices
from hpcshape.geometry.level_set import Shape


def label_pieces(shape: Shape) -> Indices:
    """The number of the piece of material that each node lies in, or -1 in the void."""
    solid = shape.level_set < 0
    links = shape.mesh.edges[solid[shape.mesh.edges].all(axis=1)]
    graph = sparse.csr_array((np.ones(len(links)), links.T), shape=(len(solid),) * 2)
    components = connected_components(graph, directed=False)[1]
    labels = np.full(len(solid), -1)
    labels[solid] = np.unique(components[solid], return_inverse=True)[1]
    return labels
