"""The mean load of each case."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.physics.loading import Loading
from hpcshape.physics.problem import Problem

_MOST_SAMPLES, _LEAST_SAMPLES, _MOST_VALUES = 4096, 32, 2_000_000


def mean_load_sets(problem: Problem, loading: Loading) -> Floats:
    """A load set for each case: every force at its mean size, along its central direction.

    The mean of the force's vectors would be shorter, the more so the wider their spread. A load
    table gives the mean of its rows.
    """
    fitting = _MOST_VALUES // (sum(loading.widths) * len(loading.cases))
    draws = problem.sampler.for_score(min(max(fitting, _LEAST_SAMPLES), _MOST_SAMPLES))
    for key, each in problem.inputs.items():
        if key.split(".")[2:3] in (["angle"], ["tilt"]) and not key.startswith("table."):
            draws[:, each.columns] = 0
    # Mirrored draws make the mean of a symmetric distribution exact.
    return loading.load_sets_of_mean(np.r_[draws, -draws])
