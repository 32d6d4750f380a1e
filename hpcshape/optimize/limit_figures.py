"""What the verified part's samples say about each limit."""

from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.schema import Job
from hpcshape.physics.problem import Problem
from hpcshape.uncertainty.statistics import share_interval


def quantile(values: Floats, probability: float) -> float:
    """The least value that this share of the samples does not exceed."""
    return float(np.quantile(values, probability, method="inverted_cdf"))


def utilisations_of(job: Job, values: Floats) -> Floats:
    """Each limit's quantile over what is allowed. `values` are by limit and sample."""
    pairs = zip(job.limit, values, strict=True)
    return np.array([quantile(row, limit.probability) / limit.allowed for limit, row in pairs])


def limit_figures(problem: Problem, values: Floats) -> list[dict[str, Any]]:
    """`values` are by limit and sample. There are no samples if a load hangs loose.

    `at` and `sizing` wait for the last sample, and `with_sizing_samples` then fills them in.
    """
    figures = []
    for limit, row in zip(problem.job.limit, values, strict=True):
        value = quantile(row, limit.probability) if row.size else None
        held, is_sampled = int((row <= limit.allowed).sum()), row.size > 1
        figures.append(
            {
                "quantity": limit.quantity,
                "value": value,
                "allowed": limit.allowed,
                "met": value is not None and value <= limit.allowed,
                "probability": None if problem.is_certain else limit.probability,
                "reached": held / row.size if is_sampled else None,
                "reached_interval": list(share_interval(held, row.size)) if is_sampled else None,
                "at": None,
                "sizing": None,
            }
        )
    return figures
