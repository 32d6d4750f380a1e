"""The facets and edges that a set of nodes stands for."""

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.geometry.mesh import Mesh


def spanned(mesh: Mesh, nodes: Indices) -> list[Indices]:
    """Simplices that have all the nodes and no others, with one array for each kind that occurs.

    The boundary's facets come first. The nodes that they leave out go to the boundary's edges,
    and the rest stay points.
    """
    is_member = np.zeros(len(mesh.points), dtype=bool)
    is_member[nodes] = True
    is_left, facets, found = is_member.copy(), mesh.boundary_facets, []
    facets = facets[is_member[facets].sum(axis=1) > 1]
    edges = np.unique(
        np.sort(np.stack([facets, np.roll(facets, 1, axis=1)], axis=2)).reshape(-1, 2), axis=0
    )
    for simplices in (facets, edges, np.flatnonzero(is_member)[:, None]):
        taken = simplices[is_member[simplices].all(axis=1) & is_left[simplices].any(axis=1)]
        is_left[taken] = False
        found += [taken] if taken.size else []
    return found


def held_by(mesh: Mesh, nodes: Indices) -> Indices:
    """What a support on the nodes holds: all that they span, and the cells that they fill.

    Among larger simplices, a smaller one repeats its last node.
    """
    kinds = spanned(mesh, nodes)
    cells = mesh.cells[np.isin(mesh.cells, nodes).all(axis=1)]
    # A cell in a corner has all its nodes on the boundary, though only its facets are meant.
    cells = cells[~np.isin(cells, mesh.boundary_facets).all(axis=1)]
    kinds = [cells, *kinds] if cells.size else kinds
    width = kinds[0].shape[1]
    return np.concatenate([np.pad(k, ((0, 0), (0, width - k.shape[1])), "edge") for k in kinds])
