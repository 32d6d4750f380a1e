"""Measures of a random figure, and how each sample counts in their gradients."""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.settings import Objective
from hpcshape.uncertainty.own_risk import OwnRisk


@dataclass(frozen=True)
class SoftTail:
    """The power mean of the values, in which those above a quantile all count as their mean.

    Where the values spread widely, that is their CVaR times a constant. Where they are close, all
    count, so the gradient does not jump from one extreme sample to another.
    """

    level: float
    exponent: int
    risk = "soft tail"


@dataclass(frozen=True)
class Signed:
    """A risk r of either sign, as the positive (r + sqrt(r^2 + s^2)) / 2, where s is the `scale`.

    The steps take its logarithm, which is asinh(r / s) and a constant. Far from zero a change thus
    counts as a share of |r|, as one in the compliance does, and near zero as a share of s.
    """

    inner: "Measure"
    scale: float
    risk = "signed"

    def positive(self, value: float) -> float:
        return float(self.scale / 2 * np.exp(np.arcsinh(value / self.scale)))


Measure = Objective | SoftTail | OwnRisk | Signed


def signed_value(positive: float, scale: float) -> float:
    """The inverse of `Signed.positive`."""
    return positive - scale**2 / (4 * positive)


def influence(measure: Measure, values: Floats) -> Floats:
    """Weights w for which the risk's gradient is mean(w grad J)."""
    if isinstance(measure, OwnRisk):
        return measure.influence(values)
    if isinstance(measure, Signed):
        value = risk(measure.inner, values)
        slope = measure.positive(value) / np.hypot(value, measure.scale)
        return slope * influence(measure.inner, values)
    if isinstance(measure, SoftTail):
        tail = _tail_shares(measure.level, values)
        ratios = values / (tail @ values / tail.sum() or 1.0)
        weights = tail + (1 - tail) * ratios.clip(max=1) ** (measure.exponent - 1)
        power = np.mean(weights * ratios) or 1.0
        return weights / power ** (1 - 1 / measure.exponent)
    if measure.risk == "mean+std" and values.std() > 1e-12 * abs(values.mean()):
        return 1 + measure.weight * (values - values.mean()) / values.std()
    if measure.risk == "cvar":
        return _tail_shares(measure.level, values) / (1 - measure.level)
    return np.ones(len(values))


def _tail_shares(level: float, values: Floats) -> Floats:
    """How much of each sample lies above the quantile."""
    ranks = np.argsort(np.argsort(-values, kind="stable"))
    return ((1 - level) * len(values) - ranks).clip(0, 1)


def risk(measure: Measure, values: Floats) -> float:
    if isinstance(measure, OwnRisk):
        return measure.of(values)
    if isinstance(measure, Signed):
        return measure.positive(risk(measure.inner, values))
    # The others are homogeneous in the values, so Euler's theorem gives them.
    return float(np.mean(influence(measure, values) * values))
