"""The few load sets that all the samples' loads are combinations of."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats

_RANK_TOLERANCE = 1e-14
"""The share of a force's mean square below which a direction is rounding noise."""


@dataclass(frozen=True)
class LoadBasis:
    """Load set (i, c) is the sum over a of `coefficients[i, c, a] * load_sets[a]`.

    The coefficients are orthonormal in the mean over samples. So the mean of any quadratic
    quantity is the sum of its values for the basis' load sets.
    """

    load_sets: Floats
    coefficients: Floats

    @classmethod
    def spanning(cls, load_sets: Floats, widths: list[int]) -> "LoadBasis":
        """`widths` are the numbers of coefficients that each load and body force has."""
        samples, cases, width = load_sets.shape
        table = load_sets.reshape(samples * cases, width)
        # Forces and pressures have different units, so each source is measured by its own size.
        sizes = np.maximum.reduceat(np.abs(table).max(axis=0), np.cumsum(widths) - widths)
        sizes = np.repeat(np.where(sizes > 0, sizes, 1), widths)
        table = table / sizes
        squares, directions = np.linalg.eigh(table.T @ table / samples)
        kept = squares >= _RANK_TOLERANCE * squares[-1]
        spreads, directions = np.sqrt(squares[kept].clip(min=1e-300)), directions[:, kept]
        coefficients = (table @ directions / spreads).reshape(samples, cases, -1)
        return cls(spreads[:, None] * directions.T * sizes, coefficients)
