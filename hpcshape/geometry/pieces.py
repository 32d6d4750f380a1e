"""The separate bodies that a mesh consists of, and which of them the supports hold."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Indices, Mask
from hpcshape.geometry.connectivity import count_of, joined
from hpcshape.geometry.halo import Halo
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.restraints import Restraints

_LEAST_SEAM, _STRAIGHT = 8, 0.05
"""In nodes. In 3D a seam that is this much longer than wide is still a hinge."""


def pieces_of(mesh: Mesh, cells: Indices | None = None) -> Indices:
    """The number of the piece that each cell, or each of the given ones, lies in.

    A whole facet joins two cells, and less is a hinge. A seam of many nodes joins two pieces too.
    """
    cells = np.arange(len(mesh.cells)) if cells is None else cells
    # The last place stands for the boundary's -1.
    places = np.full(len(mesh.cells) + 1, -1)
    places[cells] = np.arange(len(cells))
    beyond = places[mesh.neighbours[cells]]
    links = np.nonzero(beyond >= 0)[0], beyond[beyond >= 0]
    graph = sparse.csr_array((np.ones(len(links[0]), dtype=bool), links), shape=(len(cells),) * 2)
    count, local = connected_components(graph, directed=False)
    places[cells], halo = local, mesh.halo
    names = np.arange(count) + sum(halo.gather(count)[: halo.rank])
    pieces = joined(halo, places[:-1], names, halo.refresh_cells)[cells]
    count = count_of(mesh, pieces)
    return np.asarray(pieces if count < 2 else _joined_at_seams(mesh, cells, pieces, count)[pieces])


def _joined_at_seams(mesh: Mesh, cells: Indices, pieces: Indices, count: int) -> Indices:
    """A number for each piece. Bodies that were meshed apart may share nodes and yet no facet."""
    entries = mesh.cells[cells].ravel(), np.repeat(pieces, mesh.dimension + 1)
    has = sparse.csr_array(
        (np.ones(len(entries[0]), dtype=bool), entries), (len(mesh.points), count)
    )
    shared = np.flatnonzero((np.diff(has.indptr) > 1) & mesh.is_own)
    tables, places = zip(*mesh.halo.gather((has[shared], mesh.points[shared])), strict=True)
    has_node, points = sparse.csr_array(sparse.vstack(tables).T.astype(int)), np.vstack(places)
    links = sparse.triu(has_node @ has_node.T, 1, format="coo")
    links.data = links.data >= _LEAST_SEAM
    for link in np.flatnonzero(links.data):
        seam = points[has_node[[links.row[link], links.col[link]]].sum(axis=0) == 2]
        spreads = np.linalg.svd(seam - seam.mean(axis=0), compute_uv=False)
        links.data[link] = spreads[mesh.dimension - 2] > _STRAIGHT * spreads[0]
    links.eliminate_zeros()
    return np.asarray(connected_components(links, directed=False)[1])


def held_cells(mesh: Mesh, restraints: Restraints, has_material: Mask | None = None) -> Mask:
    """The cells of each piece of material that the supports hold against every rigid motion.

    The restraints are on the nodes of linear or quadratic elements.
    """
    cells = np.arange(len(mesh.cells)) if has_material is None else np.flatnonzero(has_material)
    is_linear = restraints.nodes.max(initial=0) < len(mesh.points)
    nodes = (mesh.cells if is_linear else quadratic_cells(mesh))[cells]
    pieces, held = pieces_of(mesh, cells), np.zeros(len(mesh.cells), dtype=bool)
    is_held = np.zeros(max(nodes.max(initial=0), restraints.nodes.max(initial=0)) + 1, dtype=bool)
    is_held[restraints.nodes] = True
    cell, corner = np.nonzero(is_held[nodes])
    held[cells] = np.isin(
        pieces, held_pieces(mesh.halo, pieces[cell], nodes[cell, corner], restraints)
    )
    return held


def held_pieces(halo: Halo, pieces: Indices, nodes: Indices, restraints: Restraints) -> list[int]:
    """Those that cannot move rigidly. Each of the `pieces` has the node that stands beside it.

    Of each piece a rank passes on only a few restraints that span all of its own.
    """
    spanning = {}
    for piece in np.unique(pieces).tolist():
        if (own := restraints[np.isin(restraints.nodes, nodes[pieces == piece])]).nodes.size:
            motions = own.on_rigid_motions()
            spanning[piece] = own[qr(motions, mode="r", pivoting=True)[1][: len(motions)]]
    joined: dict[int, Restraints] = {}
    for of_rank in halo.gather(spanning):
        joined |= {key: joined[key] + x if key in joined else x for key, x in of_rank.items()}
    found = {key: joined[key].on_rigid_motions() for key in sorted(joined)}
    return [
        key for key, each in found.items() if np.linalg.matrix_rank(each, tol=1e-7) == len(each)
    ]


def quadratic_cells(mesh: Mesh) -> Indices:
    """Each cell's nodes among `mesh.nodes(2)`: its corners, then its edges' midpoints."""
    return np.c_[mesh.cells, len(mesh.points) + mesh.cell_edges]


def cell_spread(mesh: Mesh) -> sparse.csr_array:
    """The matrix from a force on each unit of a cell's volume to forces at `mesh.nodes(2)`."""
    axes = mesh.dimension
    # The means over a cell of a corner's and of a midpoint's shape function.
    shares = np.repeat([2 - axes, 4], [axes + 1, len(mesh.edge_corners)])
    integrals = np.outer(mesh.volumes, shares / (axes + 1) / (axes + 2))
    cells = np.repeat(np.arange(len(mesh.cells)), len(shares))
    return sparse.csr_array((integrals.ravel(), (quadratic_cells(mesh).ravel(), cells)))
