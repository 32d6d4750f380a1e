"""The samples on which the optimiser judges a part. The verification draws others."""

from hpcshape.job.sample_sizes import has_cheap_samples
from hpcshape.part.model import PartModel
from hpcshape.physics.batches import Samples
from hpcshape.uncertainty.samples import Stream

_SAMPLES, _FAILURES = 8192, 40
"""With a load basis a check has this many samples, or enough for so many to fail."""
_FINAL_FACTOR = 4
"""With the usual number, a 99% quantile is off by up to a per cent."""
_DEAR_SAMPLES = 256


def check_samples(model: PartModel, is_final: bool = False) -> Samples:
    """Collective. A random field of stiffness is taken at its mean."""
    problem, job = model.problem, model.problem.job
    rarest = 1 - max(limit.probability for limit in job.limit)
    count = max(_SAMPLES, int(_FAILURES / rarest)) if has_cheap_samples(job) else _SAMPLES
    count *= _FINAL_FACTOR if is_final and has_cheap_samples(job) and count == _SAMPLES else 1
    draws = problem.sampler.for_score(1 if problem.is_certain else count, Stream.CHECK)
    return model.samples(draws, not job.material.only_scales).at_most(_DEAR_SAMPLES)
