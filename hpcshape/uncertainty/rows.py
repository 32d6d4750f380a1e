"""A load table as a random input: a normal draw picks one of its rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from hpcshape.arrays import Floats, Indices, without_rounding


@dataclass(frozen=True)
class Rows:
    column: int
    """Of a sample's draws."""
    loads: Floats
    """By row and component."""
    weights: Floats

    def picked(self, draws: Floats) -> Indices:
        """Each sample's row."""
        return _picked(self.weights, draws[:, self.column])

    def draws_for(self, rows: Indices) -> Floats:
        return _middles(self.weights)[rows]

    @cached_property
    def by_severity(self) -> Indices:
        """The rows that have a weight, from the least unusual load to the most."""
        loads = self.loads / np.abs(self.loads).max(axis=0).clip(min=1e-300)
        inverse = np.linalg.pinv(loads.T @ (self.weights[:, None] * loads), 1e-12)
        leverage = without_rounding(((loads @ inverse) * loads).sum(axis=1))
        order = np.argsort(leverage, kind="stable")
        return order[self.weights[order] > 0]

    @cached_property
    def severities(self) -> Floats:
        """The normal variable that `ranked` takes to each row of `by_severity`."""
        return _middles(self.weights[self.by_severity])

    def ranked(self, severities: Floats, is_even: bool = False) -> Floats:
        """Draws for which a high normal variable picks an unusual row.

        Each row keeps its probability, unless all are to be even.
        """
        order = self.by_severity
        weights = np.full(len(order), 1 / len(order)) if is_even else self.weights[order]
        return self.draws_for(order[_picked(weights, severities)])

    @property
    def effective_count(self) -> float:
        """Kish's: so many rows of equal weight would say as much."""
        return float(1 / (self.weights @ self.weights))


def _picked(weights: Floats, normals: Floats) -> Indices:
    return np.searchsorted(np.cumsum(weights)[:-1], ndtr(normals), "right")


def _middles(weights: Floats) -> Floats:
    return np.asarray(ndtri((np.cumsum(weights) - weights / 2).clip(1e-300, 1 - 1e-16)))
