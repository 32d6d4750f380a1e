"""The stop rule."""

import numpy as np

from hpcshape.job.schema import Job
from hpcshape.optimize.state import History, length_of

_WINDOW = 10
_VOLUME_TOLERANCE = {"exact": 1e-6, "penalty": 5e-3}


def outcome(job: Job, history: History) -> str | None:
    """Why the optimisation is over, or None while it is not."""
    if _has_converged(job, history):
        return "converged"
    return "max_iterations" if length_of(history) >= job.optimizer.max_iterations else None


def _has_converged(job: Job, history: History) -> bool:
    if job.optimizer.tolerance == 0 or length_of(history) <= _WINDOW:
        return False
    # Each change compares two shapes on the same samples, so sampling noise mostly cancels.
    moved = np.abs(np.cumsum(history["change"][: -_WINDOW - 1 : -1])).max()
    missed = np.abs(history["volume"][-_WINDOW:] - job.design.volume).max()
    return bool(
        moved <= job.optimizer.tolerance and missed <= _VOLUME_TOLERANCE[job.design.volume_control]
    )
