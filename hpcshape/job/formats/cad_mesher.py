"""The program that calls Gmsh. `cad.py` runs it in a folder of its own, and nothing imports it.

    cad_mesher.py PART SECONDS OPTIONS

OPTIONS are the other arguments of `main`, as JSON. Without a cell size it only measures the
part. With a gap, bodies as close as that are joined. `Meshing` in `cad.py` explains the rest.
It writes `answer.npz` or `refusal.txt`, and it and Gmsh print what they are doing.
Gmsh's `open` and `merge` run scripts, whatever a file's suffix, so they are never called.
"""

import json
import signal
import sys
from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

Entities = dict[tuple[int, int], list[int]]
"""By dimension and the user's number, the entities of Gmsh's model that make it up."""

_SIMPLEX_TYPES = {1: 1, 2: 2, 3: 4}
_EDGES_PER_TURN = 12
_FINEST = 0.25
"""In cell sizes. Without it, small fillets would take most of the cells."""


def main(
    part: str,
    seconds: int,
    cell_size: float = 0.0,
    gap: float | None = None,
    edges_per_turn: int = _EDGES_PER_TURN,
    precision: float = 1e-9,
    as_profile: bool = False,
) -> None:
    signal.alarm(seconds)  # Also ends a process whose parent was killed.
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    _set({"General.Terminal": 1, "General.NumThreads": 1, "Geometry.OCCParallel": 0})
    answer: dict[str, Any] = {}
    if not part.endswith(".npz"):
        entities, answer = _import_shapes(part, as_profile)
        if gap is not None:
            entities = _joined(entities, gap)
            answer["joints"] = _joints(entities)
    elif "angle" in (surface := dict(np.load(part))):
        # The processor's time, so that a busy machine gives up on the same parts as an idle one.
        signal.setitimer(signal.ITIMER_PROF, float(surface["patience"]))
        entities = _import_patches(surface, cell_size)
        signal.setitimer(signal.ITIMER_PROF, 0)
    else:
        entities = _import_triangles(surface)
    if cell_size:
        answer |= _mesh(entities, cell_size, edges_per_turn, precision)
    np.savez("answer.npz", **answer)


def _tell(stage: str) -> None:
    print(f"Stage: {stage}", flush=True)


