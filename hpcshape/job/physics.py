"""Checks that a job describes a structure that can be solved."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.regions import inside, is_point, load_patch
from hpcshape.job.document import Document, flatten
from hpcshape.job.messages import Mistake
from hpcshape.job.schema import Domain, Force, Random, Support

Model = TypeVar("Model", bound=BaseModel)


def physics_mistakes(document: Document) -> list[Mistake]:
    """Works on the raw document, so that a wrong key in one place hides nothing in another."""
    mistakes = list(_force_mistakes(document))
    if not document.get("support"):
        mistakes.append(Mistake("support", "nothing holds the structure; add a [[support]]"))
    if domain := _salvage(Domain, document.get("domain")):
        mesh = box_mesh(domain.size, domain.cells)
        mistakes += [*_placement_mistakes(document, mesh), *_field_mistakes(document, mesh)]
    return mistakes


def fixed_values(supports: list[Support], mesh: Mesh, degree: int = 1) -> Mask:
    """Which displacement values the supports hold, by node and axis."""
    nodes = mesh.nodes(degree)
    fixed = np.zeros(nodes.shape, dtype=bool)
    for support in supports:
        fixed[:, support.axes] |= inside(support.box, nodes, mesh.tolerance)[:, None]
    return fixed


def _salvage(model: type[Model], table: Any, *keys: str) -> Model | None:
    """The model from the given keys of the table, or from all that it knows, if they are valid."""
    if not isinstance(table, dict):
        return None
    try:
        return model.model_validate({k: table[k] for k in keys or model.model_fields if k in table})
    except ValidationError:
        return None


def _entries(document: Document, name: str) -> list[Any]:
    entries = document.get(name, [])
    return entries if isinstance(entries, list) else [None]


def _force_mistakes(document: Document) -> Iterator[Mistake]:
    forces = [
        _salvage(Force, entry)
        for name in ("load", "body_force")
        for entry in _entries(document, name)
    ]
    if not forces:
        yield Mistake("load", "nothing loads the structure; add a [[load]] or a [[body_force]]")
    elif all(force and _is_zero(force.force) for force in forces):
        key = "load.0.force" if document.get("load") else "body_force.0.force"
        yield Mistake(key, "every force is 0, so there is no load; give one a size")


def _is_zero(force: float | Random) -> bool:
    return force.limits == (0, 0) if isinstance(force, Random) else force == 0


def _field_mistakes(document: Document, mesh: Mesh) -> Iterator[Mistake]:
    for key, value in flatten(document).items():
        per_axis = key.endswith(".correlation_length") and isinstance(value, list)
        if per_axis and len(value) != mesh.dimension:
            yield Mistake(key, f"give one length, or {mesh.dimension}: one for each axis")


def _placement_mistakes(document: Document, mesh: Mesh) -> Iterator[Mistake]:
    supports = [_salvage(Support, entry) for entry in _entries(document, "support")]
    usable = []
    for index, entry in enumerate(_entries(document, "support")):
        if placed := _salvage(Support, entry, "box"):
            if problem := _box_problem(placed.box, mesh) or _support_problem(placed, mesh):
                yield Mistake(f"support.{index}.box", problem)
            elif support := supports[index]:
                usable.append(support)
    fixed = fixed_values(usable, mesh)
    if supports and len(usable) == len(supports) and (motion := _free_motion(mesh, fixed)):
        yield Mistake(
            "support",
            f"the supports leave a rigid motion free: the structure can {motion}; "
            "add a support, widen one, or fix more directions",
        )
    for index, entry in enumerate(_entries(document, "load")):
        placed = _salvage(Support, entry, "box")
        if placed and (
            problem := _box_problem(placed.box, mesh) or _load_problem(placed.box, mesh, fixed)
        ):
            yield Mistake(f"load.{index}.box", problem)


def _box_problem(box: list[list[float]], mesh: Mesh) -> str | None:
    if any(len(corner) != mesh.dimension for corner in box):
        return f"each of the two corners needs {mesh.dimension} numbers"
    low, high = np.sort(box, axis=0)
    if (low > mesh.bounds[1] + mesh.tolerance).any() or (
        high < mesh.bounds[0] - mesh.tolerance
    ).any():
        start, end = (corner.tolist() for corner in mesh.bounds)
        return f"touches nothing: the domain reaches from {start} to {end}; move the box onto it"
    return None


def _support_problem(support: Support, mesh: Mesh) -> str | None:
    if inside(support.box, mesh.points, mesh.tolerance).any():
        return None
    offsets = mesh.points - np.mean(support.box, axis=0)
    nearest = mesh.points[np.linalg.norm(offsets, axis=1).argmin()]
    place = ", ".join(f"{value:.8g}" for value in nearest)
    return f"touches no node of the mesh; the nearest is at [{place}], so widen the box to reach it"


def _load_problem(box: list[list[float]], mesh: Mesh, fixed: Mask) -> str | None:
    patch = load_patch(mesh, box)
    if patch is None and is_point(box):
        return "touches nothing: the point lies outside the domain; move it inside"
    if patch is None:
        return (
            "touches no part of the boundary; move the box onto the boundary, "
            "or make its corners equal for a point load"
        )
    if fixed[patch.nodes].all():
        return "lies wholly on a support, so it loads nothing; move it off the support"
    return None


def rigid_motions(points: Floats) -> Floats:
    """The translations, then the rotations about the middle, by motion, node and axis."""
    count, dimension = points.shape
    centred = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    motions = [np.tile(direction, (count, 1)) for direction in np.eye(dimension)]
    for a, b in combinations(range(dimension), 2):
        motions.append(np.zeros_like(points))
        motions[-1][:, a], motions[-1][:, b] = -centred[:, b], centred[:, a]
    return np.array(motions)


def _free_motion(mesh: Mesh, fixed: Mask) -> str | None:
    if loose := ["xyz"[axis] for axis in np.flatnonzero(~fixed.any(axis=0))]:
        return f"slide along {' and '.join(loose)}"
    held = rigid_motions(mesh.points)[:, fixed]
    return "rotate" if np.linalg.matrix_rank(held, tol=1e-7) < len(held) else None
