"""Chooses how a job's ranks are grouped, so that it is fast and fits in memory. Needs no MPI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.memory import Workload, largest_fitting, peak_memory, tightest
from hpcshape.job.memory_limit import MEBIBYTE, OVERRIDE, Limits, gigabytes
from hpcshape.job.sample_sizes import (
    FIRST_PART_SAMPLES,
    LARGEST_PART_SHARE,
    SCORE_CONTROL_SAMPLES,
    has_cheap_samples,
    solved_count,
)
from hpcshape.optimize.state import State
from hpcshape.parallel.layout import (
    check_ranks_per_sample,
    choose_ranks_per_sample,
    possible_group_sizes,
)
from hpcshape.physics.problem import Problem

MARGIN = 1.3
"""A request for memory is this many times the estimate, which may be that far off."""
_HEADROOM = 1.15
"""A layout that leaves this much to spare is taken before a faster one that barely fits."""
_REQUEST_STEP = 100 * MEBIBYTE
_MEAN_LOAD_SAMPLES = 5500
"""About what `mean_load` holds at once, with its mirrored copies."""
_LIGHTEST_VOLUME = 0.3
"""What is assumed of a volume that is still to be found."""
_UNKNOWNS_TIMES_TOLERANCE = 400
"""What adaptation has led to in 2D, where the error falls as one over the unknowns."""


@dataclass(frozen=True)
class LayoutPlan:
    ranks: int
    ranks_per_sample: int
    work: Workload
    """With the mesh as large as adaptation is expected to make it."""
    limits: Limits
    reason: str = ""
    """Why this is not the layout that speed alone would give."""

    @property
    def groups(self) -> int:
        return self.ranks // self.ranks_per_sample

    @property
    def peaks(self) -> Floats:
        """The estimated bytes of each rank."""
        return peak_memory(self.work, self.ranks, self.ranks_per_sample)

    @property
    def usage(self) -> float:
        """The share that it takes of the tightest limit."""
        return tightest(self.peaks, self.limits)[0] if self.limits else 0.0

    @property
    def is_roomy(self) -> bool:
        return self.usage * _HEADROOM <= 1

    @property
    def request(self) -> int:
        """The bytes to ask a scheduler for, for each rank. The largest may be alone on its node."""
        return ceil(MARGIN * self.peaks.max() / _REQUEST_STEP) * _REQUEST_STEP

    @property
    def shortfall(self) -> str:
        """What it needs of the tightest limit, and what that allows."""
        limit = tightest(self.peaks, self.limits)[1]
        needed, count = self.peaks[list(limit.ranks)].sum(), len(limit.ranks)
        where = f" on {limit.host}" if count < self.ranks else ""
        return (
            f"about {gigabytes(needed)} for {count} rank{'s' * (count > 1)}{where}, "
            f"and {limit.source} allows {gigabytes(limit.size)}"
        )


def plan_layout(
    problem: Problem,
    ranks: int,
    limits: Limits = (),
    asked: int | None = None,
    earlier: int | None = None,
    work: Workload | None = None,
) -> LayoutPlan:
    """Raises an `InputError` if the job does not fit even before its mesh grows any further.

    `asked` and `earlier` are ranks for each sample: the user's, and those with which the run began.
    The latter stay while they fit, since only the same layout repeats the same bits.
    """
    mesh, work = problem.mesh, work or workload_of(problem)
    if asked is not None:
        check_ranks_per_sample(asked, ranks, len(mesh.cells))
    fastest = choose_ranks_per_sample(
        ranks, mesh.unknowns, mesh.dimension, matrices_of(problem, ranks)
    )
    sizes = possible_group_sizes(ranks, len(mesh.cells))
    sizes.sort(key=lambda size: (size < fastest, abs(size - fastest)))
    present = {size: LayoutPlan(ranks, size, work, limits) for size in sizes}
    grown = replace(work, refined_unknowns=max(work.refined_unknowns, expected_unknowns(problem)))
    fitting = [replace(plan, work=grown) for plan in present.values() if plan.usage <= 1]
    by_size = {plan.ranks_per_sample: plan for plan in fitting}
    if not fitting:
        raise InputError(_refusal(present, asked, grown))
    roomy = (plan for plan in fitting if plan.is_roomy)
    tight = (plan for plan in fitting if plan.usage <= 1)
    best = next(roomy, None) or next(tight, None) or min(fitting, key=lambda plan: plan.usage)
    if asked is not None:
        if asked not in by_size:
            raise InputError(
                f"--ranks-per-sample {asked} needs {present[asked].shortfall}. "
                f"--ranks-per-sample {best.ranks_per_sample} would fit. {OVERRIDE}"
            )
        return by_size[asked]
    if earlier in by_size:
        reason = "The run keeps the layout that it had."
        return replace(by_size[earlier], reason=reason * (earlier != fastest))
    if earlier in present:
        reason = (
            f"The run's earlier layout needs {present[earlier].shortfall}. "
            "On this one its results will differ by rounding."
        )
        return replace(best, reason=reason)
    if best.ranks_per_sample != sizes[0]:
        first = replace(present[sizes[0]], work=grown)
        reason = f"This layout saves memory: {first.groups} x {sizes[0]} needs {first.shortfall}."
        return replace(best, reason=reason)
    return best


def matrices_of(problem: Problem, groups: int) -> int:
    """Those that the first iteration solves."""
    job = problem.job
    count = solved_count(job, job.sampling.size or 1)
    return count + -count % groups * (job.sampling.fill_groups and not has_cheap_samples(job))


def plan_evaluation(
    problems: Sequence[Problem], ranks: int, limits: Limits, asked: int | None
) -> LayoutPlan:
    """One layout for designs that are scored in turn: that of the one which needs the most."""
    problem = max(problems, key=lambda each: peak_memory(workload_of(each), 1, 1)[0])
    work = workload_of(problem)
    plan = plan_layout(problem, ranks, limits, asked, work=work)
    for each in problems:
        check_ranks_per_sample(plan.ranks_per_sample, ranks, len(each.mesh.cells))
    return plan


def workload_of(problem: Problem, state: State | None = None) -> Workload:
    """With a state, on the mesh that its run has reached."""
    job, mesh = problem.job, problem.mesh
    reached = int(state.history["dofs"][-1]) if state and state.iteration else 0
    volume = job.design.volume or _LIGHTEST_VOLUME
    work = Workload(mesh.dimension, mesh.unknowns, reached, volume, job.solver)
    work = replace(work, checks_part=bool(job.limit), is_shaped=job.limits_stress)
    sampling, width = job.sampling, problem.sampler.width
    final = sampling.final_size or 1
    most = max((sampling.max_size if sampling.mode == "adaptive" else sampling.size) or 1, final)
    has_control = sampling.method == "sobol" and not job.only_scales
    means = SCORE_CONTROL_SAMPLES if has_control else _MEAN_LOAD_SAMPLES
    work = replace(work, draws=most * width, mean_draws=means * width)
    if has_cheap_samples(job):
        return work
    of_part = max(min(FIRST_PART_SAMPLES, final), int(final * LARGEST_PART_SHARE))
    return replace(
        work,
        solves=2**31 if sampling.fill_groups else most,
        estimates=job.mesh.samples,
        part_solves=of_part + final * bool(job.limit),
    )


def expected_unknowns(problem: Problem) -> int:
    """How large adaptation will make the mesh. In 3D it seldom ends before `max_unknowns`."""
    control, mesh = problem.job.mesh, problem.mesh
    if not control.adapt:
        return mesh.unknowns
    wanted = _UNKNOWNS_TIMES_TOLERANCE / control.tolerance if mesh.dimension == 2 else inf
    halvings = min(mesh.spacing / control.min_size, 1e6) if control.min_size else 16
    finest = mesh.unknowns * halvings**mesh.dimension
    expected = min(max(wanted, 1.5 * mesh.unknowns), finest, control.max_unknowns)
    return max(round(expected), mesh.unknowns)


def _refusal(plans: dict[int, LayoutPlan], asked: int | None, grown: Workload) -> str:
    least = min(plans.values(), key=lambda plan: plan.usage)
    work, ranks, limits = least.work, least.ranks, least.limits
    shown = plans[asked] if asked else least
    request = replace(shown, work=grown).request
    ways = [f"{request // MEBIBYTE}M for each rank (sbatch --mem-per-cpu)"]
    if fewer := _fewer_ranks(least, max(plans)):
        ways.append(f"{fewer} rank{'s' * (fewer > 1)} in the same memory")
    if unknowns := largest_fitting(work, ranks, [asked] if asked else list(plans), limits):
        ways.append(f"a mesh of about {unknowns:,} unknowns")
    lean = replace(work, draws=0, mean_draws=0)
    if replace(shown, work=lean).usage <= 1:
        ways.append("fewer samples or random variables (sampling.final_size, max_terms)")
    return (
        f"{max(work.unknowns, work.refined_unknowns):,} unknowns do not fit in memory with any "
        f"layout. As {shown.groups} x {shown.ranks_per_sample} (groups x ranks in each) they need "
        f"{shown.shortfall}. It would fit with {', or with '.join(ways)}. {OVERRIDE}"
    )


def _fewer_ranks(plan: LayoutPlan, largest_group: int) -> int:
    """Each rank holds the libraries, so on one node fewer may fit where many do not."""
    if any(each.is_per_rank or len(each.ranks) < plan.ranks for each in plan.limits):
        return 0
    size, ranks = min(each.size for each in plan.limits), plan.ranks
    while ranks := ranks - 1 - ranks // 64:
        if any(
            peak_memory(plan.work, ranks, n).sum() <= size for n in (1, ranks) if n <= largest_group
        ):
            return ranks
    return 0
