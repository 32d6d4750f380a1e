"""How many ranks share each sample."""

from math import ceil, isqrt, log2

from hpcshape.errors import InputError

_SHARED_COST = {2: 1.6, 3: 1.45}
"""By dimension, the work on a shared mesh over one rank's. In 2D one rank has a faster solver."""
_DOUBLING_COST = {2: 6000, 3: 7000}
"""In unknowns, what each doubling of the ranks adds in messages and in work that is not divided."""
_BESIDE_SAMPLES = 3
"""An iteration's step and its mean material cost as much as this many samples."""
_WORTHWHILE = 0.9
"""A larger group must cut the time to this share."""

_CELLS_PER_RANK = 4


def relative_time(group: int, unknowns: int, dimension: int) -> float:
    """Of an iteration on a shared mesh, against one rank's. It is a model."""
    if group == 1:
        return 1.0
    return _SHARED_COST[dimension] * (
        1 / group + _DOUBLING_COST[dimension] * log2(group) / unknowns
    )


def speed_up(ranks: int, group: int, unknowns: int, dimension: int, matrices: int) -> float:
    """The model's, of so many ranks in groups of that size over one rank."""
    rounds = ceil(matrices / (ranks // group))
    shared = relative_time(group, unknowns, dimension)
    return (matrices + _BESIDE_SAMPLES) / (rounds + _BESIDE_SAMPLES) / shared


def choose_ranks_per_sample(ranks: int, unknowns: int, dimension: int, matrices: int) -> int:
    gains = {n: speed_up(ranks, n, unknowns, dimension, matrices) for n in _divisors(ranks)}
    return min(size for size, gain in gains.items() if gain >= _WORTHWHILE * max(gains.values()))


def most_useful_ranks(unknowns: int, dimension: int) -> int:
    """More ranks than these on one mesh solve it little faster."""
    return choose_ranks_per_sample(2**12, unknowns, dimension, 1)


def possible_group_sizes(ranks: int, cells: int) -> list[int]:
    return [each for each in _divisors(ranks) if each == 1 or each * _CELLS_PER_RANK <= cells]


def check_ranks_per_sample(size: int, ranks: int, cells: int) -> None:
    fitting = possible_group_sizes(ranks, cells)
    if size not in fitting:
        cause = (
            f"the mesh has too few cells ({cells}) for that"
            if size in _divisors(ranks)
            else f"it must divide the number of ranks, which is {ranks}"
        )
        raise InputError(
            f"--ranks-per-sample {size}: {cause}; use one of {', '.join(map(str, fitting))}"
        )


def _divisors(number: int) -> list[int]:
    small = [each for each in range(1, isqrt(number) + 1) if number % each == 0]
    return sorted({*small, *(number // each for each in small)})
