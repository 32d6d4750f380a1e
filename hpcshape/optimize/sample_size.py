"""How many samples an iteration draws."""

from hpcshape.job.sample_sizes import default_sizes, has_cheap_samples
from hpcshape.job.settings import Sampling
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.statistics import next_sample_size

_CHEAP_RELAXED_SAMPLES = 256


def relaxed_size(problem: Problem, size: int, groups: int) -> int:
    job = problem.job
    if job.sampling.mode == "adaptive":
        # The topology is decided here, and there are no tests yet to catch too few samples.
        size = max(size, min(default_sizes(job)[0], job.sampling.max_size or size))
    if job.limit and has_cheap_samples(job):
        # Each sample's peak has to be sought in every cell, and a layout needs only a wide tail.
        size = min(size, _CHEAP_RELAXED_SAMPLES)
    if job.objective.risk != "mean":
        # A sample's weight is known only after all are solved, so each one's field is kept.
        size = min(size, default_sizes(job)[1])
    return filled(problem, size, groups)


def tested_size(sampling: Sampling, size: int, ratios: tuple[float, float]) -> int:
    """The next size, after the inner-product and the orthogonality test."""
    if sampling.mode != "adaptive":
        return size
    return next_sample_size(size, max(ratios), sampling.max_size or size)


def filled(problem: Problem, size: int, groups: int) -> int:
    """The sample size that leaves no group idle, if the job lets it depend on the ranks."""
    is_wanted = problem.job.sampling.fill_groups and not problem.is_certain
    return size + -size % groups if is_wanted else size
