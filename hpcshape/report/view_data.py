"""What the report's scripts draw: the verified part, and the design through the iterations."""

import zlib
from base64 import b64encode
from typing import Any

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.body import body_of, skin
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.physics.loading import Loading
from hpcshape.physics.mean_load import mean_load_sets
from hpcshape.physics.problem import Problem
from hpcshape.physics.resultants import resultants
from hpcshape.report.answers import case_names
from hpcshape.report.stress_picture import COLOURS, StressField
from hpcshape.store.exports import svg_path
from hpcshape.store.result import Result
from hpcshape.store.summary import part_of

Data = dict[str, Any]

_SOLID_FRAMES = 6
_PART_STEPS, _FIELD_STEPS, _FRAME_STEPS = 2**16, 2**14, 2**12
"""Coordinates and fields are rounded to so many steps of their range, to keep the page small."""
_MOST_DOTS = 1500
_LARGEST_MOTION, _MAGNIFICATIONS = 0.2, 20
"""At the slider's end the part moves by up to this share of its size, in so many steps."""


def part_view(problem: Problem, result: Result, field: StressField) -> Data:
    """Points and vectors have three axes in 2D too. Points are relative to `origin`."""
    assert result.part, "a stress field comes from a part"
    mesh, part = field.mesh.oriented(), result.part
    origin, size = mesh.bounds[0], float(np.ptp(mesh.bounds, axis=0).max())
    reaches = np.linalg.norm(part.displacement, axis=-1).max(axis=1)
    # The summary's peak also counts the edges' midpoints, and the page must not state two peaks.
    reaches[reaches.argmax()] = part_of(result.summary).get("peak_displacement") or reaches.max()
    cases = [
        {
            "name": name,
            "reach": float(reach),
            "displacement": _rounded(_in_space(displacement), reach / _FIELD_STEPS),
            "stress": _rounded(stress, min(stress.max(), field.top) / _FIELD_STEPS),
        }
        for name, reach, displacement, stress in zip(
            case_names(problem), reaches, part.displacement, part.stress, strict=True
        )
    ]
    is_solid, nearest = mesh.dimension == 3, search_tree(mesh.points)
    spots = [{"label": x.label, "point": int(nearest.query(x.place)[1])} for x in field.spots]
    return {
        "origin": _in_space(origin).tolist(),
        "points": _rounded(_in_space(mesh.points - origin), size / _PART_STEPS),
        "triangles": _packed(skin(mesh) if is_solid else mesh.cells),
        "tetrahedra": _packed(mesh.cells) if is_solid else None,
        "cellSize": problem.mesh.spacing,
        "cases": cases,
        "magnifications": _magnifications(size, float(reaches.max())),
        "topStress": field.top,
        "allowedStress": field.allowed,
        "palette": COLOURS(np.arange(COLOURS.N + 1), bytes=True)[:, :3].tolist(),
        "spots": spots,
        "supports": _points_at(problem, problem.supported_nodes, mesh),
        "loads": _loads(problem, mesh),
    }


def iteration_frames(result: Result) -> list[Data]:
    mesh = result.shape.mesh
    stride = 1 if mesh.dimension == 2 else len(result.frames) // _SOLID_FRAMES + 1
    # A stored value was rounded down, so its half step is added back.
    shapes = {
        f"iteration {number + 1}": Shape(mesh, steps + 0.5)
        for number, steps in list(result.frames.items())[::stride]
    }
    is_over = result.summary["status"] != "interrupted"
    shapes["final design" if is_over else "latest design"] = result.shape
    return [{"label": label, **_drawing(shape)} for label, shape in shapes.items()]


def _drawing(shape: Shape) -> Data:
    body, bounds = body_of(shape).mesh, shape.mesh.bounds
    if body.dimension == 2:
        return {"path": svg_path(body, bounds, digits=6)}
    used, triangles = np.unique(skin(body), return_inverse=True)
    step = np.ptp(bounds, axis=0).max() / _FRAME_STEPS
    return {
        "points": _rounded(body.points[used] - bounds[0], step),
        "triangles": _packed(triangles.reshape(-1, 3)),
    }


def _magnifications(size: float, reach: float) -> list[float]:
    """Even steps up to a round number, and the true scale if that is within it."""
    most = _LARGEST_MOTION * size / (reach or size)
    power = 10 ** np.floor(np.log10(most))
    last = power * max(each for each in (1, 2, 4, 6, 8) if each == 1 or each * power <= most)
    steps = {float(f"{each:.3g}") for each in np.linspace(0, last, _MAGNIFICATIONS + 1)}
    return sorted(steps | {1.0} if last > 1 else steps)


def _loads(problem: Problem, part: Mesh) -> list[Data]:
    """Each one's total under the mean load. Its arrow moves with the part's `point`."""
    loading, nearest, loads = Loading(problem, problem.base), search_tree(part.points), []
    totals = resultants(problem, loading, mean_load_sets(problem, loading)[None])
    for load, patch, total in zip(problem.job.load, problem.patches, totals, strict=True):
        place = total.centre if load.at is None else np.array(load.at)
        force, point = total.forces[0], int(nearest.query(total.centre)[1])
        sizes = {"force": np.linalg.norm(force)}
        if load.moments or (load.table and not force.any()):
            sizes["moment"] = np.linalg.norm(total.moments_about(place)[0])
        words = [f"{name} {float(f'{size:.3g}'):g}" for name, size in sizes.items() if size]
        # An arrow pushes from outside or pulls outwards, so that it hides no material.
        outward = patch.weights @ patch.area_normals
        if np.linalg.norm(outward) <= 0.1 * patch.size or load.at is not None:
            outward = place - part.bounds.mean(axis=0)
        loads.append(
            {
                "case": loading.cases.index(load.case),
                "label": "pressure" if load.pressure is not None else ", ".join(words),
                "point": point,
                "offset": _in_space(place - part.points[point]).tolist(),
                "direction": _in_space(force / (sizes["force"] or 1)).tolist(),
                "pulls": bool(force @ outward >= 0),
                "points": _points_at(problem, patch.nodes, part),
            }
        )
    return loads


def _points_at(problem: Problem, nodes: Indices, part: Mesh) -> list[int]:
    """The part's points at those of the domain's nodes that have material."""
    gaps, points = search_tree(part.points).query(problem.mesh.points[nodes])
    points = np.unique(points[gaps < 0.3 * problem.mesh.true_sizes[nodes]])
    return list(points[:: len(points) // _MOST_DOTS + 1].tolist())


def _in_space(vectors: Floats) -> Floats:
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)


def _rounded(values: Floats, step: float) -> Data:
    step = float(step) or 1.0
    return _packed((values / step).round().clip(-(2**29), 2**29).astype(int)) | {"step": step}


def _packed(numbers: Indices) -> Data:
    """`unpack.js` reads it. Differences down the columns are small, so their high bytes deflate."""
    rows = numbers if numbers.ndim == 2 else numbers[:, None]
    changes = np.diff(rows, axis=0, prepend=0).T.ravel()
    folded = (2 * np.abs(changes) - (changes < 0)).astype("<u4")
    planes = folded.view("u1").reshape(-1, 4).T.tobytes()
    return {"columns": rows.shape[1], "bytes": b64encode(zlib.compress(planes)).decode()}
