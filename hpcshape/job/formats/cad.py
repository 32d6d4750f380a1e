"""Meshes a CAD file or a closed STL with Gmsh."""

import re
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job.cell_limit import check_cell_count
from hpcshape.job.formats.decks import listed
from hpcshape.job.formats.gmsh_process import GmshError, gmsh_for
from hpcshape.job.formats.source import Block, Source
from hpcshape.job.formats.stl import FEATURE_ANGLE, closed_surface, read_triangles
from hpcshape.job.formats.stl_meshing import mesh_surface
from hpcshape.job.memory_limit import Limits
from hpcshape.job.text import check_file

MAX_BYTES = 1_000_000_000

_FORMATS = {".step": "STEP", ".stp": "STEP", ".iges": "IGES", ".igs": "IGES", ".brep": "BREP"}
_SIGNATURES = {"STEP": rb"ISO-10303-21\s*;", "IGES": rb"S[ 0]{6}1\s", "BREP": rb"CASCADE Topology"}
_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
_CELLS_PER_MEASURE = {2: (0.5, 2.3), 3: (1.5, 4.5)}
"""Gmsh's cells for a unit of boundary and a unit of bulk, where the cell size is 1."""
_SECONDS = 120
_SECONDS_PER_BYTE = 1e-4
_SECONDS_PER_CELL = 2e-3
"""Some twenty times what Gmsh takes, so that only a hang runs out of time."""
_HAIR = 2e-5
"""Over the part's extent, the gap or overlap between bodies that CAD programs leave by rounding."""


@dataclass(frozen=True)
class Meshing:
    edges_per_turn: int = 12
    precision: float = 1e-9
    """Of the spacing of a curve's nodes. Gmsh's default is slow on many splines."""
    as_profile: bool = False
    """Whether a plate's lower face stands for the plate."""
    check_extent: Callable[[float], None] | None = None
    """Sees the longest side before anything is meshed."""

    def options(self) -> dict[str, float]:
        """For `cad_mesher.py`."""
        return {key: value for key, value in vars(self).items() if key != "check_extent"}


FOR_DOMAIN = Meshing()


def is_cad(path: Path) -> bool:
    """Whether the file has yet to be meshed. A flat STL is a plane mesh already."""
    if path.suffix.lower() != ".stl":
        return path.suffix.lower() in _FORMATS
    check_file(path, MAX_BYTES)
    extents = np.ptp(read_triangles(path), axis=(0, 1))
    return bool(extents[2] > 1e-7 * extents.max())


def has_exact_faces(path: Path) -> bool:
    return path.suffix.lower() in _FORMATS


def within_curves(groups: Mapping[str, Floats]) -> Indices:
    """Of a plane CAD part's mesh, the nodes between the ends of its curves."""
    curves = (each for key, each in groups.items() if re.fullmatch(r"2:\d+", key))
    counted = (np.unique(each.astype(int), return_counts=True) for each in curves)
    return np.concatenate([np.zeros(0, int), *(nodes[counts == 2] for nodes, counts in counted)])


def is_in_millimetres(path: Path) -> bool:
    """Whether the file states a unit, from which it is converted."""
    return _FORMATS.get(path.suffix.lower()) in ("STEP", "IGES")


