"""Which parts of a design hang together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Indices
from hpcshape.geometry.level_set import Shape

_HAIRLINE = 0.25
"""The share of an edge within which material counts as close."""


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
    """The nodes in the void where the solves join material that the level set keeps apart."""
    return np.union1d(_between_pieces(shape), _hairlines(shape))


def _hairlines(shape: Shape) -> Indices:
    """Nodes that have material close by on two sides, which may well be one piece."""
    cells, values = shape.mesh.cells[shape.cut_cells], shape.corner_values[shape.cut_cells]
    cell, void, solid = np.nonzero((values >= 0)[:, :, None] & (values < 0)[:, None])
    node, count = cells[cell, void].astype(np.int64), len(shape.level_set)
    gap = values[cell, void] / (values[cell, void] - values[cell, solid])
    # A node's neighbours are on one side of it if they share one of its cells.
    edges, edge = np.unique(node * count + cells[cell, solid], return_inverse=True)
    corner = len(edges) + cell * cells.shape[1] + void
    graph = sparse.csr_array((np.ones(len(edge)), (edge, corner)), (len(edges) + cells.size,) * 2)
    side = connected_components(graph, directed=False)[1][edge]
    close = np.flatnonzero(gap < _HAIRLINE)
    one_of_each_side = close[np.unique(side[close], return_index=True)[1]]
    return np.flatnonzero(np.bincount(node[one_of_each_side]) > 1)


def _between_pieces(shape: Shape) -> Indices:
    """Nodes that touch two pieces, however wide the gap."""
    labels, edges = label_pieces(shape), shape.mesh.edges
    node, neighbour = np.r_[edges, edges[:, ::-1]].T
    touching = (labels[node] < 0) & (labels[neighbour] >= 0)
    contacts = np.unique(np.c_[node[touching], labels[neighbour[touching]]], axis=0)
    return np.flatnonzero(np.bincount(contacts[:, 0]) > 1)
