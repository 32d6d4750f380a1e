"""Moves the skin of a mesh, and lets the cells within make room."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.quality import qualities

_KEPT, _POOREST = 0.3, 0.02
"""A cell keeps this share of its quality in each try, and does not fall under the second."""
_TRIES, _SWEEPS = 4, 4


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
