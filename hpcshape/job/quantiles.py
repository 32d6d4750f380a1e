"""A distribution of the user's own, as a table of its quantiles.

The table holds x = F^-1(Phi(z)) at standard normal scores z, and is linear between them. A run
stores it as it does a load table, so its results can be read and drawn without the user's code.
"""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from hpcshape.arrays import Floats
from hpcshape.errors import InputError

Quantiles = dict[str, Floats]
"""The `normals` z and their `values`. A step has two entries at one z."""

SAMPLER_DRAWS = 2**20
_LAST_DRAWN = -ndtri(0.5 / SAMPLER_DRAWS)
_SCORES = np.linspace(-8, 8, 2049)
"""Beyond them lies a probability of 1e-15. Between them the error is 8e-6 of the curvature."""
_FAR, _MOST_FAR = 7.0, 0.01
"""A tail with more than that share of the variance beyond this score has no variance at all."""


def tabulated(source: Any) -> Quantiles:
    """From a SciPy distribution, or from a function of a generator and a count."""
    if hasattr(source, "ppf") or hasattr(source, "icdf"):
        normals, values = _of_distribution(source)
    elif callable(source):
        normals, values = _of_sampler(source)
    else:
        raise InputError(
            f"is a {type(source).__name__}; give a SciPy distribution of one number, such as "
            "scipy.stats.weibull_min(2), or a function of a generator and a count"
        )
    table = {"normals": normals, "values": values}
    shares, middles = _cells(table)
    squares = shares * (middles - shares @ middles) ** 2
    is_far = np.r_[normals < -_FAR, False] | np.r_[False, normals > _FAR]
    if squares[is_far].sum() > _MOST_FAR * squares.sum():
        raise InputError("has no finite variance, and so no mean compliance; cut its tail off")
    return table


def figures_of(table: Quantiles) -> dict[str, float]:
    """The keys of a random quantity that follow from its distribution."""
    (shares, middles), values = _cells(table), table["values"]
    mean = float(shares @ middles) if np.ptp(values) else float(values[0])
    std = float(np.sqrt(shares @ (middles - mean) ** 2))
    return {"mean": mean, "std": std, "lower": float(values[0]), "upper": float(values[-1])}


def is_sampled(table: Quantiles) -> bool:
    """Whether it ends where a sampler's draws do."""
    return bool(table["normals"][-1] <= _LAST_DRAWN)


def _cells(table: Quantiles) -> tuple[Floats, Floats]:
    """The probability between each two entries and beyond the ends, and the value there."""
    normals, values = table["normals"], table["values"]
    edges = np.r_[-np.inf, normals, np.inf]
    shares = np.where(edges[1:] <= 0, np.diff(ndtr(edges)), -np.diff(ndtr(-edges)))
    return shares, (np.r_[values[0], values] + np.r_[values, values[-1]]) / 2


def _of_distribution(law: Any) -> tuple[Floats, Floats]:
    lower = getattr(law, "ppf", None) or law.icdf
    upper = getattr(law, "isf", None) or getattr(law, "iccdf", None) or (lambda p: lower(1 - p))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some inverses give up far out in a tail.
        values = np.r_[lower(ndtr(_SCORES[_SCORES <= 0])), upper(ndtr(-_SCORES[_SCORES > 0]))]
    is_known = np.isfinite(values)
    if values.shape != _SCORES.shape or not is_known[np.abs(_SCORES) <= 5].all():
        raise InputError("has quantiles that are not finite numbers; check its parameters")
    normals, values = _SCORES[is_known], np.maximum.accumulate(values[is_known].astype(float))
    atoms = np.unique(values)
    if hasattr(law, "pmf") and np.sum(law.pmf(atoms)) > 1 - 1e-6:
        return _steps(atoms, law.cdf(atoms))
    return normals, values


def _of_sampler(sampler: Any) -> tuple[Floats, Floats]:
    draws = np.asarray(sampler(np.random.default_rng(0), SAMPLER_DRAWS), dtype=float)
    if draws.shape != (SAMPLER_DRAWS,) or not np.isfinite(draws).all():
        raise InputError(
            f"must return `count` finite numbers; for {SAMPLER_DRAWS} it gave an array of "
            f"shape {draws.shape}, with {np.isfinite(draws).sum()} finite ones"
        )
    atoms, counts = np.unique(draws, return_counts=True)
    if len(atoms) <= len(_SCORES):
        return _steps(atoms, np.cumsum(counts) / len(draws))
    normals = _SCORES[np.abs(_SCORES) <= _LAST_DRAWN]
    return normals, np.quantile(draws, ndtr(normals), method="hazen")


def _steps(atoms: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
    """A discrete distribution takes no value between its own."""
    jumps = ndtri(cumulative[:-1]).clip(_SCORES[0], _SCORES[-1])
    return np.r_[_SCORES[0], jumps.repeat(2), _SCORES[-1]], atoms.repeat(2)
