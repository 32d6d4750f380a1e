"""From standard normal values to those of a random quantity."""

import numpy as np
from scipy.special import ndtr, ndtri

from hpcshape.arrays import Floats
from hpcshape.job.values import Random


def from_normal(law: Random, gaussian: Floats, variance: Floats | float = 1.0) -> Floats:
    """`variance` is that of the normal values. It is under 1 for a truncated field."""
    match law.distribution:
        case "lognormal":
            spread = np.sqrt(np.log1p((law.std / law.mean) ** 2))
            # With the variance that was kept, the mean is exact everywhere.
            return law.mean * np.exp(spread * gaussian - spread**2 * variance / 2)
        case "uniform":
            return law.mean + np.sqrt(3) * law.std * (2 * ndtr(gaussian) - 1)
        case "truncated_normal":
            low, high = ndtr((np.array(law.limits) - law.mean) / law.std)
            shares = (low + (high - low) * ndtr(gaussian)).clip(1e-300, 1 - 1e-16)
            return law.mean + law.std * ndtri(shares)
    return law.mean + law.std * gaussian
