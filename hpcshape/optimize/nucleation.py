"""Opens holes, which transport alone cannot do."""

import numpy as np

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.optimize.appraisal import Appraisal

_CONCENTRATION = 3.0
"""A small round hole in a uniaxial stress costs three times the energy that it removes."""


def with_new_holes(
    problem: Problem, appraisal: Appraisal, multiplier: float, level_set: Floats, volume: float
) -> Floats:
    """Removes up to `volume` where a hole costs less than material at the interface is worth."""
    mesh = problem.mesh
    cost = -_CONCENTRATION * (mesh.to_nodes @ (appraisal.response.sensitivity / mesh.shares))
    for _ in range(2):
        cost = mesh.to_nodes @ (mesh.to_cells @ cost)
    cost = problem.symmetriser @ cost
    cheap = cost < multiplier if appraisal.shape.band.size else True
    candidates = np.flatnonzero((level_set < -2 * mesh.spacing) & cheap & ~problem.solid_nodes)
    candidates = candidates[np.argsort(cost[candidates], kind="stable")]
    count = max(int(np.searchsorted(np.cumsum(mesh.node_shares[candidates]), volume)), 1)
    opened = level_set.copy()
    opened[problem.with_images(candidates[:count])] *= -1
    return opened
