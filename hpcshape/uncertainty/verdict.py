"""What weighted samples prove of a probability.

A failure's probability is estimated by the sum of the failed samples' weights. Plain samples get
Clopper and Pearson's bounds, and weighted ones the gamma bounds of Fay and Feuer (1997). Both treat
Sobol points as independent, which errs to the wide.
"""

from dataclasses import dataclass
from math import ceil, log

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri

from hpcshape.arrays import Floats, Mask, without_rounding

FIRST_RISK = 0.025
"""The chance of a false verdict that the first check may take. It is that of a 95% interval."""
_POWER = 1.0
"""In standard errors, how far inside what can just be proven a design is aimed."""
_FEWEST_FAILURES = 0.2
"""Expected in a check that may have none. It then has none four times in five."""
_RESOLVED = 8
"""A level is read from the samples if so many exceed it, and else extrapolated."""


def risk_of_check(earlier: int) -> float:
    """Each takes half of what the earlier ones have left of 5%."""
    return FIRST_RISK / 2.0**earlier


def quantile(values: Floats, probability: float, weights: Floats | None = None) -> float:
    """The least value that is exceeded with at most 1 - `probability`."""
    order = np.argsort(values)[::-1]
    tails = np.cumsum(np.full(len(values), 1 / len(values)) if weights is None else weights[order])
    beyond = np.searchsorted(tails, (1 - probability) * (1 + 1e-9), "right")
    return float(values[order[min(int(beyond), len(values) - 1)]])


def share_bounds(held: float, count: float, risk: float = FIRST_RISK) -> tuple[float, float]:
    """Of a probability, from equally likely samples. Each bound is wrong with at most the risk."""
    low = betaincinv(held, count - held + 1, risk) if held else 0.0
    return float(low), float(betaincinv(held + 1, count - held, 1 - risk) if held < count else 1.0)


def least_to_show(probability: float, risk: float = FIRST_RISK) -> int:
    """With fewer plain samples, the lower bound is below the probability even if all hold."""
    return ceil(log(risk) / log(probability))


@dataclass(frozen=True)
class Evidence:
    """Samples of which some have failed."""

    weights: Floats
    has_failed: Mask
    next_weight: float
    """The largest that one more failed sample might have."""

    @classmethod
    def of(cls, values: Floats, weights: Floats, allowed: float, probability: float) -> "Evidence":
        has_failed = values > allowed
        tail = _tail(values, weights, probability)
        return cls(weights, has_failed, float(np.r_[weights[has_failed], tail].max()))

    @property
    def reached(self) -> float:
        if self.has_failed.all():
            return 0.0
        return max(1 - float(self.weights[self.has_failed].sum()), 0.0)

    def bounds(self, risk: float = FIRST_RISK) -> tuple[float, float]:
        """Of the probability of holding."""
        if not np.ptp(self.weights):
            return share_bounds(int((~self.has_failed).sum()), len(self.weights), risk)
        failed = self.weights[self.has_failed]
        most, least = _gamma(np.r_[failed, self.next_weight], 1 - risk), _gamma(failed, risk)
        return max(1 - most, 0.0), max(1 - least, 0.0)

    def verdict(self, probability: float, risk: float) -> str:
        low, high = self.bounds(risk)
        return "holds" if low >= probability else "fails" if high < probability else "unproven"

    def samples_to_settle(self, probability: float, risk: float) -> int | None:
        """So many would give a verdict, if the estimate stayed as it is. None if none would."""
        count, failed = len(self.weights), self.weights[self.has_failed]
        for doublings in range(1, 25):
            times, wanted = 2**doublings, 1 - probability
            sums = failed.sum(), failed @ failed / times
            more = self.next_weight / times
            most = _gamma_of_sums(sums[0] + more, sums[1] + more**2, 1 - risk)
            if most <= wanted or _gamma_of_sums(*sums, risk) > wanted:
                return int(count * times)
        return None


def aimed_probability(
    values: Floats, weights: Floats, probability: float, count: int, risk: float = FIRST_RISK
) -> float | None:
    """With which a part must hold, for `count` fresh samples like these to prove the probability.

    None if they are too few for any part. The root of a count of failures has the standard error
    1/2, and the upper bound counts one failure more.
    """
    tail = _tail(values, weights, probability)
    weight = float(tail @ tail / tail.sum()) * len(weights) / count
    allowed = (1 - probability) / weight
    if allowed < -log(risk):
        return None
    root = max(np.sqrt(allowed) - (ndtri(1 - risk) + _POWER) / 2, 0)
    return 1 - weight * max(float(root**2) - 1, _FEWEST_FAILURES)


def tail_level(values: Floats, weights: Floats, probability: float) -> float:
    """The quantile. Beyond the samples' reach it goes on as a normal distribution's would."""
    level, last = quantile(values, probability, weights), np.argsort(values)[-_RESOLVED:]
    reach = 1 - float(weights[last].sum())
    if not 0.75 <= reach < probability:
        return level
    median = quantile(values, 0.5, weights)
    return max(level, median + (values[last[0]] - median) * ndtri(probability) / ndtri(reach))


def _tail(values: Floats, weights: Floats, probability: float) -> Floats:
    """The weights of the samples from the quantile up. Of equal values the lightest come first."""
    ordered = weights[np.lexsort((weights, -without_rounding(values)))]
    return ordered[: np.searchsorted(np.cumsum(ordered), 1 - probability) + 1]


def _gamma(weights: Floats, level: float) -> float:
    return _gamma_of_sums(weights.sum(), float(weights @ weights), level)


def _gamma_of_sums(mean: float, variance: float, level: float) -> float:
    """The quantile of the gamma distribution with this mean and variance."""
    return float(variance / mean * gammaincinv(mean**2 / variance, level)) if variance else 0.0
