"""A risk measure of the user's own: a function from the samples' values to one number."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import RunError
from hpcshape.job.own_code import users_errors

_STEP, _LEAST_STEP = 1e-5, 1e-8
"""Of the differences: as a share of the values' deviation, and of the largest value."""


@dataclass(frozen=True)
class OwnRisk:
    reference: str
    function: Callable[[Floats], float]
    must_be_positive: bool = False
    risk = "own"

    def of(self, values: Floats) -> float:
        with users_errors(self.reference, RunError):
            found = np.asarray(self.function(values.copy()), dtype=float)
            if found.shape or not np.isfinite(found) or (self.must_be_positive and found <= 0):
                raise RunError(
                    f"must return one finite number{' above 0' * self.must_be_positive}; for "
                    f"values from {values.min():.6g} to {values.max():.6g} it gave {found!s:.60}"
                )
        return float(found)

    def influence(self, values: Floats) -> Floats:
        """n times the derivative by each of the n values, from central differences.

        Values that a step would carry past each other move together and share their derivative.
        So a measure that sorts them, as CVaR does, gets the right one at a table's equal rows.
        """
        step = max(_STEP * values.std(), _LEAST_STEP * np.abs(values).max()) or _LEAST_STEP
        order, weights = np.argsort(values, kind="stable"), np.zeros(len(values))
        for group in np.split(order, 1 + np.flatnonzero(np.diff(values[order]) > 2 * step)):
            above, below = values.copy(), values.copy()
            above[group] += step
            below[group] -= step
            weights[group] = (self.of(above) - self.of(below)) / (2 * step * len(group))
        return weights * len(values)
