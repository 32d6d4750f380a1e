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
from hpcshape.physics.problem import Problem
from hpcshape.report.load_arrows import Totals, load_place, mean_totals, pulls, sample_totals
from hpcshape.report.load_states import LoadState, Spot
from hpcshape.report.stress_picture import COLOURS, StressField, top_stress
from hpcshape.store.exports import svg_path
from hpcshape.store.result import Result
from hpcshape.store.summary import Figures

Data = dict[str, Any]

_SOLID_FRAMES = 6
_PART_STEPS, _FIELD_STEPS, _FRAME_STEPS = 2**16, 2**14, 2**12
"""Coordinates and fields are rounded to so many steps of their range, to keep the page small."""
_MOST_DOTS = 1500
_LARGEST_MOTION, _MAGNIFICATIONS = 0.2, 20
"""At the slider's end the part moves by up to this share of its size, in so many steps."""


def part_view(problem: Problem, result: Result, states: list[LoadState]) -> Data:
    """Points and vectors have three axes in 2D too. Points are relative to `origin`."""
    field = StressField.of(result, states[0])
    mesh = field.mesh.oriented()
    origin, size = mesh.bounds[0], float(np.ptp(mesh.bounds, axis=0).max())
    is_solid, nearest, mean = mesh.dimension == 3, search_tree(mesh.points), mean_totals(problem)
    shown: list[Data] = [
        _fields(result.summary, state)
        | {
            "spots": [_spot(spot, int(nearest.query(spot.place)[1])) for spot in state.spots],
            "arrows": _arrows(problem, state, mean),
        }
        for state in states
    ]
    return {
        "origin": _in_space(origin).tolist(),
        "points": _rounded(_in_space(mesh.points - origin), size / _PART_STEPS),
        "triangles": _packed(skin(mesh) if is_solid else mesh.cells),
        "tetrahedra": _packed(mesh.cells) if is_solid else None,
        "inJoint": _packed(field.in_joint.astype(int)) if field.in_joint.any() else None,
        "corners": nearest.query(field.singular_corners)[1].tolist(),
        "cellSize": problem.mesh.spacing,
        "states": shown,
        "magnifications": _magnifications(size, max(each["reach"] for each in shown)),
        "allowedStress": field.allowed,
        "palette": COLOURS(np.arange(COLOURS.N + 1), bytes=True)[:, :3].tolist(),
        "supports": _points_at(problem, np.flatnonzero(problem.held_on(problem.base)), mesh),
        "loads": _load_places(problem, mesh),
    }


def _fields(summary: Figures, state: LoadState) -> Data:
    """The worst of several cases has none. The script takes it from the mean loads' own."""
    top, motion = top_stress(summary, state), state.displacement
    told = [each.value for each in state.spots if each.quantity == "displacement" and each.value]
    # A told peak also counts the edges' midpoints, and the page must not state two peaks.
    reach = max([0.0 if motion is None else float(np.linalg.norm(motion, axis=1).max()), *told])
    data = {"name": state.name, "words": state.words, "topStress": top, "reach": reach}
    if motion is None:
        return data
    return data | {
        "isMean": state.is_mean,
        "motion": _rounded(_in_space(motion), reach / _FIELD_STEPS),
        "stress": _rounded(state.stress, min(state.stress.max(), top) / _FIELD_STEPS),
    }


def _spot(spot: Spot, point: int) -> Data:
    return {"label": spot.label, "point": point, "quantity": spot.quantity, "limit": spot.limit}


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


def _load_places(problem: Problem, part: Mesh) -> list[Data]:
    """A load's arrow moves with the part's `point`."""
    nearest, places = search_tree(part.points), []
    for index, patch in enumerate(problem.patches):
        point = int(nearest.query(patch.weights @ patch.points)[1])
        offset = _in_space(load_place(problem, index) - part.points[point]).tolist()
        dots = _points_at(problem, patch.nodes, part)
        places.append({"point": point, "offset": offset, "points": dots})
    return places


def _arrows(problem: Problem, state: LoadState, mean: Totals) -> list[Data]:
    arrows, cases = [], problem.job.cases()
    totals = mean if state.loads is None else sample_totals(problem, state.loads)
    for index, ((force,), (moment,)) in totals.items():
        load = problem.job.load[index]
        if state.case not in (None, cases.index(load.case)):
            continue
        sizes = {"force": np.linalg.norm(force)}
        if load.moments or (load.table and not force.any()):
            sizes["moment"] = np.linalg.norm(moment)
        words = [f"{name} {float(f'{size:.3g}'):g}" for name, size in sizes.items() if size]
        arrows.append(
            {
                "load": index,
                "label": "pressure" if load.pressure is not None else ", ".join(words),
                "direction": _in_space(force / (sizes["force"] or 1)).tolist(),
                "pulls": pulls(problem, index, force),
            }
        )
    return arrows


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
