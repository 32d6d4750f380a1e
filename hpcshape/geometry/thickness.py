"""Thickness, as the length of a chord through the material along the inward normal.

A chord measures a wall or a member only if it leaves through a face that lies opposite the one
where it entered. At a corner or a bevel it does not, and there is nothing thin about those.
"""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.rays import trace

_OPPOSITE = (0.8, 0.95)
"""Between these cosines, at 37 and 18 degrees, two faces turn from a bevel into a wall."""


@dataclass(frozen=True)
class Chords:
    """One for each cut cell that lies on a thin wall. Each end is a cell's nodes and weights."""

    cells: Indices
    starts: Floats
    end_cells: Indices
    ends: Floats
    lengths: Floats
    squareness: Floats
    """1 for a chord between opposite faces, and less towards a bevel."""
    ends_on_boundary: Floats


def chords_within(shape: Shape, reach: Floats) -> Chords:
    """Those from the middle of each facet of the interface that are shorter than nodal `reach`."""
    mesh, slopes = shape.mesh, shape.slopes
    has_area = slopes.sum(axis=1) < 0
    cells = shape.cut_cells[has_area]
    starts = slopes[has_area] / slopes[has_area].sum(axis=1, keepdims=True)
    # Nodal gradients turn smoothly where the facets' own normals jump.
    gradients = mesh.nodal_gradient(shape.level_set).T
    inwards = -_unit(_at(mesh, gradients, cells, starts))
    lengths = np.einsum("ra,ra->r", starts, reach[mesh.cells[cells]])
    exits = trace(mesh, shape.level_set, cells, starts, inwards, lengths)
    on_boundary = exits.walls >= 0
    outwards = np.where(
        on_boundary[:, None],
        -mesh.hat_gradients[exits.cells, exits.walls],
        _at(mesh, gradients, exits.cells, exits.barycentric),
    )
    squareness = _squareness(inwards, outwards)
    found = np.isfinite(exits.lengths) & (squareness > 0)
    parts = cells, starts, exits.cells, exits.barycentric, exits.lengths, squareness, on_boundary
    return Chords(*(each[found] for each in parts))


def thinnest(part: Mesh) -> float:
    """The thickness of the thinnest member or wall of a meshed part."""
    cells, corners = part.boundary
    starts = np.eye(part.dimension + 1)[corners].mean(axis=1)
    # A hat function's gradient, times the cell's volume, is the opposite facet's area normal.
    areas = -part.hat_gradients[cells, starts.argmin(axis=1)] * part.volumes[cells, None]
    normals = np.zeros_like(part.points)
    np.add.at(normals, part.boundary_facets, areas[:, None])
    normals = _unit(normals)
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


def _squareness(directions: Floats, normals: Floats) -> Floats:
    return np.interp(np.einsum("rx,rx->r", directions, _unit(normals)), _OPPOSITE, (0, 1))


def _at(mesh: Mesh, vectors: Floats, cells: Indices, barycentric: Floats) -> Floats:
    return np.einsum("ra,rax->rx", barycentric, vectors[mesh.cells[cells]])


def _unit(vectors: Floats) -> Floats:
    """A zero vector becomes the first axis, so that every ray has a direction."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    fallback = np.tile(np.eye(vectors.shape[1])[0], (len(vectors), 1))
    return np.divide(vectors, lengths, out=fallback, where=lengths > 0)
