"""What a summary says of the objective."""

from pathlib import Path
from typing import Any

from hpcshape.job.references import file_of, is_reference, name_of
from hpcshape.job.schema import Job
from hpcshape.optimize.state import Stage, State
from hpcshape.uncertainty.risk import risk


def objective_figures(job: Job, state: State, volume: float) -> dict[str, Any]:
    """It runs none of the user's code, whose figure the verification has found on the part."""
    objective, value = job.objective, None
    if state.stage == Stage.FINISHED and state.accuracy:
        if objective.is_own:
            value = state.verification.objective if state.verification else None
        elif objective.is_volume:
            value = volume
        else:  # The control variate gives a better mean than the scores do.
            is_mean = objective.risk == "mean"
            value = state.accuracy.mean if is_mean else risk(objective, state.scores)
    goal = "volume" if objective.is_volume else objective.minimize
    named = {"minimize": goal, "maximize": objective.maximize, "risk": objective.risk}
    return {key: _short(each) for key, each in named.items()} | {"objective": value}


def _short(choice: str | None) -> str | None:
    """The user's own has a colon, and so never takes a built-in name."""
    if not (choice and is_reference(choice)):
        return choice
    return f"{Path(file_of(choice)).name}:{name_of(choice)}"
