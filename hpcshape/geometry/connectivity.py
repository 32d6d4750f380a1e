"""Which parts of a design hang together."""

from collections.abc import Callable

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, all_in_row, any_in_row
from hpcshape.geometry.halo import WHOLE, Halo
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.surface import components

_HAIRLINE = 0.25
"""The share of an edge within which material counts as close."""
_NECK, _CREVICE = 0.12, 0.5
"""In cells, half the width of a neck that counts as broken; and a crevice's share of an edge."""


def label_pieces(shape: Shape) -> Indices:
    """The number of the piece of material that each node lies in, or -1 in the void."""
    return label_nodes(shape.mesh, shape.level_set < 0)


def label_nodes(mesh: Mesh, is_member: Mask) -> Indices:
    """Numbers the sets of members that edges join, in the order of their first nodes."""
    # A mesh that only the first rank has whole is too large to list the void's edges too.
    near = (
        mesh
        if "edges" in vars(mesh)
        else Mesh(mesh.points, mesh.cells[any_in_row(is_member[mesh.cells])])
    )
    links = near.edges[all_in_row(is_member[near.edges])]
    labels = np.full(len(is_member), -1)
    local = components(links, len(is_member))[is_member]
    _, firsts, labels[is_member] = np.unique(local, return_index=True, return_inverse=True)
    return joined(mesh.halo, labels, mesh.numbers[is_member][firsts], mesh.halo.refresh)


def joined(
    halo: Halo, labels: Indices, names: Indices, refresh: Callable[[Floats], Floats]
) -> Indices:
    """One numbering of the ranks' labels, which share a piece where a ghost has two. -1 stays.

    `names` tell all ranks' labels apart, and give their order.
    """
    if halo is WHOLE:
        return labels
    ours = np.r_[names, -1][labels]
    pairs = np.c_[ours, theirs := refresh(ours)][ours != theirs]
    pairs = np.vstack(halo.gather(np.r_[np.unique(pairs, axis=0), np.c_[names, names]]))
    known, places = np.unique(pairs, return_inverse=True)
    pieces = components(places.reshape(-1, 2), len(known))
    return np.r_[pieces[np.searchsorted(known, names)], -1][labels]


def count_of(mesh: Mesh, labels: Indices) -> int:
    return int(mesh.halo.max(labels.max(initial=-1))) + 1


def shares_of(mesh: Mesh, labels: Indices, count: int) -> Floats:
    """The share of the domain that the nodes of each of the `count` labels stand for."""
    return mesh.halo.sum(np.bincount(labels + 1, mesh.node_shares * mesh.is_own, count + 1)[1:])


def labels_at(mesh: Mesh, labels: Indices, nodes: Indices | Mask) -> Indices:
    """Those that any rank has at its `nodes`."""
    return np.unique(np.concatenate(mesh.halo.gather(np.unique(labels[nodes]))))


def cracks(shape: Shape) -> Indices:
    """The nodes in the void where the solves join material that the level set keeps apart.

    Like the other lists here, it is right only among a rank's own nodes.
    """
    holes = np.r_[_pinholes(shape), piercings(shape)]
    return np.unique(np.r_[_between_pieces(shape), bridged_nodes(shape, _HAIRLINE), holes])


def weak_spots(shape: Shape) -> Indices:
    """Of a solid: where a wall is pierced, or two notches have all but cut through it.

    The least thickness does not see those, since their faces are far from parallel.
    """
    eroded = Shape(shape.mesh, shape.level_set + _NECK * shape.mesh.sizes)
    return np.unique(np.r_[piercings(shape), _tunnels(shape), bridged_nodes(eroded, _CREVICE)])


