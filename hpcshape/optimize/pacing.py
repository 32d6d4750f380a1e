"""How many steps the finish makes, how long each is, and what it aims at."""

from dataclasses import replace

import numpy as np

from hpcshape.optimize.program import AIM
from hpcshape.optimize.state import Checked, Shaping
from hpcshape.physics.problem import Problem

_STEPS = {2: 40, 3: 20}
"""By dimension, the default of `optimizer.finish_iterations`."""
_FINE_SHARE = 0.1
"""So many of them, at the end, are on converged meshes."""
_TRAVEL = {2: (0.3, 0.3, 0.03), 3: (0.3, 0.3, 0.1)}
"""In cells: at the first step, half way, and at the last. A solid's meshes are noisier."""
_MOST_SETTLING, _RETREAT = 8, {2: 0.006, 3: 0.015}
"""Steps that only mend the limits. By dimension, each aims lower by the noise of a new mesh."""
_IN_REACH, _WINDOW, _LEAST_GAIN = 1.06, 3, 0.002
"""While so many steps under that utilisation gain less than this, steps are skipped."""
_SETBACK, _LEAST_TRUST = 1.02, 0.25
"""A violation that grows by this factor halves the next steps, down to that share."""
_MARGIN_GAIN, _MOST_ERROR, _MOST_MARGIN = 0.25, 1.25, 2.0
"""The margin then grows by at most half of what one step recovers."""
_MENDING = 10
"""So many steps go to the notches that the search has left, and say nothing of the meshes."""
_ON_ITS_WAY = 0.95
"""A violation that falls to this share is being mended, and is no such peak."""
SLACK = 0.75
"""A part whose notches all stay under this share of their limit needs no shaping."""


def shaping_steps(problem: Problem) -> int:
    """Without those that settle the limits. There are none unless a limit is local."""
    optimizer = problem.job.optimizer
    default = min(_STEPS[problem.mesh.dimension], optimizer.max_iterations)
    steps = default if optimizer.finish_iterations is None else optimizer.finish_iterations
    return steps * problem.job.limits_stress


def first_fine(problem: Problem) -> int:
    return int((1 - _FINE_SHARE) * shaping_steps(problem) + 1e-9)


def aim_and_travel(problem: Problem, step: int, best: Checked) -> tuple[float, float] | None:
    """The utilisation that this step aims at, and its length. None if no step is to be made."""
    steps = shaping_steps(problem)
    travel = float(
        np.exp(np.interp(step / steps, (0, 0.5, 1), np.log(_TRAVEL[problem.mesh.dimension])))
    )
    if (settling := step - steps) < 0:
        return AIM, travel
    aim = AIM - _RETREAT[problem.mesh.dimension] * settling
    return (aim, 0.0) if best.excess > 1 and settling < _MOST_SETTLING else None


def with_trust(problem: Problem, own: Shaping, found: Checked) -> Shaping:
    has_risen = found.excess > _SETBACK * max(own.utilisation, _IN_REACH)
    if has_risen and own.steps not in (0, first_fine(problem)):
        return replace(own, trust=max(own.trust / 2, _LEAST_TRUST))
    return replace(own, trust=min(1.25 * own.trust, 1))


def with_margin(problem: Problem, own: Shaping, utilisation: float) -> Shaping:
    """A solid's mesh is too coarse for its thinnest struts, so each has peaks that no step foresaw.

    By integral control the margin grows until those too stay at the aim.
    """
    if problem.mesh.dimension == 2 or own.steps < _MENDING or own.steps == first_fine(problem):
        return own
    if AIM < utilisation < _ON_ITS_WAY * own.utilisation:
        return own
    change = np.clip(utilisation / AIM, 1 / _MOST_ERROR, _MOST_ERROR) ** _MARGIN_GAIN
    return replace(own, margin=float(np.clip(own.margin * change, 1, _MOST_MARGIN)))


def hastened(problem: Problem, own: Shaping, found: Checked) -> Shaping:
    """Skips towards the last steps while those before gain nothing."""
    objectives = np.r_[own.objectives, found.objective] if found.excess < _IN_REACH else np.zeros(0)
    if len(objectives) > _WINDOW and objectives[-1] > objectives[-1 - _WINDOW] * (1 - _LEAST_GAIN):
        later = min(own.steps + shaping_steps(problem) // _WINDOW // 2, first_fine(problem))
        own = replace(own, steps=max(own.steps, later))
    return replace(own, objectives=objectives)
