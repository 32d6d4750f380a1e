"""How many samples a gradient needs, and how sure a mean is."""

from math import ceil

import numpy as np
from scipy.special import stdtrit

from hpcshape.arrays import Floats

_MAX_GROWTH = 2.0


def variance_ratios(
    squares: Floats, products: Floats, inner_limit: float, orthogonal_limit: float
) -> tuple[float, float]:
    """The inner-product and orthogonality tests; a ratio above one asks for more samples.

    With g the mean of the gradients g_i, `squares` holds |g_i|^2 and `products` holds g_i . g.
    """
    count, mean_square = len(squares), products.mean()
    if count < 2 or not mean_square > 0:
        return 0.0, 0.0
    along = np.sum((products / mean_square - 1) ** 2)
    across = np.sum(squares / mean_square - (products / mean_square) ** 2)
    pairs = count * (count - 1)
    return float(along / pairs / inner_limit**2), max(
        float(across / pairs / orthogonal_limit**2), 0
    )


def next_sample_size(size: int, ratio: float, max_size: int) -> int:
    """The size that would pass the tests. A few samples' ratio is noisy, so growth is capped."""
    return max(size, min(ceil(size * min(ratio, _MAX_GROWTH)), max_size))


def mean_interval(values: Floats, replicates: int) -> tuple[float, float]:
    """Student's 95% interval. Values whose indices differ modulo `replicates` are independent."""
    mean = float(values.mean())
    if replicates < 2:
        return mean, mean
    members = np.arange(len(values)) % replicates
    means = np.bincount(members, values) / np.bincount(members)
    half = float(stdtrit(replicates - 1, 0.975) * means.std(ddof=1) / np.sqrt(replicates))
    return mean - half, mean + half


def ratio_estimate(values: Floats, controls: Floats, replicates: int) -> tuple[float, float]:
    """r = mean(y) / mean(x) for paired samples, and the half-width of its 95% interval.

    To first order the error of r is that of mean(y - r x) / mean(x).
    """
    ratio = float(values.mean() / controls.mean())
    low, high = mean_interval((values - ratio * controls) / controls.mean(), replicates)
    return ratio, (high - low) / 2
