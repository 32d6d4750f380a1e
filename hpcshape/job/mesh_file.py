"""Reads a user's mesh, and the groups that it names."""

import contextlib
import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.job.text import check_file
from hpcshape.job.values import MAX_CELLS

MAX_BYTES = 4_000_000_000

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "tetra": 4}


def read_mesh_file(path: Path) -> dict[str, Floats]:
    """`points`, `cells`, and each group's simplices as `CORNERS:NAME`."""
    source = _read(path)
    blocks = [_corners_of(block, path, source) for block in source.cells]
    corners = max((block.shape[1] for block in blocks), default=0)
    if corners < 3:
        raise InputError(
            f"{path} has no triangles or tetrahedra. Gmsh saves only what is in a physical group, "
            "so add a Physical Surface or Physical Volume"
        )
    cells = np.concatenate([block for block in blocks if block.shape[1] == corners])
    if len(cells) > MAX_CELLS:
        raise InputError(f"{path} has more than {MAX_CELLS:,} cells; mesh it more coarsely")
    if cells.min() < 0 or cells.max() >= len(source.points):
        raise InputError(f"{path} has cells with nodes that it does not list; save it again")
    # Gmsh 2.2 repeats a cell for each group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    used = np.unique(cells)
    numbers = np.full(len(source.points), -1)
    numbers[used] = np.arange(len(used))
    mesh = Mesh(_in_own_dimension(source.points[used], corners - 1, path), numbers[cells])
    _check_cells(mesh, path)
    contents = {"points": mesh.points, "cells": mesh.oriented().cells.astype(np.int32)}
    for key, parts in sorted(_groups(source, blocks).items()):
        simplices = numbers[np.concatenate(parts)]
        if (on_mesh := simplices[(simplices >= 0).all(axis=1)]).size:
            contents[key] = np.unique(np.sort(on_mesh, axis=1), axis=0).astype(np.int32)
    return contents


def _read(path: Path) -> Any:
    import meshio  # Slow to load, and needless for a box.

    check_file(path, MAX_BYTES)
    chatter = io.StringIO()
    try:
        # meshio prints its complaints, and exits when it gives up.
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            return meshio.gmsh.read(path) if _is_gmsh(path) else meshio.read(path)
    except (Exception, SystemExit) as error:
        cause = " ".join(str(error if isinstance(error, Exception) else chatter.getvalue()).split())
        advice = "save it as a Gmsh mesh, format 2.2 or 4.1"
        if "gmsh:physical" in cause:
            advice = "some of its cells are in no physical group, so save it with Mesh.SaveAll = 0"
        raise InputError(f"{path} cannot be read as a mesh ({cause[:200]}); {advice}") from None


def _is_gmsh(path: Path) -> bool:
    with path.open("rb") as file:
        return b"$MeshFormat" in file.read(4096)


def _corners_of(block: Any, path: Path, source: Any) -> Indices:
    """Cells of higher order list their corners first."""
    if corners := _CORNERS.get(block.type.rstrip("0123456789")):
        return np.asarray(block.data, dtype=int)[:, :corners]
    kind = max(source.cells, key=lambda each: (each.type not in _CORNERS, each.dim)).type
    raise InputError(
        f"{path} has {kind} cells, and only triangles and tetrahedra can be used; "
        "mesh it without recombining"
    )


def _in_own_dimension(points: Floats, dimension: int, path: Path) -> Floats:
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are not finite; mesh it again")
    extents = np.ptp(points, axis=0)
    if (extents[dimension:] > 1e-7 * extents.max()).any():
        raise InputError(
            f"{path} is a surface that does not lie in the x-y plane; "
            "turn it into that plane, or mesh the volume (in Gmsh, add a Physical Volume)"
        )
    return np.ascontiguousarray(points[:, :dimension], dtype=float)


def _check_cells(mesh: Mesh, path: Path) -> None:
    flat = np.flatnonzero(mesh.volumes <= 1e-10 * mesh.diameters**mesh.dimension)
    if flat.size:
        place = mesh.centroids[flat[0]].round(6).tolist()
        raise InputError(f"{path} has {flat.size} cells without volume, one at {place}; remesh it")
    gaps = search_tree(mesh.points).query(mesh.points, k=[2])[0][:, 0]
    if gaps.min() < mesh.tolerance / 100:
        raise InputError(
            f"{path} has two nodes at {mesh.points[gaps.argmin()].round(6).tolist()}, so its parts "
            "are not joined there; merge them (in Gmsh, with Coherence)"
        )


def _groups(source: Any, blocks: list[Indices]) -> dict[str, list[Indices]]:
    groups: dict[str, list[Indices]] = defaultdict(list)
    physical = source.cell_data.get("gmsh:physical", [])
    names = {(int(v[0]), int(v[1]) + 1): k for k, v in source.field_data.items() if physical}
    for block, numbers in zip(blocks, physical, strict=False):
        for number in np.unique(numbers[numbers > 0]):
            for name in {str(number), names.get((number, block.shape[1]), str(number))}:
                groups[f"{block.shape[1]}:{name}"].append(block[numbers == number])
    # An entity that is in several groups has only the first one's number.
    numbers_of = {name: str(number) for (number, _), name in names.items()}
    for name, members in source.cell_sets.items():
        for block, chosen in zip(blocks, members, strict=False):
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                for alias in {name, numbers_of.get(name, name)}:
                    groups[f"{block.shape[1]}:{alias}"].append(block[np.asarray(chosen, dtype=int)])
    for name, nodes in source.point_sets.items():
        groups[f"1:{name}"].append(np.asarray(nodes, dtype=int)[:, None])
    return groups
