"""Scores finished designs on fresh samples, under their own uncertainty or another."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.starts import resample
from hpcshape.job.settings import Objective
from hpcshape.optimize.state import Stage, State
from hpcshape.parallel.team import Team
from hpcshape.physics.problem import Problem
from hpcshape.runner.saved import open_saved
from hpcshape.runner.warnings import part_warnings
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.samples import Stream
from hpcshape.uncertainty.statistics import mean_interval

QUANTILES = (5, 50, 95, 99)
_PEAK_SAMPLES = 128
_OWN_TABLES = ("domain", "design", "solid", "void")


@dataclass(frozen=True)
class Candidate:
    name: str
    problem: Problem
    level_set: Floats


def open_candidates(folders: Sequence[Path], settings: Sequence[str]) -> list[Candidate]:
    """Each design keeps its own mesh. All are put under the first one's job, and so its samples."""
    results = [open_saved(folder).result for folder in folders]
    first, candidates = results[0], []
    # The stored sample sizes suit the job as it was, and the settings may make samples dear.
    sampling = {key: value for key, value in first.job["sampling"].items() if "size" not in key}
    for folder, result in zip(folders, results, strict=True):
        document = (
            first.job | {key: result.job[key] for key in _OWN_TABLES} | {"sampling": sampling}
        )
        # A design that was the lightest has no volume of its own, and one with limits no penalty.
        design = {"volume": result.shape.volume} | document["design"]
        document["design"] = design | (
            {"volume_control": "exact"} if first.job.get("limit") else {}
        )
        contents = {key: each for key, each in first.files.items() if key.startswith("load")}
        contents |= {key: each for key, each in result.files.items() if key.startswith("domain")}
        _check_same_domain(folder, result.shape, first.shape.mesh.bounds)
        problem = Problem.restore(document, contents, folder, settings)
        _check_same_domain(folder, result.shape, problem.mesh.bounds)
        candidates.append(Candidate(str(folder), problem, _on_mesh(result.shape, problem.mesh)))
    return candidates


def evaluate(candidates: list[Candidate], team: Team) -> list[dict[str, Any]]:
    """Collective. From the second design on, there is the difference from the first too."""
    from hpcshape.optimize.verification import verify

    figures, scores = [], []
    for candidate in candidates:
        problem = candidate.problem
        shape = Shape(problem.mesh, candidate.level_set)
        scored, peaks = _score_model(problem, team, shape)
        *_, state = verify(problem, team, scored, shape.level_set, Stream.EVALUATION)
        assert state.accuracy and state.verification
        scores.append(state.scores)
        level = problem.job.objective.level
        gaps = mean_interval(
            state.scores - scores[0], problem.sampler.replicates(len(state.scores))
        )
        figures.append(
            {
                "name": candidate.name,
                "samples": len(state.scores),
                "volume": shape.volume,
                "mean": state.accuracy.mean,
                "interval": [state.accuracy.low, state.accuracy.high],
                "difference_interval": list(gaps) if len(scores) > 1 else None,
                "std": float(state.scores.std()),
                "quantiles": {str(q): float(np.percentile(state.scores, q)) for q in QUANTILES},
                "cvar_level": level,
                "cvar": risk(Objective(risk="cvar", level=level), state.scores),
                "mesh_error": state.accuracy.mesh_error,
                "ersatz_share": state.accuracy.ersatz_share,
                "peak_samples": len(peaks),
                "peak_displacement": float(peaks[:, 0].max()),
                "peak_stress": float(peaks[:, 1].max()),
                "part": state.verification.figures(),
                "warnings": part_warnings(problem, state),
            }
        )
    return figures


def _score_model(problem: Problem, team: Team, shape: Shape) -> tuple[State, Floats]:
    """The scored state, and each sample's peaks. The model's solvers end with this call."""
    from hpcshape.optimize.scoring import score, scoring_model
    from hpcshape.sampling.fields import peaks

    model, state = scoring_model(problem, team, State(Stage.SCORING, shape.level_set, 1), shape)
    while not state.accuracy:
        state = score(model, state, shape, Stream.EVALUATION)
    draws = problem.sampler.for_score(min(len(state.scores), _PEAK_SAMPLES), Stream.EVALUATION)
    return state, peaks(model, shape, draws)


def _on_mesh(shape: Shape, mesh: Mesh) -> Floats:
    """The level set as it was delivered, unless the settings ask for another mesh."""
    is_own = np.array_equal(shape.mesh.points, mesh.points)
    return shape.level_set if is_own else resample(shape, mesh.points)


def _check_same_domain(folder: Path, shape: Shape, bounds: Floats) -> None:
    if not shape.mesh.spans(bounds):
        raise InputError(
            f"{folder} covers {shape.mesh.bounds.tolist()}, and the job {bounds.tolist()}; "
            "designs can be scored and compared only on their own domain"
        )
