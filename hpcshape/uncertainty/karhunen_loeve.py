"""The Karhunen-Loeve expansion of the kernel exp(-sum_j |x_j - y_j| / l_j) on a box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.optimize import brentq

from hpcshape.arrays import Floats, Indices

_MANY_POINTS, _GRID_PER_POINT = 2000, 8


@dataclass(frozen=True)
class IntervalModes:
    """The leading eigenpairs on one interval. Even modes are cosines about its middle."""

    low: float
    high: float
    length: float
    """The correlation length."""
    eigenvalues: Floats
    frequencies: Floats

    def at(self, places: Floats) -> Floats:
        """The orthonormal eigenfunctions, one column each."""
        half = (self.high - self.low) / 2
        odd = np.arange(len(self.frequencies)) % 2
        phases = np.outer(places - self.low - half, self.frequencies) - odd * np.pi / 2
        overlap = np.sin(2 * self.frequencies * half) / (2 * self.frequencies)
        return np.cos(phases) / np.sqrt(half + (1 - 2 * odd) * overlap)


def interval_modes(low: float, high: float, length: float, count: int) -> IntervalModes:
    half = (high - low) / 2
    ratio = half / length

    # With t = frequency * half, mode n solves t = n pi / 2 + arctan(ratio / t).
    def mismatch(t: float, n: int) -> float:
        return float(t - n * np.pi / 2 - np.arctan2(ratio, t))

    roots = np.array(
        [
            brentq(mismatch, n * np.pi / 2 - 1e-9, (n + 1) * np.pi / 2 + 1e-9, (n,), xtol=1e-15)
            for n in range(count)
        ]
    )
    eigenvalues = 2 * half * ratio / (roots**2 + ratio**2)
    return IntervalModes(low, high, length, eigenvalues, roots / half)


@dataclass(frozen=True)
class Expansion:
    """The terms that are kept: each is a product of one mode along each axis."""

    axes: tuple[IntervalModes, ...]
    orders: Indices
    eigenvalues: Floats
    energy: float

    def at(self, points: Floats) -> Floats:
        """The matrix that takes standard normal draws to the field's values at the points."""
        terms = np.tile(np.sqrt(self.eigenvalues), (len(points), 1))
        for axis, places, orders in zip(self.axes, points.T, self.orders.T, strict=True):
            distinct, inverse = np.unique(places, return_inverse=True)
            terms *= axis.at(distinct)[:, orders][inverse]
        return terms

    def field_at(self, points: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
        """What takes rows of draws to rows of the field's values, and the variance of those."""
        places, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
        grid = [len(each) for each in places]
        if len(points) < _MANY_POINTS or prod(grid) > _GRID_PER_POINT * len(points):
            terms = self.at(points)
            return lambda draws: draws @ terms.T, np.einsum("pm,pm->p", terms, terms)

        # On a grid the sum over the terms is a small product of matrices along each axis.
        counts, on_grid = self.orders.max(axis=0) + 1, np.ravel_multi_index(indices, grid)
        modes = [axis.at(x)[:, :n] for axis, x, n in zip(self.axes, places, counts, strict=True)]

        def summed(weights: Floats, factors: list[Floats]) -> Floats:
            table = np.zeros(counts)
            table[tuple(self.orders.T)] = weights
            return along_each_axis(table, factors).ravel()[on_grid]

        def field(draws: Floats) -> Floats:
            rows = [summed(row, modes) for row in draws * np.sqrt(self.eigenvalues)]
            return np.array(rows).reshape(len(draws), len(points))

        return field, summed(self.eigenvalues, [each**2 for each in modes])


def along_each_axis(table: Floats, matrices: Sequence[Floats]) -> Floats:
    """Applies one matrix to each of the table's axes."""
    for matrix in matrices:
        table = np.tensordot(table, matrix, axes=(0, 1))
    return table


def expand(bounds: Floats, lengths: Sequence[float], energy: float, max_terms: int) -> Expansion:
    """The fewest terms that keep the share `energy` of the variance, but at most `max_terms`."""
    axes = tuple(
        interval_modes(low, high, length, max_terms)
        for (low, high), length in zip(bounds.T, lengths, strict=True)
    )
    shares, orders = np.ones(1), np.zeros((1, 0), dtype=int)
    for axis in axes:
        products = np.outer(shares, axis.eigenvalues / (axis.high - axis.low)).ravel()
        # Rounding keeps equal eigenvalues in one order, whatever the unit of length.
        best = np.argsort(-np.log(products).round(9), kind="stable")[:max_terms]
        shares, orders = products[best], np.c_[orders[best // max_terms], best % max_terms]
    count = min(int(np.searchsorted(np.cumsum(shares), energy)) + 1, max_terms)
    volume = np.ptp(bounds, axis=0).prod()
    return Expansion(axes, orders[:count], shares[:count] * volume, float(shares[:count].sum()))
