"""Redistancing: turns a level set into the signed distance to its interface.

Each node keeps the nearest facet that it knows of, and offers it to its neighbours until none finds
a nearer one. That is a closest-point transform, which needs only a halo of one cell, and which
never crosses a gap in the domain.
"""

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh

REACH = 5.0
"""Distances are cut off this many cells from the interface. It moves far less between two calls."""

_OVERLAP = 0.3
"""In cells. A node may never be offered its nearest facet, and the next one then stands in."""
_ROUNDING = 1e-9
"""In cells. Distances that differ by less are equal, so that rounding picks no facet."""


def signed_distance(shape: Shape) -> Floats:
    """A level set with unit slope near the interface, by node. No node changes its side."""
    mesh, facets, halo = shape.mesh, shape.facets, shape.mesh.halo
    corners = mesh.cells[shape.cut_cells]
    # By node: the distance, and then the centre, normal and radius of the nearest facet.
    known = np.zeros((len(mesh.points), 2 + 2 * mesh.dimension))
    known[:, 0] = REACH * mesh.sizes
    nodes, radii = corners.ravel(), facets.radii + _OVERLAP * mesh.sizes[corners].mean(axis=1)
    offers = np.c_[facets.centres, facets.normals, radii].repeat(corners.shape[1], axis=0)
    while halo.max(len(nodes)):
        before = known[:, 0].copy()
        _take_nearest(mesh, known, nodes, offers)
        known = halo.refresh(known)
        changed = np.flatnonzero(known[:, 0] < before)
        neighbours = mesh.adjacency[changed]
        nodes, offers = neighbours.indices, known[changed, 1:].repeat(np.diff(neighbours.indptr), 0)
    distance = known[:, 0]
    # Dividing by the local slope moves the interface far less than true distances would.
    area, steepness = (
        np.bincount(corners.ravel(), each.repeat(corners.shape[1]))[shape.band]
        for each in (facets.areas, facets.areas * facets.steepness)
    )
    distance[shape.band] = np.abs(shape.level_set[shape.band]) * area / steepness
    return halo.refresh(np.where(shape.level_set < 0, -distance, distance))


def _take_nearest(mesh: Mesh, known: Floats, nodes: Indices, offers: Floats) -> None:
    """Updates `known` where a node is offered a nearer facet. Each is taken as a disc."""
    centres, normals = np.split(offers[:, :-1], 2, axis=1)
    gaps = mesh.points[nodes] - centres
    across = np.einsum("nx,nx->n", gaps, normals)
    along = np.sqrt((np.einsum("nx,nx->n", gaps, gaps) - across**2).clip(min=0))
    distances = np.hypot(across, (along - offers[:, -1]).clip(min=0))
    margin, least = _ROUNDING * mesh.spacing, known[:, 0].copy()
    np.minimum.at(least, nodes, distances)
    best = np.flatnonzero(
        (distances <= least[nodes] + margin) & (distances < known[nodes, 0] - margin)
    )
    # Of equally near facets, the one that lies farthest along a skew line counts.
    best = best[np.argsort(centres[best] @ np.pi ** np.arange(mesh.dimension), kind="stable")]
    known[nodes[best]] = np.c_[distances[best], offers[best]]
