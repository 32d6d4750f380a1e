"""The formats that meshio reads, with their sets and integer markers as groups."""

import contextlib
import io
import re
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from hpcshape.errors import InputError
from hpcshape.job.formats.hdf5 import without_locks
from hpcshape.job.formats.markers import MIDSIDE_NOTE, marker_groups
from hpcshape.job.formats.source import CORNERS, Block, Source
from hpcshape.job.formats.splitting import DIMENSIONS

_SYNONYMS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_VTK_TYPES = {
    **{"char": "int8", "signed_char": "int8", "unsigned_char": "uint8"},
    **{"short": "int16", "unsigned_short": "uint16", "long": "int64", "unsigned_long": "uint64"},
    **{"int": "int32", "unsigned_int": "uint32", "vtkidtype": "int32"},
}
"""VTK still writes these names in its format 5.1. meshio lacks them, or takes `int` for 8 bytes."""


def read_with_meshio(path: Path) -> Source:
    # meshio would keep only the last piece.
    if path.suffix.lower() == ".vtu" and path.read_bytes().count(b"<Piece ") > 1:
        raise InputError(f"{path} has several pieces; merge them (in ParaView, with Merge Blocks)")
    mesh = _load(path)
    blocks = [_block(cells, path) for cells in mesh.cells]
    notes: list[str] = []
    higher_order = [
        Block(block.kind, np.asarray(cells.data, dtype=int))
        for cells, block in zip(mesh.cells, blocks, strict=True)
        if cells.data.shape[1] > CORNERS[block.kind]
    ]
    if higher_order:
        notes.append(MIDSIDE_NOTE)
    groups = marker_groups(blocks, mesh.cell_data, notes)
    groups |= _physical_names(mesh, groups) | _sets(mesh, blocks)
    groups = _node_markers(mesh) | groups
    return Source(
        mesh.points, blocks, groups, [f"{path.name} {note}" for note in notes], higher_order
    )


def _load(path: Path) -> Any:
    import meshio  # Slow to load, and needless for a box.
    from meshio.vtk import _vtk_51

    chatter = io.StringIO()
    try:
        # meshio prints its complaints, and exits when it gives up.
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
            without_locks(),
            patch.dict(_vtk_51.vtk_to_numpy_dtype_name, _VTK_TYPES),
        ):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:
        cause = " ".join(str(error if isinstance(error, Exception) else chatter.getvalue()).split())
        raise InputError(
            f"{path} cannot be read as a mesh ({cause[:200]}); "
            "save it as a Gmsh mesh, format 2.2 or 4.1"
        ) from None
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", chatter.getvalue()):
        raise InputError(
            f"{path} has cells of VTK type {skipped[1]}, which cannot be used; "
            "convert them (in ParaView, with Tetrahedralize)"
        )
    return mesh


def _block(cells: Any, path: Path) -> Block:
    """Cells of higher order list their corners first."""
    kind = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    kind = _SYNONYMS.get(kind, kind)
    if kind == "polygon":
        kind = {3: "triangle", 4: "quad"}.get(cells.data.shape[1], kind)
    if kind == "pixel":
        return Block("quad", np.asarray(cells.data, dtype=int)[:, [0, 1, 3, 2]])
    if kind not in CORNERS:
        raise InputError(f"{path} has {cells.type} cells, which cannot be used; remesh it")
    if cells.data.ndim != 2 or cells.data.shape[1] < CORNERS[kind]:
        raise InputError(f"{path} has {kind} cells with too few nodes; save it again")
    return Block(kind, np.asarray(cells.data, dtype=int)[:, : CORNERS[kind]])


def _physical_names(mesh: Any, groups: dict[str, list[Block]]) -> dict[str, list[Block]]:
    """A file converted from Gmsh's may keep the number and the dimension of each name."""
    return {
        name: [b for b in groups.get(str(int(label[0])), []) if DIMENSIONS[b.kind] == label[1]]
        for name, label in mesh.field_data.items()
        if "gmsh:physical" in mesh.cell_data and np.shape(label) == (2,)
    }


def _sets(mesh: Any, blocks: list[Block]) -> dict[str, list[Block]]:
    groups = defaultdict(list)
    for name, members in mesh.cell_sets.items():
        for block, chosen in zip(blocks, members, strict=False):
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                groups[name].append(Block(block.kind, block.corners[np.asarray(chosen, int)]))
    for name, nodes in mesh.point_sets.items():
        groups[name].append(Block("vertex", np.asarray(nodes, dtype=int)[:, None]))
    return groups


def _node_markers(mesh: Any) -> dict[str, list[Block]]:
    """They go by NAME=VALUE, since a number alone may be a marker of cells too."""
    nodes = Block("vertex", np.arange(len(mesh.points))[:, None])
    return {
        f"{name}={value}" if name not in mesh.cell_data else f"node {name}={value}": blocks
        for name, values in mesh.point_data.items()
        for value, blocks in marker_groups([nodes], {name: [values]}, []).items()
        if value != "0" and len(blocks[0].corners) < len(mesh.points)
    }
