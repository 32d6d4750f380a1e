"""Gives a level set an exact volume."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry import cut
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.redistance import REACH


def with_volume(mesh: Mesh, raised: Callable[[float], Floats], volume: float) -> Floats:
    """The member of a family of level sets that has the volume, or else the nearest to it.

    `raised(s)` is the level set with its surface moved inwards by about s cells. Its values must
    not fall as s grows.
    """

    def excess(shift: float, cells: Indices, shares: Floats, bulk: float) -> float:
        own = bulk + shares @ cut.fractions(raised(shift).take(cells))
        return float(mesh.halo.sum(own) - volume)

    own = mesh.is_own_cell
    # Only cells within reach of the interface can change, and a small shift mostly does.
    for reach in (0.05, 0.5, REACH - 0.5):
        stays_solid = own & (mesh.to_cells @ (raised(reach) >= 0) == 0)
        may_be_solid = own & (mesh.to_cells @ (raised(-reach) < 0) > 0)
        near = np.flatnonzero(may_be_solid & ~stays_solid)
        cells = mesh.cells[near], mesh.shares[near], float(mesh.shares @ stays_solid)
        with suppress(ValueError):  # The volume is out of this reach.
            return raised(brentq(excess, -reach, reach, cells, xtol=1e-12))
    return raised(np.copysign(reach, excess(0.0, *cells)))
