"""The small quadratic programs that give the multipliers."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from hpcshape.arrays import Floats

_RIDGE = 1e-8
"""It shares a multiplier evenly between constraints that are parallel."""


def solve_box_qp(hessian: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    """Minimises x . H x / 2 + slope . x for low <= x <= high, with H positive semidefinite."""
    solution, free = np.array(low, dtype=float), low < high
    if free.any():
        slope = (slope + hessian @ np.where(free, 0, low))[free]
        hessian = hessian[np.ix_(free, free)]
        scale = np.sqrt(hessian.diagonal().clip(min=1e-12 * hessian.max() + 1e-100))
        scaled = hessian / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        factor = np.linalg.cholesky(scaled)
        target = solve_triangular(factor, -slope / scale, lower=True)
        size = np.abs(target).max() or 1.0
        bounds = low[free] * scale / size, high[free] * scale / size
        found = lsq_linear(factor.T, target / size, bounds, method="bvls", tol=1e-13).x
        solution[free] = (found * size / scale).clip(low[free], high[free])
    return solution
