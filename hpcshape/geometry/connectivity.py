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


def cracks(shape: Shape) -> Indices:
    """The nodes in the void that touch two pieces of material, and so join them in the solves."""
    labels, edges = label_pieces(shape), shape.mesh.edges
    node, neighbour = np.r_[edges, edges[:, ::-1]].T
    touching = (labels[node] < 0) & (labels[neighbour] >= 0)
    contacts = np.unique(np.c_[node[touching], labels[neighbour[touching]]], axis=0)
    return np.flatnonzero(np.bincount(contacts[:, 0]) > 1)