def _tunnels(shape: Shape) -> Indices:
    """Nodes close to the material through which alone two voids are joined."""
    mesh, is_void = shape.mesh, shape.level_set >= 0
    is_close = is_void & (shape.level_set < _CREVICE * mesh.sizes)
    is_close[mesh.boundary_facets] = False  # Those voids are joined around the outside too.
    cells = mesh.cells[any_in_row(is_close[mesh.cells])]
    is_link = is_close[cells][:, :, None] & is_void[cells][:, None]
    cell, own, other = np.nonzero(is_link & ~np.eye(cells.shape[1], dtype=bool))
    return _with_two_sides(cells[cell, own], _sides(cells, cell, own, other))


def piercings(shape: Shape) -> Indices:
    """Of each edge in the void that has material all around it, the end that is nearer to that."""
    mesh, level_set = shape.mesh, shape.level_set
    if mesh.dimension == 2:
        return np.zeros(0, dtype=int)

    def void_edges(simplices: Indices, count: int) -> Indices:
        is_void = level_set[simplices] >= 0
        nodes = simplices[is_void & (is_void.sum(axis=1) == count)[:, None]].reshape(-1, count)
        ends = np.sort(nodes.astype(np.int64), axis=1)[:, np.triu_indices(count, 1)]
        return np.asarray(ends[:, 0] * len(level_set) + ends[:, 1]).ravel()

    cells = mesh.cells[shape.cut_cells]
    beside_void = np.r_[void_edges(cells, 3), void_edges(mesh.boundary_facets, 2)]
    first, second = np.divmod(np.setdiff1d(void_edges(cells, 2), beside_void), len(level_set))
    return np.where(level_set[first] <= level_set[second], first, second)


def _pinholes(shape: Shape) -> Indices:
    """Holes of a single node. The wall between one and the next hole can be as thin as it likes."""
    is_void, edges = shape.level_set >= 0, shape.mesh.edges
    is_alone = is_void.copy()
    is_alone[edges[all_in_row(is_void[edges])]] = False
    return np.flatnonzero(is_alone)


def bridged_nodes(shape: Shape, reach: float) -> Indices:
    """Nodes in the void that have material on two sides, within this share of their edges."""
    cells, values = shape.mesh.cells[shape.cut_cells], shape.cut_values
    cell, void, solid = np.nonzero((values >= 0)[:, :, None] & (values < 0)[:, None])
    node, count = cells[cell, void], len(shape.level_set)
    gap = values[cell, void] / (values[cell, void] - values[cell, solid])
    is_near = np.bincount(node[gap < reach], minlength=count)[node] > 1
    cell, void, solid, node, gap = (each[is_near] for each in (cell, void, solid, node, gap))
    return _with_two_sides(node[gap < reach], _sides(cells, cell, void, solid)[gap < reach])


def _sides(cells: Indices, cell: Indices, own: Indices, other: Indices) -> Indices:
    """Numbers the links between two corners of a cell. A node's links are on one side of it if
    they share an edge or a cell.
    """
    keys = cells[cell, own].astype(np.int64) * (cells.max(initial=0) + 1) + cells[cell, other]
    edges, edge = np.unique(keys, return_inverse=True)
    corner = len(edges) + cell * cells.shape[1] + own
    return np.asarray(components(np.c_[edge, corner], len(edges) + cells.size)[edge])


def _with_two_sides(nodes: Indices, sides: Indices) -> Indices:
    return np.flatnonzero(np.bincount(nodes[np.unique(sides, return_index=True)[1]]) > 1)


def _between_pieces(shape: Shape) -> Indices:
    """Nodes that touch two pieces, however wide the gap."""
    labels, edges = label_pieces(shape), shape.mesh.edges
    if count_of(shape.mesh, labels) < 2:
        return np.zeros(0, dtype=int)
    node, neighbour = np.r_[edges, edges[:, ::-1]].T
    touching = (labels[node] < 0) & (labels[neighbour] >= 0)
    contacts = np.unique(np.c_[node[touching], labels[neighbour[touching]]], axis=0)
    return np.flatnonzero(np.bincount(contacts[:, 0]) > 1)
