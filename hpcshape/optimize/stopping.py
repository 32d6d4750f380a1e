"""The stop rule."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.schema import Job
from hpcshape.optimize.state import History, LimitState, State

_WINDOW = 10
"""In iterations. `optimizer.tolerance` is the gain over so many that is worth having."""
_VOLUME_TOLERANCE = {"exact": 1e-6, "penalty": 5e-3}
_CHECKS, _CHECK_GAIN = 6, 6
"""A part has stopped gaining if so many checks gain under so many tolerances."""
_FINISH_GAIN = 20, 0.01
"""The same under a stress limit, up to that share, since the finish gains the rest far sooner."""
SHAPEABLE = 1.5
"""The finish mends only notches, so the search's averaged stress must be under this utilisation."""
_STATIONARY = 0.4
"""The residual of the first-order conditions under which they nearly hold."""


def outcome(job: Job, state: State) -> str | None:
    """Why the level-set stage is over, or None while it is not."""
    own = state.search
    if own and own.iterate and job.optimizer.tolerance:
        first = max(own.counts_from, own.thickness_from)
        history = {name: values[first:] for name, values in state.history.items()}
        if len(history["change"]) > _WINDOW and _has_stopped_gaining(job, history, state.limits):
            is_sound = own.iterate.residual <= _STATIONARY and has_volume(
                job, history["volume"][-1]
            )
            return "converged" if is_sound else "stalled"
    return "max_iterations" if state.iteration >= job.optimizer.max_iterations else None


def residual_of(state: State) -> float | None:
    """That of the last stage which has moved the surface by its derivatives."""
    if state.finish and state.finish.shaping and state.finish.shaping.residual is not None:
        return state.finish.shaping.residual
    return last.residual if (last := state.search and state.search.iterate) else None


def final_ending(state: State) -> str:
    """The finish mends the notches at which a search stalls, so its own residual counts."""
    shaping = state.finish and state.finish.shaping
    if state.ending not in ("converged", "stalled") or not shaping or shaping.residual is None:
        return state.ending
    return "converged" if shaping.residual <= _STATIONARY else "stalled"


def has_volume(job: Job, volume: float) -> bool:
    missed = abs(volume - (job.fixed_volume or volume))
    return missed <= _VOLUME_TOLERANCE[job.design.volume_control]


def _has_stopped_gaining(job: Job, history: History, limits: LimitState | None) -> bool:
    tolerance, volumes = job.optimizer.tolerance, history["volume"]
    # Each change compares two shapes on the same samples, so sampling noise mostly cancels.
    merits = np.cumsum(history["change"])
    is_still = np.ptp(merits[-_WINDOW - 1 :]) <= tolerance
    if not limits:
        arrived = 1 + max(
            np.flatnonzero([not has_volume(job, each) for each in volumes]), default=-1
        )
        if len(volumes) - arrived > _WINDOW:
            # Redistancing can undo what the steps gain, over and over.
            return bool(is_still) or _gain(merits[arrived:], 3 * _WINDOW // 2) <= 1.5 * tolerance
        misses = np.abs(volumes - job.fixed_volume)
        return max(_gain(misses, 4 * _WINDOW), _gain(merits, 4 * _WINDOW)) <= tolerance
    before_finish = min(_FINISH_GAIN[0] * tolerance, _FINISH_GAIN[1]) * job.limits_stress
    tolerance = max(_CHECK_GAIN * tolerance, before_finish)
    has_settled = _gain(np.log(limits.equivalents), _CHECKS) <= tolerance
    if job.limits_stress and has_settled and limits.nearest and limits.nearest.excess < SHAPEABLE:
        return True  # More material everywhere is a dear way to mend a notch.
    if not limits.best or limits.best.excess > 1:
        # Until a part has passed, coming nearer to the limits is what counts. A model
        # that has met them shows that they are within reach.
        logs = np.log(history["utilisation"].clip(min=1))
        return bool(logs.min() > 0) and _gain(logs, _CHECKS * _WINDOW) <= tolerance
    is_still &= np.ptp(np.log(volumes[-_WINDOW - 1 :])) <= _CHECK_GAIN * job.optimizer.tolerance / 2
    is_still &= history["utilisation"][-1] <= 1
    return bool(is_still) or has_settled


def _gain(values: Floats, window: int) -> float:
    """By how much the lowest of the last values lies under all before them."""
    if len(values) <= window:
        return np.inf
    earlier, recent = values[:-window].min(), values[-window:].min()
    return float(earlier - recent) if recent < earlier else 0.0
