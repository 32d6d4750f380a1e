"""Hamilton-Jacobi transport of a level set on a simplex mesh."""

from math import ceil

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh

_CELLS_PER_STEP = 0.4
_CLOSING = 2.0


def transport(mesh: Mesh, level_set: Floats, displacement: Floats, viscosity: float) -> Floats:
    """Solves d(phi)/dt + displacement . grad(phi) = 0 over unit time, in Lax-Friedrichs' manner.

    `displacement` is indexed by axis and node. `viscosity` is how far each value is drawn towards
    the mean of its neighbours, which damps wiggles of the size of a cell.
    """
    true_sizes = mesh.to_nodes @ mesh.cell_sizes
    farthest = (np.linalg.norm(displacement, axis=0) / true_sizes).max()
    # The same move crosses more cells where they are finer.
    viscosities = viscosity * mesh.sizes / true_sizes
    steps = max(ceil(max(farthest / _CELLS_PER_STEP, _CLOSING * viscosities.max())), 1)
    for _ in range(steps):
        gradient = mesh.nodal_gradient(level_set)
        roughness = level_set - mesh.mean_around(level_set)
        # The slope vanishes along the middle of a thin member, which viscosity must not wear away,
        # and along a crack, which it should close: the finite elements would bridge it unseen.
        slope = (gradient**2).sum(axis=0).clip(max=1)
        damping = viscosities * np.where(roughness > 0, slope + _CLOSING * (1 - slope), slope)
        level_set = (
            level_set - ((displacement * gradient).sum(axis=0) + damping * roughness) / steps
        )
    return level_set
