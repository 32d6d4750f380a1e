"""From standard normal draws to the values of a job's random inputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hpcshape.arrays import Floats
from hpcshape.job.schema import Job
from hpcshape.job.values import Random, is_random, mean_of
from hpcshape.uncertainty.karhunen_loeve import Expansion, expand

Values = Callable[[Floats], Floats]
"""Takes one row of draws for each sample. Returns a column for each place, or one for all."""


@dataclass(frozen=True)
class Input:
    """One number of the job, and the draws that it takes from a sample."""

    law: float | Random
    columns: slice
    expansion: Expansion | None = None

    def at(self, points: Floats) -> Values:
        law = self.law
        if not is_random(law):
            return lambda draws: np.full((len(draws), 1), mean_of(law))
        if not self.expansion:
            return lambda draws: _transform(law, draws[:, self.columns], np.ones(1))
        field, variance = self.expansion.field_at(points)
        return lambda draws: _transform(law, field(draws[:, self.columns]), variance)


def random_inputs(job: Job, bounds: Floats) -> dict[str, Input]:
    """Each input by its dotted key. No two share a draw, so they are independent."""
    inputs, width = {}, 0
    for key, law in job.quantities().items():
        expansion, terms = None, 0
        if is_random(law):
            terms = 1
            if law.correlation_length is not None:
                lengths = np.broadcast_to(law.correlation_length, bounds.shape[1]).tolist()
                expansion = expand(bounds, lengths, law.energy, law.max_terms)
                terms = len(expansion.eigenvalues)
        inputs[key] = Input(law, slice(width, width + terms), expansion)
        width += terms
    return inputs


def _transform(law: Random, gaussian: Floats, variance: Floats) -> Floats:
    match law.distribution:
        case "lognormal":
            spread = np.sqrt(np.log1p((law.std / law.mean) ** 2))
            # The variance that the truncation kept, so that the mean is exact everywhere.
            return law.mean * np.exp(spread * gaussian - spread**2 * variance / 2)
        case "uniform":
            return law.mean + np.sqrt(3) * law.std * (2 * ndtr(gaussian) - 1)
        case "truncated_normal":
            low, high = ndtr((np.array(law.limits) - law.mean) / law.std)
            return law.mean + law.std * ndtri(low + (high - low) * ndtr(gaussian))
    return law.mean + law.std * gaussian
