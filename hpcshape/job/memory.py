"""An estimate of the peak resident memory of each rank.

Every rank holds the libraries and the whole mesh. The ranks of a group with work also share its
solvers. Those of the model and those of the part never exist together, so the larger ones count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.memory_costs import COSTS
from hpcshape.job.memory_limit import OVERRIDE, Limits, MemoryLimit, gigabytes, local_limits
from hpcshape.job.settings import MOST_FACTORED, Solver

_FILL_EXPONENT = {2: 1.1, 3: 4 / 3}
"""A Cholesky factor of n unknowns has about n log n entries in 2D, and n^(4/3) in 3D."""
_SHAPING = {2: (3.0, 5_000), 3: (5.0, 7_500)}
"""By dimension, how the finish's mesh grows and its bytes for each unknown, as on the examples."""
_BYTES_PER_DRAW, _BYTES_WHILE_DRAWING = 16, 24
"""A double and its copy. Sobol points also have their digits, twice."""


@dataclass(frozen=True)
class Costs:
    """The estimate's coefficients for one dimension: bytes for each unknown, unless stated."""

    libraries: float
    """Bytes on every rank."""
    kernels: float
    """Further bytes on a rank that solves."""
    mesh: float
    """On every rank."""
    root: float
    """On the first rank, which moves the shape and meshes the part."""
    unshared: float
    """On every rank that solves."""
    linear: float
    """The linear elements' matrices. A group shares these and the rest."""
    estimator: float
    """The quadratic elements' matrices of the error estimate."""
    part: float
    """For each of the part's own unknowns."""
    factor: float
    """For each entry of a Cholesky factor, as `_FILL_EXPONENT` counts them."""
    overlap: float
    """How many times as much a group of several ranks needs as one rank alone."""


@dataclass(frozen=True)
class Workload:
    """What a job's memory depends on. Group g takes part in a task if g is below its count."""

    dimension: int
    unknowns: int
    """Of the design's mesh."""
    refined_unknowns: int = 0
    """Of the mesh of the solves, where adaptation has made that the larger."""
    volume: float = 0.0
    solver: Solver = Solver()  # noqa: RUF009 - a table of a job is frozen
    solves: int = 1
    estimates: int = 1
    part_solves: int = 1
    draws: int = 0
    """The random numbers of the largest sample, which every rank holds."""
    mean_draws: int = 0
    """Those from which the first group takes means: of the loads, or of the control variate."""
    checks_part: bool = False
    """Whether the part is solved while the model's solvers exist."""
    is_shaped: bool = False
    """Whether the finish refines the part's mesh for a stress limit."""

    def scaled_to(self, unknowns: int) -> "Workload":
        return replace(self, unknowns=unknowns, refined_unknowns=0)


def peak_memory(work: Workload, ranks: int, group_size: int, costs: Costs | None = None) -> Floats:
    """The bytes of each rank, where consecutive ones form groups of `group_size`."""
    costs = costs or Costs(**COSTS[work.dimension])
    rank, unknowns = np.arange(ranks), max(work.unknowns, work.refined_unknowns)
    group = rank // group_size
    # Once the void is left out, the rest may be small enough to be factored.
    fill = _fill(work, unknowns) or _fill(work, work.volume * unknowns)
    model = costs.linear * unknowns + costs.factor * fill
    estimated = work.volume * unknowns  # The last estimate covers only the material.
    if unknowns > work.unknowns:
        # One that refines the mesh covers all of it, and the design's own model is kept as well.
        estimated = unknowns
        model += costs.linear * work.unknowns + costs.factor * _fill(work, work.unknowns)
    estimator = costs.estimator * estimated * (group < work.estimates)
    quadratic = 2**work.dimension * work.volume * work.unknowns
    part_fill = _fill(work, quadratic) or _fill(work, work.volume * work.unknowns)
    part = (costs.part * quadratic + costs.factor * part_fill) * (group < work.part_solves)
    share = costs.overlap / group_size if group_size > 1 else 1
    means = _BYTES_WHILE_DRAWING * work.mean_draws * (group == 0)
    part = part + model * work.checks_part
    part = np.maximum(part, _shaping(work, quadratic) * (group == 0))
    stages = np.maximum(share * model + np.maximum(share * estimator, means), share * part)
    solvers = costs.kernels + costs.unshared * unknowns + stages
    arrays = costs.mesh * unknowns + costs.root * work.unknowns * (rank == 0)
    return costs.libraries + arrays + _BYTES_PER_DRAW * work.draws + solvers * (group < work.solves)


def check_mesh_size(unknowns: int, dimension: int, limits: Limits) -> None:
    """Before a mesh is built, refuses one that no job could use within the limits of a run.

    Without `limits` there is no run yet, and this process only has to hold the mesh. The libraries
    are left out here, so that a limit which no mesh would meet is not blamed on this one.
    """
    costs = replace(Costs(**COSTS[dimension]), libraries=0, kernels=0)
    ranks = 1 + max((max(limit.ranks) for limit in limits), default=0)
    lightest = Workload(dimension, unknowns, solver=Solver(method="multigrid"), solves=bool(limits))
    peaks = peak_memory(lightest, ranks, ranks, costs)
    for limit in limits or local_limits():
        if (needed := peaks[list(limit.ranks)].sum()) > limit.size:
            typical = Workload(dimension, unknowns, volume=0.5)
            fitting = largest_fitting(typical, ranks, [1, ranks], [limit])
            advice = f"About {fitting:,} unknowns would fit" if fitting else "Use fewer cells"
            raise InputError(
                f"{unknowns:,} unknowns need at least {gigabytes(needed)}, and {limit.source} "
                f"allows {gigabytes(limit.size)}. {advice}; more need more memory. {OVERRIDE}"
            )


def tightest(peaks: Floats, limits: Limits) -> tuple[float, MemoryLimit]:
    """The largest share of a limit that its ranks take, and that limit."""
    shares = [peaks[list(limit.ranks)].sum() / max(limit.size, 1) for limit in limits]
    return float(max(shares)), limits[int(np.argmax(shares))]


def largest_fitting(work: Workload, ranks: int, group_sizes: Sequence[int], limits: Limits) -> int:
    """The most unknowns, to two digits, that fit with one of the group sizes. 0 if none do."""
    # Not a bisection, since a smaller mesh can need more once it is factored.
    unknowns = work.unknowns
    while (unknowns := int(float(f"{0.93 * unknowns:.2g}"))) >= 100:
        smaller = work.scaled_to(unknowns)
        if any(tightest(peak_memory(smaller, ranks, n), limits)[0] <= 1 for n in group_sizes):
            return unknowns
    return 0


def _shaping(work: Workload, quadratic: float) -> float:
    """The bytes of the finish, for a part that has so many unknowns before it is refined."""
    growth, each = _SHAPING[work.dimension]
    most = max(MOST_FACTORED, 2 * quadratic) if work.dimension == 3 else np.inf
    return float(work.is_shaped * each * min(growth * quadratic, most))


def _fill(work: Workload, unknowns: float) -> float:
    is_factored = work.solver.chosen_for(round(unknowns), work.dimension).method == "direct"
    return float(unknowns ** _FILL_EXPONENT[work.dimension]) if is_factored else 0.0
