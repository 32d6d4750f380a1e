"""Exact integrals over the part of a simplex where a linear function is negative.

At a uniformly random point of a simplex, a linear function is distributed as the B-spline whose
knots are its corner values. Weighting the point by a barycentric coordinate repeats that corner's
knot. So one recurrence gives fractions, moments and their derivatives, in any dimension.
"""

from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np

from hpcshape.arrays import Floats, Mask, all_in_row, any_in_row

_TINY = np.finfo(float).tiny


def is_cut(corner_values: Floats) -> Mask:
    negative = corner_values < 0
    return any_in_row(negative) & ~all_in_row(negative)


def fractions(corner_values: Floats) -> Floats:
    """The share of each simplex in which the function is negative."""
    shares = (corner_values[:, 0] < 0).astype(float)
    cut = is_cut(corner_values)
    shares[cut] = _below_zero(corner_values[cut])[0]
    return shares


def fraction_slopes(corner_values: Floats) -> Floats:
    """The derivative of each cut simplex's fraction by each of its corner values."""
    corners = corner_values.shape[1]
    knots = np.c_[corner_values.repeat(corners, axis=0), corner_values.ravel()]
    return -_below_zero(knots)[1].reshape(corner_values.shape) / corners


def weighted_fractions(corner_values: Floats, first: int, second: int) -> Floats:
    """The share of the integral of two barycentric coordinates' product that lies in material."""
    return fractions(np.c_[corner_values, corner_values[:, [first, second]]])


def quadratic_indicator(corner_values: Floats, barycentric: Floats) -> Floats:
    """The quadratic that integrates like the material's indicator against every quadratic.

    It is evaluated at `barycentric`, which is indexed by simplex, point and corner.
    """
    corners = corner_values.shape[1]
    values = np.repeat(fractions(corner_values)[:, None], barycentric.shape[1], axis=1)
    cut = is_cut(corner_values)
    pairs = list(combinations_with_replacement(range(corners), 2))
    gram = [[_mean_of_product(corners, one + other) for one in pairs] for other in pairs]
    moments = [
        _mean_of_product(corners, pair) * weighted_fractions(corner_values[cut], *pair)
        for pair in pairs
    ]
    hats, factors = barycentric[cut], zip(pairs, np.linalg.solve(gram, moments), strict=True)
    values[cut] = sum(hats[..., a] * hats[..., b] * each[:, None] for (a, b), each in factors)
    return values


def _mean_of_product(corners: int, factors: tuple[int, ...]) -> float:
    """The mean over a simplex of a product of barycentric coordinates."""
    repeats = prod(factorial(factors.count(corner)) for corner in range(corners))
    return repeats * factorial(corners - 1) / factorial(corners - 1 + len(factors))


def _below_zero(knots: Floats) -> tuple[Floats, Floats]:
    """The distribution function and the density, at zero, of the B-spline on each row's knots."""
    knots = _sorted(knots.T.copy())
    below = (knots < 0).astype(float)
    for order in range(1, len(knots)):
        low = knots[:-order]
        # Knots that coincide lie on one side of zero, where there is nothing to drop.
        drop = (below[:-1] - below[1:]) / np.maximum(knots[order:] - low, _TINY)
        below = below[1:] - low * drop
    return below[0], order * drop[0]


def _sorted(rows: Floats) -> Floats:
    """Sorts each column in place. For columns this short, `np.sort` takes several times as long."""
    for last in range(1, len(rows)):
        for place in range(last, 0, -1):
            lower = np.minimum(rows[place - 1], rows[place])
            np.maximum(rows[place - 1], rows[place], out=rows[place])
            rows[place - 1] = lower
    return rows
