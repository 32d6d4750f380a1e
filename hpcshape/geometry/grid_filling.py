"""Fills any closed surface with cells cut from a grid, even one that cuts or touches itself.

This is isosurface stuffing, after Labelle and Shewchuk. It rounds sharp edges by up to a cell.
"""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.geometry.body import material_of, split_at_interface
from hpcshape.geometry.contact import nearest_simplices
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.remeshing import split_to
from hpcshape.geometry.snapping import MARGIN, snap
from hpcshape.geometry.surface import Surface

_OFFSET = 1e-5 * np.array([np.e, np.pi])
"""In cells. It keeps the grid's lines off the surface's edges."""


def filled(surface: Surface, size: float) -> tuple[Mesh, Indices] | None:
    """The mesh, and the label that lies nearest to each of its boundary facets.

    The triangles face outwards, or all inwards. None if no node of the grid lies inside.
    """
    surface = split_to(surface, size)
    corners = surface.points[surface.triangles]
    low, extents = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    counts = np.ceil(extents / size).astype(int).clip(min=2)
    box = box_mesh(extents.tolist(), counts.tolist())
    grid = Mesh(box.points + low, box.cells)
    distances = nearest_simplices(grid.points, corners)[0]
    is_inside = _is_inside((corners - low) * counts / extents, counts + 1).ravel()
    if not is_inside.any():
        return None
    # A node on the surface counts as inside, so that faces on the grid's own keep their edges.
    is_inside |= distances < 1e-4 * size
    level_set = distances.clip(min=1e-9 * size) * np.where(is_inside, -1, 1)
    none = np.zeros(len(level_set), dtype=bool)
    snapped = snap(grid, level_set, none, none)
    warped = Refined.replay(Mesh(snapped.points, grid.cells))
    mesh = material_of(grid, *split_at_interface(warped, level_set, snapped.signs, MARGIN)).mesh
    middles = mesh.points[mesh.boundary_facets].mean(axis=1)
    return mesh, surface.labels[nearest_simplices(middles, corners)[1]]


def _is_inside(corners: Floats, shape: Indices) -> Mask:
    """By node of a unit grid, whether its winding number is not 0, counted along z.

    No triangle is wider than a cell or two, so few of the grid's lines can pass through one.
    """
    plane, crossings = corners[:, :, :2] + _OFFSET, np.zeros((2, *shape[:2], shape[2] + 1), int)
    firsts = np.ceil(plane.min(axis=1)).astype(int)
    for step in np.ndindex(*np.ceil(np.ptp(plane, axis=1).max(axis=0)).astype(int) + 1):
        x, y = np.moveaxis(plane - (firsts + step)[:, None], 2, 0)
        areas = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - y[:, [1, 2, 0]] * x[:, [2, 0, 1]]
        hits = np.flatnonzero((areas > 0).all(axis=1) | (areas < 0).all(axis=1))
        heights = (areas[hits] * corners[hits, :, 2]).sum(axis=1) / areas[hits].sum(axis=1)
        nodes = (*(firsts[hits] + step).T, np.ceil(heights).astype(int).clip(0, shape[2]))
        np.add.at(crossings[0], nodes, np.sign(areas[hits, 0]).astype(int))
        np.add.at(crossings[1], nodes, 1)
    windings, counts = crossings.cumsum(axis=3)
    # A line that ends inside has met a triangle that faces the wrong way. Then their number tells.
    return np.where(windings[:, :, -1:] == 0, windings != 0, counts % 2 == 1)[:, :, :-1]
