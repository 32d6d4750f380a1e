"""Measures of a random compliance, and how each sample counts in their gradients."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.settings import Objective


def influence(objective: Objective, compliances: Floats) -> Floats:
    """Weights w, of mean one, for which the risk is mean(w J) and its gradient mean(w grad J)."""
    count = len(compliances)
    if objective.risk == "mean+std" and compliances.std() > 1e-12 * compliances.mean():
        return 1 + objective.weight * (compliances - compliances.mean()) / compliances.std()
    if objective.risk == "cvar":
        tail = (1 - objective.level) * count

        ranks = np.argsort(np.argsort(-compliances, kind="stable"))
        return (tail - ranks).clip(0, 1) * count / tail
    return np.ones(count)


def risk(objective: Objective, compliances: Floats) -> float:
    return float(np.mean(influence(objective, compliances) * compliances))


def final_risk(objective: Objective, compliances: Floats, mean: float) -> float:
    """`mean` is a better estimate of the compliances' mean than their own."""
    return mean if objective.risk == "mean" else risk(objective, compliances)
