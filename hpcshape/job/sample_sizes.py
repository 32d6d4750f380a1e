"""What a job's samples cost, and how many it takes by default."""

from math import ceil, log2

from hpcshape.job.schema import Job
from hpcshape.job.settings import Objective, Sampling
from hpcshape.job.values import is_random

SCORE_CONTROL_SAMPLES = 2**15
"""From these the final score's control variate takes its mean."""
FIRST_PART_SAMPLES, LARGEST_PART_SHARE = 16, 1 / 8
"""Of the model's samples. The part is dearer to solve, and is only a check."""
_SIZE_WITH_CONTROL, _TAIL_WITH_CONTROL = 4, 64
_CONTROL_SIZES, _CONTROL_TAIL = (2048, 32768), 400
_MOST_CONTROLLED_LEVEL = 0.999
"""Above it, the tail of the control variate's own samples would be nearly empty."""
_SPARE_SOLVES = 4
_MOST_FOR_PROOF = 4096


def has_cheap_samples(job: Job) -> bool:
    """Whether a few solves serve any number of samples."""
    return job.only_scales and not has_force_fields(job)


def has_force_fields(job: Job) -> bool:
    loads = [load for load in job.load if not load.box or load.box[0] != load.box[1]]
    return any(force.varies_in_space for force in [*job.body_force, *loads])


def has_control_variate(job: Job) -> bool:
    """Whether the optimiser takes the mean material as one. A limit's peak has no cheap one.

    Nor has an objective of the user's own, since the guess is at the compliance and its tail.
    """
    has_basis = not any(force.varies_in_space for force in job.body_force)
    is_wanted = job.sampling.control_variate and not job.limit and not job.objective.is_own
    has_tail = job.objective.risk != "cvar" or job.objective.level <= _MOST_CONTROLLED_LEVEL
    # The guess takes the energy to grow with the material's softness alone.
    is_plain = not (job.imposes_motion or job.analysis.inertia_relief or job.manufacture.moving)
    is_plain &= not any(each.stiffness for each in job.support)
    return is_wanted and has_basis and has_tail and is_plain and not job.only_scales


def control_size(objective: Objective) -> int:
    """The number of samples from which the control variate takes its own risk."""
    least, most = _CONTROL_SIZES
    return min(max(least, _size_for_tail(objective, _CONTROL_TAIL)), most)


def solved_count(job: Job, size: int) -> int:
    """How many of the samples get a matrix. Under CVaR the control variate rules out the most."""
    if has_cheap_samples(job):
        return 1
    if job.objective.risk != "cvar" or not has_control_variate(job):
        return size
    return min(round(2 * (1 - job.objective.level) * size) + _SPARE_SOLVES, size)


def default_sizes(job: Job) -> tuple[int, int, int]:
    """The first, the largest and the final number of samples, without a control variate."""
    if not any(map(is_random, job.quantities().values())):
        return 1, 1, 1
    sizes = (1024, 4096, 65536) if has_cheap_samples(job) else (16, 64, 512)
    least = _size_for_tail(job.objective, 4)
    # Where importance sampling gains nothing, a proof takes about 4 / (1 - P) samples.
    rarest = max(1 - max((each.probability for each in job.limit), default=0), 4 / _MOST_FOR_PROOF)
    for_proof = 2 ** ceil(log2(4 / rarest))
    return max(sizes[0], least), max(sizes[1], 4 * least), max(sizes[2], 16 * least, for_proof)


def with_sizes(job: Job) -> Sampling:
    """The job's table, with the default for each size that it does not state."""
    given, objective = job.sampling, job.objective
    size, max_size, final_size = (max(each, 2) for each in default_sizes(job))
    # A field of forces may be too wide for a load basis, and all the samples are then solved.
    if has_control_variate(job) and objective.risk == "cvar" and not has_force_fields(job):
        max_size = control_size(objective)
        size = min(_size_for_tail(objective, _TAIL_WITH_CONTROL), max_size // 4)
    elif has_control_variate(job) and given.mode == "adaptive" and objective.risk == "mean":
        size = min(size, _SIZE_WITH_CONTROL)
    size = given.size or min(size, given.max_size or size)
    sizes = {
        "size": size,
        "max_size": given.max_size or max(max_size, size),
        "final_size": given.final_size or final_size,
    }
    # Unlike a copy, this does not count the sizes among the keys that the user has stated.
    return Sampling.model_construct(given.model_fields_set, **dict(given) | sizes)


def _size_for_tail(objective: Objective, tail: int) -> int:
    """Only the samples in the tail tell CVaR's gradient anything."""
    return int(2 ** ceil(log2(tail / (1 - objective.level)))) if objective.risk == "cvar" else 1
