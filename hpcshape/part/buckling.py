"""The factor on the mean loads at which the part buckles."""

from functools import cache, partial

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.fem.buckling import Buckling
from hpcshape.part.model import PartModel
from hpcshape.physics.stress import at_quadrature, corner_strains


def buckling_factor(model: PartModel, displacements: Floats) -> float | None:
    """The lowest positive linear buckling factor of any case, or None if none buckles. Collective.

    `displacements` is `model.under_mean_loads()`. A factor counts only while it leaves the root
    mean square of the strain under 1. Past that the theory has long failed, and the slight
    compression beside a clamp would give even a tie rod a factor.
    """
    team, lowest = model.team, np.inf
    buckling = cache(lambda: Buckling(model.mean_elasticity()))

    def of_case(displacement: Floats, bound: float) -> float | None:
        return buckling().factor_below(displacement, bound)

    for displacement in displacements:
        team.stop_if_asked()
        if strain := team.on_root(partial(_typical_strain, model, displacement)):
            # A case that is clearly safer than an earlier one is given up early.
            bound = min(lowest, 1 / strain)
            lowest = team.on_lead(partial(of_case, displacement, bound)) or lowest
    return float(lowest) if lowest < np.inf else None


def _typical_strain(model: PartModel, displacement: Floats) -> float:
    """The root of the mean of e : e over the cells that were solved."""
    mesh = model.part.mesh
    squares = (at_quadrature(corner_strains(mesh, displacement)) ** 2).reshape(len(mesh.cells), -1)
    means = squares.sum(axis=1) / (mesh.dimension + 1)
    return float(np.sqrt(np.average(means, weights=mesh.volumes * model.held)))
