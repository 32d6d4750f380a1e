"""A plan of the layout, as `check`, `submit` and a run print it."""

from dataclasses import replace

from hpcshape.job.memory_limit import gigabytes
from hpcshape.job.sample_sizes import has_cheap_samples, solved_count
from hpcshape.parallel.layout import most_useful_ranks, speed_up
from hpcshape.physics.problem import Problem
from hpcshape.runner.layout_plan import LayoutPlan, matrices_of


def layout_phrase(plan: LayoutPlan) -> str:
    return (
        f"ranks: {plan.ranks}, as {plan.groups} x {plan.ranks_per_sample} (groups x ranks in each)"
    )


def plan_lines(problem: Problem, plan: LayoutPlan, samples: int | None = None) -> list[str]:
    """`samples` is the size that a run has reached."""
    work = _work_line(problem, plan, samples or problem.job.sampling.size or 1)
    return [line for line in (plan.reason, work, _memory_line(plan)) if line]


def gain_lines(problem: Problem, plan: LayoutPlan) -> list[str]:
    """What these ranks gain in the search, and how many the job can use."""
    mesh, matrices = problem.mesh, matrices_of(problem, plan.groups)
    useful = most_useful_ranks(mesh.unknowns, mesh.dimension)

    def gain(ranks: int, group: int) -> str:
        return (
            f"{speed_up(ranks, group, mesh.unknowns, mesh.dimension, matrices):.1f} times as fast"
        )

    lines = []
    if plan.ranks > 1:
        found = gain(plan.ranks, plan.ranks_per_sample)
        lines.append(f"By a model, {plan.ranks} ranks search {found} as one.")
    if (most := matrices * useful) > plan.ranks:
        lines.append(
            f"It can use {most} ranks, which by a model search {gain(most, useful)} as one."
        )
    return lines


def growth_lines(problem: Problem, plan: LayoutPlan) -> list[str]:
    """The most that an adaptive mesh can come to need."""
    most = problem.job.mesh.max_unknowns
    if not problem.job.mesh.adapt or most <= plan.work.refined_unknowns:
        return []
    peaks = replace(plan, work=replace(plan.work, refined_unknowns=most)).peaks
    return [f"At mesh.max_unknowns = {most:,} it would be {gigabytes(peaks.max())} on a rank."]


def memory_warnings(plan: LayoutPlan) -> list[str]:
    if plan.usage <= 1:
        return []
    return [
        f"memory may run out as the mesh adapts: {plan.work.refined_unknowns:,} unknowns need "
        f"{plan.shortfall}; give the job more memory, or lower mesh.max_unknowns"
    ]


def _work_line(problem: Problem, plan: LayoutPlan, samples: int) -> str:
    sampling, size = problem.job.sampling, plan.ranks_per_sample
    is_cheap, solved = has_cheap_samples(problem.job), solved_count(problem.job, samples)
    busy = plan.groups if sampling.fill_groups and not is_cheap else min(solved, plan.groups)
    if busy == plan.groups:
        return f"All {plan.ranks} ranks have work." if plan.ranks > 1 else ""
    head = (
        f"Only {busy * size} of the {plan.ranks} ranks {'have' if busy * size > 1 else 'has'} work"
    )
    suited = busy * max(size, most_useful_ranks(problem.mesh.unknowns, problem.mesh.dimension))
    advice = f"{suited} rank{'s' * (suited > 1)} would suit this job"
    if is_cheap:
        return f"{head}, since one matrix serves all samples; {advice}."
    most = sampling.max_size or samples
    growth = f", which may grow to {most}" if sampling.mode == "adaptive" and most > samples else ""
    share = f", and only {solved} are near enough to the tail to be solved" * (solved < samples)
    return (
        f"{head}, since the sample size is {samples}{growth}{share}; {advice}, "
        "or set sampling.fill_groups = true."
    )


def _memory_line(plan: LayoutPlan) -> str:
    peaks, work = plan.peaks, plan.work
    low, high, total = (gigabytes(each) for each in (peaks.min(), peaks.max(), peaks.sum()))
    each = high if low == high else f"{low} to {high}"
    amount = f"{each} on each rank, and {total} in all" if plan.ranks > 1 else high
    grows = work.refined_unknowns > work.unknowns
    growth = f", with the mesh adapted to {work.refined_unknowns:,} unknowns" if grows else ""
    return f"It needs about {amount}{growth}."