def _set(options: dict[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def _import_shapes(part: str, as_profile: bool) -> tuple[Entities, dict[str, Any]]:
    model, occ = gmsh.model, gmsh.model.occ
    _tell("reading it")
    occ.importShapes(part, highestDimOnly=False)  # OpenCASCADE converts lengths to millimetres.
    occ.synchronize()
    if not model.getEntities(2):
        raise ValueError("it has neither solids nor faces")
    extents = np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    # OpenCASCADE pads a bounding box by 1e-7 on each side.
    dimension = 2 if extents[2] < 1e-6 * (1 + extents.max()) else 3
    if dimension == 3 and not model.getEntities(3):
        occ.healShapes(tolerance=1e-6 * extents.max(), sewFaces=True, makeSolids=True)
        occ.synchronize()
        if not model.getEntities(3) or _has_free_edges():
            raise ValueError("its faces enclose no solid, and do not lie in the x-y plane")
    if dimension == 3 and as_profile:
        _keep_lower_faces()
        dimension, extents = 2, extents[:2]
    loose = [
        face
        for face in model.getEntities(2)
        if dimension == 3 and not len(model.getAdjacencies(*face)[0])
    ]
    occ.remove(loose, recursive=True)
    occ.synchronize()
    bodies = model.getEntities(dimension)
    borders = sorted(set(model.getBoundary(bodies, combined=False, oriented=False)))
    measures = [sum(abs(occ.getMass(*each)) for each in kind) for kind in (borders, bodies)]
    facts = {"dimension": dimension, "measures": measures, "loose": len(loose)}
    facts |= {"bodies": len(bodies), "extent": extents.max()}
    return {each: [each[1]] for each in [*bodies, *borders]}, facts


def _keep_lower_faces() -> None:
    """Of a plate, whose volume is its height times the area of either flat side."""
    model, occ = gmsh.model, gmsh.model.occ
    heights = {
        face: occ.getCenterOfMass(*face)[2]
        for face in model.getEntities(2)
        if np.ptp(model.getBoundingBox(*face)[2::3]) < 1e-3 * np.sqrt(abs(occ.getMass(*face)))
    }
    low, high = min(heights.values(), default=0), max(heights.values(), default=0)
    lower = [face for face, height in heights.items() if height - low < 1e-3 * (high - low)]
    volume = sum(abs(occ.getMass(*each)) for each in model.getEntities(3))
    is_prism = abs((high - low) * sum(abs(occ.getMass(*x)) for x in lower) / volume - 1) <= 0.005
    # OpenCASCADE's volume can be a per cent off where the walls are splines.
    sides = {face for face, z in heights.items() if min(z - low, high - z) < 1e-3 * (high - low)}
    if not is_prism and not all(map(_is_upright, set(model.getEntities(2)) - sides)):
        raise ValueError("the job is plane, and this is no plate of one thickness along z")
    occ.remove(model.getEntities(3))
    occ.remove([each for each in model.getEntities(2) if each not in lower], recursive=True)
    occ.synchronize()


def _is_upright(face: tuple[int, int]) -> bool:
    low, high = gmsh.model.getParametrizationBounds(*face)
    places = np.dstack(np.meshgrid(*np.linspace(low, high, 7)[1:-1].T))
    return bool(np.abs(gmsh.model.getNormal(face[1], places.ravel())[2::3]).max() < 1e-4)


def _has_free_edges() -> bool:
    """An edge with one face is a seam if that face has it twice, or a pole if it has no length."""
    edges = gmsh.model.getBoundary(gmsh.model.getEntities(2), combined=False, oriented=False)
    tags, counts = np.unique([tag for _, tag in edges], return_counts=True)
    return any(gmsh.model.occ.getMass(1, tag) > 1e-6 for tag in tags[counts == 1])


def _joined(entities: Entities, gap: float) -> Entities:
    """Makes bodies share the faces at which they touch. Each piece keeps the file's number."""
    _tell("joining its bodies")
    _set({"Geometry.ToleranceBoolean": gap})
    # Were Gmsh to remove the originals itself, it would renumber the faces that it leaves whole.
    _, pieces = gmsh.model.occ.fragment(list(entities), [], removeObject=False)
    kept = {piece for each in pieces for piece in each}
    gmsh.model.occ.remove([each for each in entities if each not in kept])
    gmsh.model.occ.synchronize()
    return {key: [tag for _, tag in each] for key, each in zip(entities, pieces, strict=True)}


def _joints(entities: Entities) -> Any:
    """Rows of two bodies' numbers, and the measures of their common border and of their overlap."""
    dimension, owners = max(entities)[0], defaultdict(list)
    for (kind, number), tags in entities.items():
        if kind == dimension:
            pieces = [(kind, tag) for tag in tags]
            for each in {*pieces, *gmsh.model.getBoundary(pieces, oriented=False)}:
                owners[each].append(number)
    joints: dict[tuple[int, int], Any] = defaultdict(lambda: np.zeros(2))
    for each, numbers in owners.items():
        for pair in combinations(numbers, 2):
            joints[pair][int(each[0] == dimension)] += abs(gmsh.model.occ.getMass(*each))
    return np.reshape([[*pair, *joints[pair]] for pair in sorted(joints)], (-1, 4))


def _import_triangles(surface: dict[str, Any]) -> Entities:
    """Without a geometry to mesh anew, Gmsh keeps the triangles and only fills them."""
    model, points, triangles = gmsh.model, surface["points"], surface["triangles"]
    _set({"Mesh.AngleToleranceFacetOverlap": 1e-3})  # In degrees. A knife edge is no overlap.
    entities: Entities = defaultdict(list)
    patches, is_added = defaultdict(list), np.zeros(len(points), dtype=bool)
    order = np.argsort(surface["faces"], kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(surface["faces"][order])) + 1):
        patch, nodes = model.addDiscreteEntity(2), np.unique(triangles[rows])
        nodes = nodes[~is_added[nodes]]
        is_added[nodes] = True
        model.mesh.addNodes(2, patch, nodes + 1, points[nodes].ravel())
        model.mesh.addElementsByType(patch, _SIMPLEX_TYPES[2], [], triangles[rows].ravel() + 1)
        entities[2, int(surface["faces"][rows[0]])].append(patch)
        patches[surface["shells"][rows[0]]].append(patch)
    return entities | _add_bodies(surface, patches)


def _add_bodies(surface: dict[str, Any], patches: dict[int, list[int]]) -> Entities:
    """`patches` are by shell."""
    geo, corners, entities = gmsh.model.geo, surface["points"][surface["triangles"]], {}
    for body in np.unique(surface["bodies"]):
        shells = np.flatnonzero(surface["bodies"] == body)
        spans = [np.ptp(corners[surface["shells"] == each, :, 0]) for each in shells]
        outermost_first = shells[np.argsort(spans)[::-1]]
        loops = [geo.addSurfaceLoop(patches[each]) for each in outermost_first]
        entities[3, int(body)] = [geo.addVolume(loops)]
    geo.synchronize()
    return entities


def _import_patches(surface: dict[str, Any], cell_size: float) -> Entities:
    """Gmsh cuts the surface into patches that it can mesh anew, each within one face."""
    from scipy.spatial import KDTree

    model, points, triangles = gmsh.model, surface["points"], surface["triangles"]
    _tell("cutting its surface into patches")
    whole = model.addDiscreteEntity(2)
    model.mesh.addNodes(2, whole, np.arange(len(points)) + 1, points.ravel())
    model.mesh.addElementsByType(whole, _SIMPLEX_TYPES[2], [], triangles.ravel() + 1)
    angle = float(surface["angle"])
    model.mesh.classifySurfaces(angle, boundary=True, forReparametrization=True, curveAngle=angle)
    model.mesh.createGeometry()
    entities: Entities = defaultdict(list)
    patches = defaultdict(list)
    tree = KDTree(points[triangles].mean(axis=1))
    for _, patch in model.getEntities(2):
        middles = model.mesh.getBarycenters(_SIMPLEX_TYPES[2], patch, False, True)
        triangle = tree.query(middles[:3])[1]
        entities[2, int(surface["faces"][triangle])].append(patch)
        patches[surface["shells"][triangle]].append(patch)
    entities |= _add_bodies(surface, patches)
    faces = {patch: key for key, each in entities.items() if key[0] == 2 for patch in each}
    # A cut within a face zigzags along the triangles. Its bends and short edges are not the part's.
    for patch in faces:
        model.mesh.setSizeFromBoundary(2, patch, 0)
    borders = [
        curve
        for _, curve in model.getEntities(1)
        if len({faces[patch] for patch in model.getAdjacencies(1, curve)[0]}) > 1
    ]
    _resolve_bends(borders, cell_size)
    return entities


def _resolve_bends(curves: list[int], cell_size: float) -> None:
    """A polygon has no curvature for Gmsh to follow, so the angle that it turns by stands in."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    for curve in curves:
        ends = gmsh.model.mesh.getElementsByType(_SIMPLEX_TYPES[1], curve)[1].reshape(-1, 2)
        ends = ends[ends[:, 0] != ends[:, 1]]
        steps = points[ends[:, 1]] - points[ends[:, 0]]
        lengths = np.linalg.norm(steps, axis=1)
        cosines = (steps[1:] * steps[:-1]).sum(axis=1) / (lengths[1:] * lengths[:-1])
        turns = np.arccos(cosines.clip(-1, 1)).sum() / (2 * np.pi)
        edges = int(min(np.ceil(_EDGES_PER_TURN * turns - 1e-3), len(ends)))
        if edges > lengths.sum() / cell_size:
            gmsh.model.mesh.setTransfiniteCurve(curve, edges + 1)
            for patch in gmsh.model.getAdjacencies(1, curve)[0]:
                gmsh.model.mesh.setSizeFromBoundary(2, patch, 1)


def _mesh(
    entities: Entities, cell_size: float, edges_per_turn: int, precision: float
) -> dict[str, Any]:
    """`points`, `cells`, and each entity's simplices as `DIMENSION:NUMBER`."""
    is_exact = gmsh.model.getType(*gmsh.model.getEntities(2)[0]) != "Discrete surface"
    _set(
        {
            "Mesh.MeshSizeMax": cell_size,
            "Mesh.MeshSizeMin": _FINEST * cell_size * (_EDGES_PER_TURN / edges_per_turn),
            "Mesh.LcIntegrationPrecision": precision,
            "Mesh.MeshSizeFromPoints": 0,
            "Mesh.MeshSizeFromCurvature": edges_per_turn * is_exact,
            "Mesh.MinimumCirclePoints": edges_per_turn,
            "Mesh.MeshSizeExtendFromBoundary": -2,  # Into faces, but not into solids.
        }
    )
    dimension = max(entities)[0]
    gmsh.model.mesh.generate(dimension)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    rows = np.zeros(int(tags.max()) + 1, dtype=int)
    rows[tags] = np.arange(len(tags))

    def simplices(dimension: int, tag: int) -> Any:
        nodes = gmsh.model.mesh.getElementsByType(_SIMPLEX_TYPES[dimension], tag)[1]
        return rows[nodes].reshape(-1, dimension + 1)

    answer = {"points": coordinates.reshape(-1, 3), "cells": simplices(dimension, -1)}
    for (kind, number), pieces in entities.items():
        found = [simplices(kind, tag) for tag in pieces]
        if kind == dimension and not (found and all(map(len, found))):
            raise ValueError(f"body {number} got no cells")
        if found:
            answer[f"{kind}:{number}"] = np.concatenate(found)
    return answer


if __name__ == "__main__":
    try:
        main(sys.argv[1], int(sys.argv[2]), **json.loads(sys.argv[3]))
    except Exception as error:  # Gmsh raises no narrower kind.
        Path("refusal.txt").write_text(str(error), encoding="utf-8")
