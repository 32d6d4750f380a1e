"""`result.h5`: the design, its history and how it was made, readable with plain h5py."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.refine import Refined
from hpcshape.job.defaults import defaulted_in_format_1
from hpcshape.job.document import Document
from hpcshape.job.files import Contents
from hpcshape.optimize.findings import Part
from hpcshape.optimize.state import History
from hpcshape.store.files import new_hdf5, open_hdf5

FORMAT_VERSION = 3
RESULT, SUMMARY, PICTURE = "result.h5", "summary.json", "design.png"

_ALWAYS = "objective compliance volume samples rho_it rho_ot step_length dofs seconds".split()  # noqa: SIM905
_AS_JSON = ("job", "defaulted", "summary", "versions", "layout")
_BY_KEY = ("inputs", "outputs")
_WHOLE_NUMBERS = ("samples", "dofs")


@dataclass(frozen=True)
class Result:
    job: Document
    files: Contents
    shape: Shape
    history: History
    relaxed_history: History
    scores: Floats
    summary: dict[str, Any]
    versions: dict[str, str]
    layout: dict[str, int]
    frames: dict[int, Floats]
    """Level sets on the way, in 64ths of a cell, by the number of iterations before them."""
    refinement: tuple[Indices, ...] = ()
    """The edges whose bisection, round by round, made the mesh of the solves."""
    part: Part | None = None
    """None until the run has finished, and in a file of format 1."""
    defaulted: list[str] = field(default_factory=list)
    """The keys of the job that took the default of their day."""
    samples: dict[str, Any] | None = None
    """The verification's `weights`, and its `inputs` and `outputs` by key. Since format 3."""

    @property
    def adapted_mesh(self) -> Mesh | None:
        return Refined.replay(self.shape.mesh, self.refinement).mesh if self.refinement else None


def write_result(path: Path, result: Result) -> None:
    with new_hdf5(path, FORMAT_VERSION) as file:
        for name in _AS_JSON:
            file.attrs[name] = json.dumps(getattr(result, name))
        file["design/points"] = result.shape.mesh.points
        file["design/cells"] = result.shape.mesh.cells
        file["design/level_set"] = result.shape.level_set
        for name, values in vars(result.part).items() if result.part else ():
            if values is not None:
                file[f"part/{name}"] = values
        if adapted := result.adapted_mesh:
            file["adapted_mesh/points"], file["adapted_mesh/cells"] = adapted.points, adapted.cells
        for number, steps in result.frames.items():
            file.create_dataset(f"frames/{number}", data=steps, compression="gzip")
        for number, edges in enumerate(result.refinement):
            file[f"refinement/{number}"] = edges
        for key, contents in result.files.items():
            for name, values in contents.items():
                file[f"files/{key}/{quote(name, safe=':')}"] = values
        if result.samples:
            file["samples/weights"] = result.samples["weights"]
            for title in _BY_KEY:
                file.create_group(f"samples/{title}").update(result.samples[title])
        file["scores"] = result.scores
        history = dict.fromkeys(_ALWAYS, np.zeros(0)) | result.history
        for title, columns in (("history", history), ("relaxed_history", result.relaxed_history)):
            group = file.create_group(title)
            for name, values in columns.items():
                group[name] = values.astype(int) if name in _WHOLE_NUMBERS else values


def read_result(path: Path) -> Result:
    """From a result file, or from the run's folder that holds one."""
    with open_hdf5(path / RESULT if path.is_dir() else path, "result", FORMAT_VERSION) as file:
        design, history, relaxed_history = (
            {name: values[()] for name, values in file[title].items()}
            for title in ("design", "history", "relaxed_history")
        )
        rounds = file.get("refinement", {})
        tables = {key: json.loads(file.attrs[key]) for key in _AS_JSON if key in file.attrs}
        if file.attrs["format_version"] == 1:
            tables["summary"]["part"] = None
            tables["defaulted"] = defaulted_in_format_1(tables["job"])
        part = {name: values[()] for name, values in file.get("part", {}).items()}
        samples = None
        if "samples" in file:
            samples = {"weights": file["samples/weights"][()]} | {
                title: {key: values[()] for key, values in file["samples"][title].items()}
                for title in _BY_KEY
            }
        return Result(
            samples=samples,
            files={
                key: {unquote(name): values[()] for name, values in contents.items()}
                for key, contents in file.get("files", {}).items()
            },
            frames=dict(sorted((int(k), v[()]) for k, v in file.get("frames", {}).items())),
            refinement=tuple(rounds[str(number)][()] for number in range(len(rounds))),
            shape=Shape(Mesh(design["points"], design["cells"]), design["level_set"]),
            history=history,
            relaxed_history=relaxed_history,
            scores=file["scores"][()],
            part=Part(**part) if part else None,
            **tables,
        )


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if the run has none, as while it is going."""
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
