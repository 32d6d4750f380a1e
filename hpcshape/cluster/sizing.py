"""The memory that a campaign's runs need, and how many of them fit on this machine."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from hpcshape.cluster.sweep_file import MAX_ENTRIES, Cluster
from hpcshape.errors import print_warning
from hpcshape.job.memory_limit import MEBIBYTE, gigabytes, local_limits
from hpcshape.physics.problem import Problem
from hpcshape.runner.layout_plan import plan_layout

_DASK_WORKER = 200 * MEBIBYTE


@dataclass(frozen=True)
class RunMemory:
    """In bytes."""

    total: float
    """The estimate for all ranks together."""
    request: float
    """To ask for each rank. Any may be alone on the node that also holds Dask's worker."""

    @classmethod
    def of(cls, problem: Problem, ranks: int) -> "RunMemory":
        plan = plan_layout(problem, ranks)
        return cls(float(plan.peaks.sum()), plan.request + _DASK_WORKER)

    @classmethod
    def largest(cls, runs: Sequence["RunMemory"]) -> "RunMemory":
        """Any worker may get any run."""
        return cls(max(run.total for run in runs), max(run.request for run in runs))


def local_workers(settings: Cluster, memory: RunMemory) -> int:
    """Each run checks only that it fits alone, so their sum is checked here."""
    shared = (limit for limit in local_limits() if not limit.is_per_rank)
    limit = min(shared, key=lambda each: each.size, default=None)
    fitting = max(int(limit.size // memory.total), 1) if limit else MAX_ENTRIES
    if settings.workers is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
        return min(max(cores // settings.ranks, 1), fitting)
    if limit and settings.workers > fitting:
        print_warning(
            f"{settings.workers} runs at a time need about "
            f"{gigabytes(settings.workers * memory.total)}, and {limit.source} allows "
            f"{gigabytes(limit.size)}; use --workers {fitting}"
        )
    return settings.workers
