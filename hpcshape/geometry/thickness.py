"""A finished part's thickness, as the length of a chord along the inward normal.

A chord measures a wall or a member only if it leaves through a face that lies opposite the one
where it entered. At a corner or a bevel it does not, and there is nothing thin about those.
"""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import Body
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.rays import trace

_OPPOSITE = (0.8, 0.95)
"""Between these cosines, at 37 and 18 degrees, two faces turn from a bevel into a wall."""


def thinnest(part: Mesh, is_skipped: Mask | None = None) -> float:
    """The thickness of the thinnest member or wall. No chord starts in a cell that is skipped."""
    cells, corners = part.boundary
    starts = np.eye(part.dimension + 1)[corners].mean(axis=1)
    normals = np.zeros_like(part.points)
    np.add.at(normals, part.boundary_facets, part.boundary_normals[:, None])
    normals = _unit(normals)
    # A neck is narrowest between two vertices, so each of those starts a ray as well.
    facet, corner = np.divmod(np.unique(part.boundary_facets, return_index=True)[1], part.dimension)
    at_vertices = 0.98 * np.eye(part.dimension + 1)[corners[facet, corner]] + 0.02 * starts[facet]
    cells, starts = np.r_[cells, cells[facet]], np.r_[starts, at_vertices]
    if is_skipped is not None:
        cells, starts = cells[~is_skipped[cells]], starts[~is_skipped[cells]]
    inwards = -_unit(_at(part, normals, cells, starts))
    solid, extent = -np.ones(len(part.points)), float(np.linalg.norm(np.ptp(part.bounds, axis=0)))
    reach = 4 * part.spacing
    while True:
        exits = trace(part, solid, cells, starts, inwards, np.full(len(cells), reach))
        squareness = _squareness(inwards, _at(part, normals, exits.cells, exits.barycentric))
        walls = squareness > 0
        least = float((exits.lengths[walls] / squareness[walls]).min(initial=np.inf))
        if least <= reach or reach > extent:
            return min(least, float(np.ptp(part.bounds, axis=0).min()))
        reach *= 4


def in_wedges(part: Body) -> Mask:
    """The cells of a plane part within a design's cell of where its outline meets the domain's.

    That corner may be acute, and a fine mesh would find it as thin as one likes.
    """
    facets, is_bound = part.mesh.boundary_facets, part.on_domain_boundary
    tips = np.intersect1d(facets[is_bound], facets[~is_bound])[
        : None if facets.shape[1] == 2 else 0
    ]
    return np.asarray(
        search_tree(part.mesh.points[tips]).query(part.mesh.centroids)[0] < part.design.spacing
    )


def _squareness(directions: Floats, normals: Floats) -> Floats:
    return np.interp(np.einsum("rx,rx->r", directions, _unit(normals)), _OPPOSITE, (0, 1))


def _at(mesh: Mesh, vectors: Floats, cells: Indices, barycentric: Floats) -> Floats:
    at_corners = vectors.take(mesh.cells.take(cells, axis=0), axis=0)
    return np.einsum("ra,rax->rx", barycentric, at_corners)


def _unit(vectors: Floats) -> Floats:
    """A zero vector becomes the first axis, so that every ray has a direction."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    fallback = np.tile(np.eye(vectors.shape[1])[0], (len(vectors), 1))
    return np.divide(vectors, lengths, out=fallback, where=lengths > 0)
