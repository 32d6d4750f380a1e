"""Progress as plain lines, which read the same in a terminal and in a log file."""

from time import monotonic

import numpy as np

from hpcshape.job.schema import Job
from hpcshape.optimize.state import Stage, State
from hpcshape.report.forecast import seconds_left, steady_objective

_QUIET_SECONDS = 1.0


class Progress:
    """Prints every level-set iteration, and the other stages about once a second."""

    def __init__(self, job: Job) -> None:
        self._job, self._last_line = job, -np.inf

    def show(self, state: State) -> None:
        is_due = state.stage == Stage.LEVEL_SET or monotonic() - self._last_line >= _QUIET_SECONDS
        if is_due and state.stage != Stage.FINISHED:
            self._last_line = monotonic()
            print(progress_line(self._job, state), flush=True)


def progress_line(job: Job, state: State) -> str:
    if state.stage == Stage.SCORING and state.finish and not state.finish.is_done:
        if (own := state.finish.shaping) and own.steps and len(state.finish.tried) < 2:
            figures = f"volume {own.volume:.4f}  limits at {own.utilisation:.1%}"
            return f"finishing  step {own.steps:<3} {figures}"
        if not len(state.finish.tried):
            return "finishing  the part"
        volume, utilisation = state.finish.tried[-1]
        return f"finishing  the part at volume {volume:.4f}  limits at {utilisation:.1%}"
    if state.verification:
        trial = state.verification.trial
        count = len(state.verification.scores) + (trial.outputs.shape[1] if trial else 0)
        return f"scoring    the part alone, {count} samples"
    if state.stage in (Stage.SCORING, Stage.FINISHED):
        mean = f", mean {state.scores.mean():.6g}" if len(state.scores) else ""
        return f"scoring    {len(state.scores)} fresh samples{mean}"
    history = state.history or state.relaxed_history
    if not history:
        return "starting"
    place = f"relaxed    {state.relaxed_iteration:3}/{job.optimizer.relaxed_iterations}"
    if state.history:
        place = f"iteration  {state.iteration:3}/{job.optimizer.max_iterations}"
    mesh = ""
    if "error_estimate" in history:
        mesh = f"  unknowns {history['dofs'][-1]:<7.0f} error {history['error_estimate'][-1]:.2%}"
    if job.fixed_volume:
        place += f"  objective {steady_objective(state):<11.6g}"
    limits = f"  limits at {history['utilisation'][-1]:<6.1%}" if job.limit else ""
    return (
        f"{place}  volume {history['volume'][-1]:.4f}{limits}"
        f"  samples {history['samples'][-1]:<5.0f}{mesh}"
        f"  about {clock_time(seconds_left(job, state))} left"
    )


def clock_time(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
