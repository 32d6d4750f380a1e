"""Hamilton-Jacobi transport of a level set on a simplex mesh."""

from math import ceil

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh

_CELLS_PER_STEP = 0.4
"""The Courant number. Central differences with little viscosity need one well under 1."""
_CLOSING = 2.0
"""Viscosity acts this many times as strongly along a crack."""


def transport(
    mesh: Mesh, level_set: Floats, displacement: Floats, viscosity: Floats | float
) -> Floats:
    """Solves d(phi)/dt + displacement . grad(phi) = 0 over unit time, in Lax-Friedrichs' manner.

    `displacement` is by axis and node. `viscosity` is how far each value is drawn towards the mean
    of its neighbours, which damps wiggles of the size of a cell.
    """
    true_sizes = mesh.around_nodes(mesh.cell_sizes)
    farthest = (np.linalg.norm(displacement, axis=0) / true_sizes).max()
    # The same move crosses more cells where they are finer.
    viscosities = viscosity * mesh.sizes / true_sizes
    steps = ceil(mesh.halo.max(max(farthest / _CELLS_PER_STEP, _CLOSING * viscosities.max(), 1)))
    for _ in range(steps):
        gradient = mesh.nodal_gradient(level_set)
        advection = (displacement * gradient).sum(axis=0)
        level_set = (
            level_set - (advection + viscosities * roughness(mesh, level_set, gradient)) / steps
        )
    return level_set


def roughness(mesh: Mesh, level_set: Floats, gradient: Floats) -> Floats:
    """What a unit of viscosity takes off each node's value. `gradient` is by axis and node."""
    excess = level_set - mesh.mean_around(level_set)
    # The slope vanishes along the middle of a thin member, which viscosity must not wear away,
    # and along a crack, which it should close: the finite elements would bridge it unseen.
    slope = (gradient**2).sum(axis=0).clip(max=1)
    return excess * np.where(excess > 0, slope + _CLOSING * (1 - slope), slope)
