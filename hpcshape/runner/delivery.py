"""The result, summary and picture of a state."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hpcshape import __version__
from hpcshape.geometry.connectivity import label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.job.defaults import defaulted_keys
from hpcshape.job.reading import as_document
from hpcshape.optimize.drivers import input_values
from hpcshape.optimize.findings import Verification
from hpcshape.optimize.limit_samples import trial_samples
from hpcshape.optimize.shapes import best_shape
from hpcshape.optimize.state import Stage, State
from hpcshape.optimize.stopping import final_ending, residual_of
from hpcshape.physics.problem import Problem
from hpcshape.runner.governing import governed_by
from hpcshape.runner.objective import objective_figures
from hpcshape.runner.warnings import final_warnings
from hpcshape.store.files import write_atomically
from hpcshape.store.result import PICTURE, RESULT, SUMMARY, Result, write_result

_LIBRARIES = ("firedrake", "petsc4py", "mpi4py", "h5py", "numpy", "scipy")


def result_of(problem: Problem, state: State, layout: dict[str, int]) -> Result:
    shape = best_shape(problem, state)
    verification = state.verification if state.stage == Stage.FINISHED else None
    return Result(
        as_document(problem.job),
        problem.files.used_by(problem.job),
        shape,
        state.history,
        state.relaxed_history,
        state.scores,
        _summary(problem, state, shape),
        _versions(),
        layout,
        state.frames.level_sets() if state.frames else {},
        state.mesh_rounds,
        verification.part if verification else None,
        defaulted_keys(problem.job),
        _samples(problem, verification) if verification else None,
    )


def _samples(problem: Problem, found: Verification) -> dict[str, Any] | None:
    """Those of the limits, or else of the part's compliance."""
    if found.stream is None:
        return None
    if found.trial:
        tried, outputs = trial_samples(problem, found), found.trial.outputs
        draws, weights = tried.draws, tried.weights
        limited = zip(problem.job.limit, outputs[1:], strict=True)
        outputs = np.array([outputs[0], *(limit.mirrored(row) for limit, row in limited)])
    else:
        draws, outputs = (
            problem.sampler.for_score(len(found.scores), found.stream),
            found.scores[None],
        )
        weights = np.full(len(draws), 1 / len(draws))
    keys = ["compliance", *(f"limit.{index}" for index in range(len(problem.job.limit)))]
    by_key = dict(zip(keys, outputs, strict=True))
    if found.objectives is not None and not found.trial:
        by_key["objective"] = found.objectives
    return {
        "weights": weights,
        "inputs": input_values(problem, draws),
        "outputs": by_key,
    }


def deliver(folder: Path, problem: Problem, result: Result) -> None:
    """The summary comes last, so that whoever sees it finds the rest too."""
    from hpcshape.report.result_picture import result_png  # Matplotlib is slow to load.

    write_result(folder / RESULT, result)
    write_atomically(folder / PICTURE, result_png(problem, result))
    write_atomically(folder / SUMMARY, json.dumps(result.summary, indent=2).encode() + b"\n")


def _summary(problem: Problem, state: State, shape: Shape) -> dict[str, Any]:
    is_finished = state.stage == Stage.FINISHED
    accuracy = state.accuracy if is_finished else None
    status = final_ending(state) if is_finished else "interrupted"
    if is_finished and state.verification and state.verification.misses_a_limit:
        status = "infeasible"
    summary = {
        "name": problem.job.name,
        "status": status,
        "iterations": state.iteration,
        "volume": shape.volume,
        "seconds": state.seconds,
        "compliance": accuracy.mean if accuracy else None,
        "compliance_interval": [accuracy.low, accuracy.high] if accuracy else None,
        **objective_figures(problem.job, state, shape.volume),
        "governed_by": None,
        "residual": residual_of(state),
        "mesh_error": accuracy.mesh_error if accuracy else None,
        "ersatz_share": accuracy.ersatz_share if accuracy else None,
        "final_samples": len(state.scores),
        "pieces": int(label_pieces(shape).max()) + 1,
        "part": state.verification.figures() if is_finished and state.verification else None,
    }
    if accuracy and not problem.job.fixed_volume:
        summary["governed_by"] = state.verification and governed_by(problem, state.verification)
    return summary | {"warnings": final_warnings(problem, state, shape) if is_finished else []}


def _versions() -> dict[str, str]:
    versions = {"hpcshape": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
