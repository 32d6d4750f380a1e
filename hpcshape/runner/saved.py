"""What a folder holds of a run, whether or not it has finished."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcshape.errors import InputError
from hpcshape.physics.problem import Problem
from hpcshape.runner.delivery import result_of
from hpcshape.store.campaign import is_campaign
from hpcshape.store.checkpoint import latest_checkpoint
from hpcshape.store.result import RESULT, Result, read_result, read_summary


@dataclass(frozen=True)
class SavedRun:
    problem: Problem
    result: Result


def open_saved(path: Path, settings: Sequence[str] = ()) -> SavedRun:
    """From a run's folder or a result file. A run without a result gives its latest checkpoint."""
    if is_campaign(path):
        raise InputError(f"{path} is a campaign; give the folder of one of the runs in it")
    has_result = path.is_file() or ((path / RESULT).exists() and read_summary(path))
    if not has_result and (checkpoint := latest_checkpoint(path)):
        problem = Problem.restore(checkpoint.job, checkpoint.files, checkpoint.path)
        result = result_of(problem, checkpoint.state, {})
    elif path.is_file() or (path / RESULT).exists():
        result = read_result(path)
    else:
        raise InputError(f"{path}: no run there; give a run's folder, such as runs/leg")
    return SavedRun(Problem.restore(result.job, result.files, path, settings), result)