def mesh_cad(
    path: Path, cell_size: float | None, join: bool, limits: Limits, meshing: Meshing = FOR_DOMAIN
) -> Source:
    """Each body, and each face or plane body's edge, is a group named by its number."""
    options = meshing.options()
    check_file(path, MAX_BYTES)
    seconds = _SECONDS + _SECONDS_PER_BYTE * path.stat().st_size
    with gmsh_for(path) as gmsh:
        # Gmsh gets a copy, so that it finds none of the files that lie beside the user's.
        if kind := _FORMATS.get(path.suffix.lower()):
            notes = _inspect(path, kind)
            part = Path(shutil.copyfile(path, gmsh.folder / f"part.{kind.lower()}"))
            facts = gmsh.run(part, seconds, **options)
        else:
            notes = [f"{path.name} is cut into faces at bends of over {FEATURE_ANGLE:g} degrees."]
            facts = closed_surface(read_triangles(path), path, join, notes)
        dimension, (boundary, bulk) = int(facts.get("dimension", 3)), facts["measures"]
        if meshing.check_extent:
            meshing.check_extent(
                float(facts["extent"] if kind else np.ptp(facts["points"], 0).max())
            )
        if cell_size is None:
            fair = (bulk / (5000 if dimension == 2 else 10_000)) ** (1 / dimension)
            raise InputError(
                f"{path} has yet to be meshed, so [domain] needs a cell_size; "
                f"cell_size = {fair:.2g} is a fair start"
            )
        measures = boundary / cell_size ** (dimension - 1), bulk / cell_size**dimension
        cells = float(np.dot(_CELLS_PER_MEASURE[dimension], measures))
        check_cell_count(cells, dimension, cell_size, limits)
        seconds += _SECONDS_PER_CELL * cells
        if not kind:
            mesh = mesh_surface(facts, cell_size, gmsh, seconds, notes)
        elif join and facts["bodies"] > 1:
            mesh = _mesh_joined(
                partial(gmsh.run, part, seconds, cell_size=cell_size, **options), facts, path, notes
            )
        else:
            mesh = gmsh.run(part, seconds, cell_size=cell_size, **options)
    if loose := facts.get("loose"):
        notes.append(f"{path.name} has faces of no solid ({loose}), which are left out.")
    groups: dict[str, list[Block]] = {}
    for key, simplices in mesh.items():
        if match := re.fullmatch(r"(\d):(\d+)", key):
            groups.setdefault(match[2], []).append(Block(_SIMPLICES[int(match[1])], simplices))
    cells_made = [Block(_SIMPLICES[dimension], mesh["cells"])]
    return Source(mesh["points"], cells_made, groups, notes)


def _mesh_joined(
    meshed: Callable[..., dict[str, Floats]], facts: dict[str, Floats], path: Path, notes: list[str]
) -> dict[str, Floats]:
    gap, mesh = float(f"{_HAIR * facts['extent']:.1g}"), None
    # A tolerance may also swallow a tiny face, and leave its solid open.
    with suppress(GmshError):
        mesh = meshed(gap=gap)
    if mesh is None:
        gap, mesh = 0, meshed(gap=0)
    kind, border = ("solids", "an area") if facts["dimension"] == 3 else ("faces", "a length")
    joints = listed(
        f"{one:.0f} and {other:.0f} "
        + ("where they overlap" if overlap else f"over {border} of {shared:.4g}")
        for one, other, shared, overlap in mesh["joints"]
    )
    notes.append(
        f"{path.name} has {facts['bodies']} {kind}. Those that touch"
        + f", or are less than {gap:g} apart," * bool(gap)
        + f" are joined: {joints or f'none has {border} in common with another'}."
    )
    return mesh


def _inspect(path: Path, kind: str) -> list[str]:
    """Refuses what OpenCASCADE would read only in part, and returns a note on the unit."""
    data = path.read_bytes()
    if not re.search(_SIGNATURES[kind], data[:4096]):
        raise InputError(f"{path} is not in the {kind} format; export it from your CAD program")
    if kind != "STEP":
        return [f"Lengths from {path.name} are in millimetres."] * (kind == "IGES")
    if b"END-ISO-10303-21" not in data:
        raise InputError(f"{path} is cut short; export it again")
    if other := re.search(rb"(?i)DOCUMENT_FILE\s*\(\s*'([^']{1,200}\.ste?p)'", data):
        raise InputError(
            f"{path} keeps a part in another file, {other[1].decode('latin-1')}; "
            "export the assembly as one file"
        )
    units = set()
    for entity in re.findall(rb"=\s*\(([^;=]{0,200}LENGTH_UNIT[^;=]{0,200});", data):
        if named := re.search(rb"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)", entity):
            units.add(named[1].decode().lower())
        elif metric := re.search(rb"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)", entity):
            units.add(f"{(metric[1] or b'').decode().lower()}metre")
    # A unit such as the inch is defined by a metric one, which the file then has too.
    others = {unit for unit in units if not unit.endswith("metre")} or units - {"millimetre"}
    converted = f", converted from its own unit ({', '.join(sorted(others))})" if others else ""
    return [f"Lengths from {path.name} are in millimetres{converted}."]
