"""What the history so far says of a run: its objective without the noise, and when it will end."""

import numpy as np

from hpcshape.job.schema import Job
from hpcshape.optimize.state import Stage, State

_WINDOW, _ENOUGH_SAMPLES = 20, 1000
_USUAL, _USUAL_WITH_LIMITS = 70, 100
"""The iterations that the level-set stage takes in a usual job."""
_OVERRUN = 0.3
"""A stage that is under way is expected to last at least this share longer."""


def steady_objective(state: State) -> float:
    """The mean of the last iterations' estimates, each brought up to date.

    One iteration's few samples can be 10% off. But its change from the last shape was measured on
    shared samples, which makes that far more certain.
    """
    history = state.history or state.relaxed_history
    values = history.get("objective", history["compliance"])[-_WINDOW:]
    samples, volumes = history["samples"][-_WINDOW:], history["volume"][-_WINDOW:]
    if not state.history or samples[-1] == 1:
        return float(values[-1])
    # A change is the Lagrangian's, which also holds the limits and the price of the volume.
    levels = np.cumprod(1 + history["change"][-_WINDOW:] * (not state.limits))
    is_needed = samples.sum() - samples.cumsum() < _ENOUGH_SAMPLES
    weights = samples * is_needed * np.isclose(volumes, volumes[-1], rtol=5e-3)
    return float(np.average(values * levels[-1] / levels, weights=weights))


def iterations_left(job: Job, state: State) -> int:
    """Of the level-set stage."""
    most, done = max(job.optimizer.max_iterations - state.iteration, 0), state.iteration
    if not job.optimizer.tolerance:
        return most
    usual = _USUAL_WITH_LIMITS if job.limit else _USUAL
    return min(round(max(usual - done, _OVERRUN * done)), most)


def seconds_left(job: Job, state: State) -> float:
    """Until the last iteration, at the recent pace."""
    left = iterations_left(job, state)
    if state.stage == Stage.RELAXED:
        left += job.optimizer.relaxed_iterations - state.relaxed_iteration
    # The first iteration builds the solvers.
    seconds = (state.history or state.relaxed_history)["seconds"]
    return left * float(np.mean(seconds[len(seconds) > 1 :][-_WINDOW:]))
