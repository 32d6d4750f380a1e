"""Reinitialisation: turn a level set into the signed distance to its interface."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.nearest import search_tree

REACH = 5.0
"""Distances are cut off this many cells from the interface."""

_CANDIDATES = 6


def signed_distance(shape: Shape) -> Floats:
    """A level set with unit slope near the interface. No node changes its side."""
    mesh, band = shape.mesh, shape.band
    reach = REACH * mesh.sizes
    distance = reach.copy()
    if band.size:
        graph = sparse.csr_array((mesh.edge_lengths, mesh.edges.T), shape=(len(distance),) * 2)
        path = dijkstra(graph, directed=False, indices=band, min_only=True, limit=1.5 * reach.max())
        near = np.flatnonzero(path <= 1.5 * reach)
        # A straight line may cross a gap in the domain; a path along edges cannot.
        distance[near] = np.maximum(_to_interface(shape, near), 0.5 * path[near]).clip(
            max=reach[near]
        )
        distance[band] = _rescaled_band(shape)
    return np.where(shape.level_set < 0, -distance, distance)


def _interface_weights(shape: Shape) -> tuple[Floats, Floats]:
    """The level set's slope in each cut cell, and the interface's area by cell and corner."""
    slope = np.linalg.norm(shape.mesh.gradient(shape.level_set, shape.cut_cells), axis=1)
    areas = -shape.slopes * (slope * shape.mesh.volumes[shape.cut_cells])[:, None]
    # An interface that only touches a cell has no area there, and lies at the corner it touches.
    closest = np.abs(shape.corner_values[shape.cut_cells]).argmin(axis=1)
    areas[np.arange(len(areas)), closest] += 1e-9 * shape.mesh.spacing ** (shape.mesh.dimension - 1)
    return slope, areas


def _rescaled_band(shape: Shape) -> Floats:
    """Dividing by the local slope moves the interface far less than true distances would."""
    slope, areas = _interface_weights(shape)
    corners = shape.mesh.cells[shape.cut_cells]
    weights = np.broadcast_to(areas.sum(axis=1, keepdims=True), corners.shape)
    total = np.bincount(corners.ravel(), weights.ravel())[shape.band]
    steepness = np.bincount(corners.ravel(), (weights * slope[:, None]).ravel())[shape.band]
    return np.abs(shape.level_set[shape.band]) * total / steepness


def _to_interface(shape: Shape, nodes: Indices) -> Floats:
    """The distance to the interface, each of whose facets is taken as a disc: exact in 2D."""
    mesh = shape.mesh
    slope, areas = _interface_weights(shape)
    area = areas.sum(axis=1)
    corners = mesh.points[mesh.cells[shape.cut_cells]]
    centres = np.einsum("ca,cax->cx", areas / area[:, None], corners)
    normals = mesh.gradient(shape.level_set, shape.cut_cells) / slope[:, None]
    radii = area / 2 if mesh.dimension == 2 else np.sqrt(area / np.pi)

    ranks = range(1, min(_CANDIDATES, len(centres)) + 1)
    gaps, closest = search_tree(centres).query(mesh.points[nodes], k=list(ranks))
    across = np.einsum("nkx,nkx->nk", mesh.points[nodes, None] - centres[closest], normals[closest])
    along = np.sqrt((gaps**2 - across**2).clip(min=0))
    return np.hypot(across, (along - radii[closest]).clip(min=0)).min(axis=1)
