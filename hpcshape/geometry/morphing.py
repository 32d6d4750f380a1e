"""Moves the skin of a mesh, and lets the cells within make room."""

import numpy as np

from hpcshape.arrays import Floats, any_in_row
from hpcshape.geometry.mesh import Mesh, hat_gradients_of
from hpcshape.geometry.quality import qualities, signed_volumes

_KEPT, _POOREST = 0.3, 0.02
"""A cell keeps this share of its quality in each try, and does not fall under the second."""
_TRIES, _SWEEPS = 4, 4
_ROOM, _PUSHES = 0.7, 20
"""The share of its volume that a cell is pushed back to, and the most steps for that."""


def morphed(mesh: Mesh, steps: Floats) -> Floats:
    """The points after their steps, or as far along as leaves no cell spoiled.

    A point within that has no step of its own follows its neighbours.
    """
    is_given = steps.any(axis=1, keepdims=True)
    is_given[mesh.boundary_facets] = True
    points, targets = mesh.points, mesh.points + steps
    is_near = np.zeros_like(is_given)
    for _ in range(_TRIES):
        # After a try that fell short, the points within are centred among their neighbours too.
        wanted = np.where(is_given, targets, points)
        for _ in range(_SWEEPS):
            around = points + mesh.mean_around(wanted - points)
            if is_near.any():
                around = np.where(is_near, mesh.mean_around(wanted), around)
            wanted = np.where(is_given, targets, around)
        points = _unspoiled(mesh, points, wanted)
        if not (is_short := (is_given & (points != targets)).any(axis=1)).any():
            break
        is_near = mesh.mean_around(1.0 * is_short)[:, None] > 0
    return points


def with_room(mesh: Mesh, steps: Floats, freedom: Floats) -> Floats:
    """The skin's steps, and further ones for the corners of the cells that those would flatten.

    Such a cell takes the shortest step that gives it a share of its volume back, to first order.
    `freedom` projects each point's move. Without this, `morphed` would hold all its corners back.
    """
    is_inner = np.ones((len(steps), 1), dtype=bool)
    is_inner[mesh.boundary_facets] = False
    freedom = np.where(is_inner[..., None], np.eye(mesh.dimension), freedom)
    for _ in range(_SWEEPS):
        steps = np.where(is_inner, mesh.mean_around(steps), steps)
    # `morphed` lets the poorest cells get no poorer, so those have to grow.
    shares = (3 * _POOREST / qualities(mesh.points, mesh.cells)).clip(_ROOM, 1 / _ROOM)
    shares *= any_in_row(steps.any(axis=1)[mesh.cells])
    points, least = mesh.points + steps, shares * signed_volumes(mesh.points, mesh.cells)
    suspects = np.arange(len(mesh.cells))
    for _ in range(_PUSHES):
        volumes = signed_volumes(points, mesh.cells[suspects])
        is_flat = (volumes < least[suspects]) & (volumes != 0)
        if not (cells := mesh.cells[suspects[is_flat]]).size:
            break
        slopes = volumes[is_flat, None, None] * hat_gradients_of(points[cells])
        slopes = np.einsum("caij,caj->cai", freedom[cells], slopes)
        lacking = (1.1 * least[suspects] - volumes)[is_flat]
        factors = lacking / (slopes**2).sum(axis=(1, 2)).clip(min=1e-300)
        counts = np.bincount(cells.ravel(), minlength=len(points))
        np.add.at(points, cells, (factors[:, None] / counts[cells])[..., None] * slopes)
        suspects = np.flatnonzero(any_in_row(counts[mesh.cells] > 0))
    return points - mesh.points


def _unspoiled(mesh: Mesh, start: Floats, end: Floats) -> Floats:
    """The new places, or less of the way to them at the corners of a cell that they would spoil."""
    cells = mesh.cells[(start != end).any(axis=1)[mesh.cells].any(axis=1)]
    before, shares = qualities(start, cells), np.ones((len(start), 1))
    least, suspects = (
        np.maximum(_KEPT * before, np.minimum(before, _POOREST) * (1 - 1e-9)),
        np.arange(len(cells)),
    )
    while True:
        moved = np.where(shares == 1, end, start + shares * (end - start))
        spoiled = np.zeros(len(start), dtype=bool)
        spoiled[cells[suspects][qualities(moved, cells[suspects]) < least[suspects]]] = True
        if not shares[spoiled].any():
            return moved
        shares[spoiled] = np.where(shares[spoiled] > 0.2, shares[spoiled] * 0.7, 0)
        suspects = np.flatnonzero(spoiled[cells].any(axis=1))
