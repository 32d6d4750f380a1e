"""From standard normal draws to the values of a job's random inputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.correlations import normal_correlations
from hpcshape.job.distributions import from_normal, with_tables
from hpcshape.job.files import Files
from hpcshape.job.schema import Job
from hpcshape.job.values import Random, is_random, mean_of
from hpcshape.uncertainty.karhunen_loeve import Expansion, expand
from hpcshape.uncertainty.samples import Blend
from hpcshape.uncertainty.short_waves import ShortWaves

Values = Callable[[Floats], Floats]
"""Takes one row of draws for each sample. Returns a column for each place, or one for all."""


@dataclass(frozen=True)
class Input:
    """One number of the job, and the draws that it takes from a sample."""

    law: float | Random
    columns: slice
    expansion: Expansion | None = None
    blend: Blend = ()
    """Its draws' shares of independent ones, if it is correlated."""

    def at(self, points: Floats, is_whole: bool = False) -> Values:
        """A field is its truncated series, unless it `is_whole`."""
        law = self.law
        if not is_random(law):
            return lambda draws: np.full((len(draws), 1), mean_of(law))
        if not self.expansion:
            return lambda draws: from_normal(law, draws[:, self.columns])
        field, variance = self.expansion.field_at(points)
        if not is_whole:
            return lambda draws: from_normal(law, field(draws[:, self.columns]), variance)
        waves, blend = ShortWaves(self.expansion, points), self.blend or ((self.columns, 1.0),)

        def whole(draws: Floats) -> Floats:
            rest = sum(share * waves.of(draws[:, columns]) for columns, share in blend)
            return from_normal(law, field(draws[:, self.columns]) + rest)

        return whole


def random_inputs(job: Job, files: Files, bounds: Floats) -> dict[str, Input]:
    """Each input by its dotted key. No two share a draw."""
    inputs, width, laws = {}, 0, with_tables(job.quantities(), files.contents)
    for key, law in laws.items():
        expansion, terms = None, 0
        if is_random(law):
            terms = 1
            if law.correlation_length is not None:
                lengths = np.broadcast_to(law.correlation_length, bounds.shape[1]).tolist()
                expansion = expand(bounds, lengths, law.energy, law.max_terms)
                terms = len(expansion.eigenvalues)
        inputs[key] = Input(law, slice(width, width + terms), expansion)
        width += terms
    keys, matrix = normal_correlations(laws, job.correlation)
    sizes, axes = np.linalg.eigh(matrix)
    for key, row in zip(keys, axes * np.sqrt(sizes.clip(min=0)) @ axes.T, strict=True):
        shares = ((inputs[other].columns, float(x)) for other, x in zip(keys, row, strict=True))
        inputs[key] = replace(inputs[key], blend=tuple(x for x in shares if abs(x[1]) > 1e-7))
    return inputs
