"""How many ranks share each sample."""

from math import isqrt

from hpcshape.errors import InputError

_UNKNOWNS_PER_RANK = {2: 100_000, 3: 50_000}
"""By dimension. With fewer, ranks that share a mesh are no faster than one rank alone."""

_LEAST_GROUP = {2: 4, 3: 2}
"""In 2D one rank has a faster solver and assembly, which two or three ranks do not make up for."""

MATERIAL_WORK = 4.0
"""A node in the material costs about this many in the void, which the solves leave out."""

_CELLS_PER_RANK = 4


def choose_ranks_per_sample(ranks: int, unknowns: int, dimension: int, matrices: int) -> int:
    """Samples are the cheaper parallelism, so only ranks that they leave idle split the mesh."""
    useful = min(ranks // matrices, most_useful_ranks(unknowns, dimension))
    return max((n for n in _divisors(ranks) if _LEAST_GROUP[dimension] <= n <= useful), default=1)


def most_useful_ranks(unknowns: int, dimension: int) -> int:
    """More ranks than these on one mesh solve it no faster."""
    useful = unknowns // _UNKNOWNS_PER_RANK[dimension]
    return useful if useful >= _LEAST_GROUP[dimension] else 1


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
