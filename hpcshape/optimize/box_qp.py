"""The small quadratic programs that give the multipliers."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear, nnls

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


class NonnegativeQP:
    """Minimises x . H x / 2 + slope . x for x >= 0, with hundreds of variables and many slopes.

    The `ridge`, a share of H's typical diagonal, lets constraints that contradict each other give.
    """

    def __init__(self, hessian: Floats, ridge: float) -> None:
        diagonal = hessian.diagonal()
        typical = float(np.median(diagonal)) if diagonal.size else 0.0
        hessian = (hessian + hessian.T) / 2 + np.diag(ridge * np.minimum(diagonal, typical))
        self._scale = np.sqrt(hessian.diagonal().clip(min=1e-100))
        scaled = hessian / np.outer(self._scale, self._scale)
        self._factor = np.linalg.cholesky(scaled + _RIDGE * np.eye(len(scaled)))

    def solve(self, slope: Floats) -> Floats:
        if not (slope < 0).any():
            return np.zeros(len(slope))
        target = solve_triangular(self._factor, -slope / self._scale, lower=True)
        return np.asarray(nnls(self._factor.T, target, maxiter=30 * len(slope))[0] / self._scale)
