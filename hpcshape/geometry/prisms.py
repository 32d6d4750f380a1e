"""Snaps and fairs a mesh whose nodes lie in lines along an axis, so that its cut stays a prism."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.quality import area_normals, qualities
from hpcshape.geometry.snapping import Snapped, snap
from hpcshape.geometry.surface import components

_KEPT = 0.5
"""The share of its quality that a cell keeps."""
_TAUBIN, _SMOOTHINGS = (0.5, -0.53), 12
"""The factors of a pair of steps, and the number of pairs."""


def snap_in_lines(
    mesh: Mesh, axis: Floats, level_set: Floats, pinned: Mask, keeps_sign: Mask
) -> Snapped | None:
    """As `snap`, on the section. None unless the mesh and the level set are both prismatic.

    Each tetrahedron then has an edge along the unit axis, and stands on a triangle of the section.
    """
    if mesh.dimension != 3:
        return None
    across = null_space(axis[None])
    flat = mesh.points @ across
    firsts, lines = _lines(flat, mesh.tolerance)
    corners = np.sort(lines[mesh.cells], axis=1)
    is_new = np.diff(corners, axis=1, prepend=-1) > 0
    values = level_set[firsts]
    is_even = np.abs(values[lines] - level_set)[mesh.cells].max() < 1e-3 * np.ptp(level_set)
    if (is_new.sum(axis=1) != 3).any() or not is_even:
        return None
    section = Mesh(flat[firsts], np.unique(corners[is_new].reshape(-1, 3), axis=0)).oriented()
    masks = (np.bincount(lines, each, len(firsts)) > 0 for each in (pinned, keeps_sign))
    found = snap(section, values, *masks)
    moves = (found.points - section.points) @ across.T
    return Snapped(mesh.points + moves[lines], found.signs[lines], np.zeros(len(lines)))


def faired(mesh: Mesh, axis: Floats, facets: Indices, is_free: Mask, volume: float) -> Floats:
    """The points of a prism with a smooth section and the volume. Any other mesh keeps its own.

    `facets` are its free sides, and the nodes of a line move if all of them are `is_free`. The
    outline takes Taubin's steps (1995), which damp ripples and do not shrink it.
    """
    across = null_space(axis[None])
    firsts, lines = _lines(mesh.points @ across, mesh.tolerance)
    corners = np.sort(lines[facets], axis=1)
    is_new = np.diff(corners, axis=1, prepend=-1) > 0
    if (is_new.sum(axis=1) != 2).any():
        return mesh.points
    ends = np.unique(corners[is_new].reshape(-1, 2), axis=0)
    points = start = mesh.points[firsts] @ across
    lengths = np.linalg.norm(np.diff(start[ends], axis=1), axis=2).ravel()
    links = sparse.coo_array((1 / lengths, ends.T), (len(start),) * 2)
    links = sparse.csr_array(links + links.T)
    may_move = (np.bincount(lines, ~is_free) == 0) & (np.diff(links.indptr) == 2)
    areas = (area_normals(mesh.points, facets) @ across).repeat(3, axis=0) / 3
    slopes = np.column_stack([np.bincount(lines[facets].ravel(), x, len(start)) for x in areas.T])
    normals, sums = unit(slopes) * may_move[:, None], links.sum(axis=1).clip(min=1e-300)[:, None]
    for factor in _TAUBIN * _SMOOTHINGS:
        depths = ((links @ points / sums - points) * normals).sum(axis=1, keepdims=True)
        points = points + factor * depths * normals
    lacking = volume - mesh.domain_volume - (slopes * (points - start)).sum()
    points = points + lacking / max((slopes * normals).sum(), 1e-300) * normals
    return _unspoiled(mesh, lines, (points - start) @ across.T)


def _unspoiled(mesh: Mesh, lines: Indices, moves: Floats) -> Floats:
    """A line that would spoil a cell goes less far as a whole."""
    least, shares = _KEPT * qualities(mesh.points, mesh.cells), np.ones((len(moves), 1))
    while True:
        points = mesh.points + (shares * moves)[lines]
        if not (
            spoiled := np.unique(lines[mesh.cells[qualities(points, mesh.cells) < least]])
        ).size:
            return np.asarray(points)
        shares[spoiled] = np.where(shares[spoiled] > 0.2, 0.7 * shares[spoiled], 0)


def _lines(flat: Floats, tolerance: float) -> tuple[Indices, Indices]:
    """The first node of each line, and each node's line, from their places in the section."""
    pairs = search_tree(flat).query_pairs(tolerance, output_type="ndarray")
    _, firsts, lines = np.unique(
        components(pairs, len(flat)), return_index=True, return_inverse=True
    )
    return firsts, lines
