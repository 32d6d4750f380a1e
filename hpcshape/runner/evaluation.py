"""Scores designs and parts from files on fresh samples, under their own uncertainty or another."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.starts import resample
from hpcshape.job.reading import as_document
from hpcshape.job.settings import Objective
from hpcshape.job.units import millimetres_of
from hpcshape.optimize.state import Stage, State
from hpcshape.parallel.team import Team
from hpcshape.physics.problem import Problem
from hpcshape.runner.given_part import GivenPart, given_part
from hpcshape.runner.own_code import import_code
from hpcshape.runner.saved import open_saved
from hpcshape.runner.warnings import given_part_warnings, part_warnings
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
    given: GivenPart | None = None
    """If it is a part from a file, and no run's design."""


def open_candidates(
    paths: Sequence[Path],
    settings: Sequence[str],
    parts: Sequence[Path] = (),
    unit: str | None = None,
) -> list[Candidate]:
    """The runs' designs, and then the parts. Each keeps its own mesh.

    All are put under one job, and so its samples: the first path's, which is a job file or a run.
    `unit` is that of the job's lengths.
    """
    if not _is_job_file(paths[0]):
        candidates = _designs(paths, settings, None)
        problem = candidates[0].problem
    elif parts or paths[1:]:
        problem = Problem.load(paths[0], settings)
        candidates = _designs(paths[1:], (), problem) if paths[1:] else []
    else:
        raise InputError(
            f"{paths[0]} is a job; add --part FILE or a run's folder to score under it"
        )
    for path in parts:
        given = given_part(problem, path, millimetres_of(problem.job.units, unit))
        candidates.append(Candidate(str(path), given.problem, -given.problem.mesh.sizes, given))
    for each in candidates:
        import_code(each.problem)
    return candidates


def _is_job_file(path: Path) -> bool:
    if path.suffix.lower() in (".step", ".stp", ".stl", ".dxf"):
        raise InputError(f"{path} is a part; name a job or a run, and then --part {path}")
    return path.suffix.lower() == ".toml" or (
        path.is_file() and path.suffix.lower() != ".h5" and not h5py.is_hdf5(path)
    )


def _designs(
    folders: Sequence[Path], settings: Sequence[str], under: Problem | None
) -> list[Candidate]:
    results, candidates = [open_saved(folder).result for folder in folders], []
    if under:
        job, files, bounds = (
            as_document(under.job),
            under.files.used_by(under.job),
            under.mesh.bounds,
        )
    else:
        job, files, bounds = results[0].job, results[0].files, results[0].shape.mesh.bounds
        # The stored sample sizes suit the job as it was, and the settings may make samples dear.
        job = job | {"sampling": {k: v for k, v in job["sampling"].items() if "size" not in k}}
    for folder, result in zip(folders, results, strict=True):
        document = job | {key: result.job[key] for key in _OWN_TABLES}
        # A design that was the lightest has no volume of its own, and one with limits no penalty.
        design = {"volume": result.shape.volume} | document["design"]
        document["design"] = design | ({"volume_control": "exact"} if job.get("limit") else {})
        contents = {key: each for key, each in files.items() if not key.startswith("domain")}
        contents |= {key: each for key, each in result.files.items() if key.startswith("domain")}
        _check_same_domain(folder, result.shape, bounds)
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
        part, warnings, share = state.verification.figures(), part_warnings(problem, state), 1.0
        if given := candidate.given:
            found, share = state.verification, given.share
            warnings = given.warnings + given_part_warnings(problem, found, given.least_thickness)
        figures.append(
            {
                "name": candidate.name,
                "samples": len(state.scores),
                "volume": share * shape.volume,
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
                "part": part | {"volume": share * part["volume"]},
                "warnings": warnings,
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
