"""Reads a user's mesh, and the groups that it names."""

import re
from pathlib import Path

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.formats.abaqus import read_abaqus
from hpcshape.job.formats.med import read_med
from hpcshape.job.formats.msh import read_msh
from hpcshape.job.formats.nastran import read_nastran
from hpcshape.job.formats.simplices import simplex_arrays
from hpcshape.job.formats.source import Source
from hpcshape.job.formats.su2 import read_su2
from hpcshape.job.formats.with_meshio import read_with_meshio
from hpcshape.job.formats.xdmf import read_xdmf
from hpcshape.job.text import check_file

MAX_BYTES = 4_000_000_000

_READERS = {
    ".inp": read_abaqus,
    **dict.fromkeys((".bdf", ".nas", ".fem", ".dat"), read_nastran),
    **dict.fromkeys((".med", ".mmed", ".rmed"), read_med),
    ".su2": read_su2,
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
}
_TECPLOT = re.compile(rb"^\s*(VARIABLES\s*=|ZONE\b)", re.IGNORECASE | re.MULTILINE)


def read_mesh_file(
    path: Path, merge_nodes: bool = True, notes: list[str] | None = None
) -> dict[str, Floats]:
    """`points`, `cells`, and each group's simplices as `CORNERS:NAME`. Appends to `notes`."""
    check_file(path, MAX_BYTES)
    return mesh_arrays(_read(path), path, merge_nodes, notes)


def mesh_arrays(
    source: Source, path: Path, merge_nodes: bool = True, notes: list[str] | None = None
) -> dict[str, Floats]:
    """The same as `read_mesh_file`, for what a reader or a mesher made of the file."""
    findings: list[str] = []
    try:
        arrays = simplex_arrays(source, merge_nodes, findings)
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    if notes is not None:
        notes += [*source.notes, *(f"{path.name} {finding}" for finding in findings)]
    return arrays


def _read(path: Path) -> Source:
    with path.open("rb") as file:
        start, suffix = file.read(4096), path.suffix.lower()
    if b"$MeshFormat" in start:
        return read_msh(path)
    if suffix == ".dat" and _TECPLOT.search(start):
        return read_with_meshio(path)
    return _READERS.get(suffix, read_with_meshio)(path)
