"""The formats that meshio reads, with their sets and integer markers as groups."""

import contextlib
import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcshape.errors import InputError
from hpcshape.job.formats.source import CORNERS, Block, Source


def read_with_meshio(path: Path) -> Source:
    mesh = _load(path)
    blocks = [_block(cells, path) for cells in mesh.cells]
    return Source(mesh.points, blocks, dict(_groups(mesh, blocks)))


def _load(path: Path) -> Any:
    import meshio  # Slow to load, and needless for a box.

    chatter = io.StringIO()
    try:
        # meshio prints its complaints, and exits when it gives up.
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            return meshio.gmsh.read(path) if path.suffix == ".msh" else meshio.read(path)
    except (Exception, SystemExit) as error:
        cause = " ".join(str(error if isinstance(error, Exception) else chatter.getvalue()).split())
        raise InputError(
            f"{path} cannot be read as a mesh ({cause[:200]}); "
            "save it as a Gmsh mesh, format 2.2 or 4.1"
        ) from None


def _block(cells: Any, path: Path) -> Block:
    """Cells of higher order list their corners first."""
    if (kind := cells.type.rstrip("0123456789")) not in CORNERS:
        raise InputError(f"{path} has {cells.type} cells, which cannot be used; remesh it")
    return Block(kind, np.asarray(cells.data, dtype=int)[:, : CORNERS[kind]])


def _groups(mesh: Any, blocks: list[Block]) -> dict[str, list[Block]]:
    groups: dict[str, list[Block]] = defaultdict(list)
    physical = mesh.cell_data.get("gmsh:physical", [])
    names = {(int(v[0]), int(v[1]) + 1): k for k, v in mesh.field_data.items() if physical}
    for block, numbers in zip(blocks, physical, strict=False):
        for number in np.unique(numbers[numbers > 0]):
            for name in {str(number), names.get((number, block.corners.shape[1]), str(number))}:
                groups[name].append(Block(block.kind, block.corners[numbers == number]))
    numbers_of = {name: str(number) for (number, _), name in names.items()}
    for name, members in mesh.cell_sets.items():
        for block, chosen in zip(blocks, members, strict=False):
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                for alias in {name, numbers_of.get(name, name)}:
                    groups[alias].append(Block(block.kind, block.corners[np.asarray(chosen, int)]))
    for name, nodes in mesh.point_sets.items():
        groups[name].append(Block("vertex", np.asarray(nodes, dtype=int)[:, None]))
    return groups
