"""Salome's MED files. Each node and element has a family, and a family lists its groups."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcshape.errors import InputError
from hpcshape.job.formats.hdf5 import read_dataset
from hpcshape.job.formats.markers import MIDSIDE_NOTE, by_marker
from hpcshape.job.formats.source import CORNERS, Block, Source

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_KINDS = {name: kind for kind, names in _TYPES.items() for name in names.split()}
_NAME_LENGTH = 80


def read_med(path: Path) -> Source:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return _source(file, path)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage with errors of many types.
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path} cannot be read as a mesh ({cause}); export it again, as MED 3 or later"
        ) from None


def _source(file: Any, path: Path) -> Source:
    meshes = file["ENS_MAA"]
    if len(meshes) != 1:
        raise InputError(f"{path} has {len(meshes)} meshes ({', '.join(meshes)}); export only one")
    ((name, mesh),) = meshes.items()
    if mesh.attrs.get("REP", 0):
        raise InputError(f"{path} has coordinates that are not Cartesian; convert them")
    families = _families(mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {}))
    dimension = int(mesh.attrs.get("ESP", mesh.attrs.get("DIM")))
    if "NOE" not in mesh:
        if len(mesh) != 1:
            raise InputError(f"{path} has a mesh for each of {len(mesh)} times; export only one")
        (mesh,) = mesh.values()
    points = read_dataset(mesh["NOE/COO"]).reshape(dimension, -1).T
    marked = [(Block("vertex", np.arange(len(points))[:, None]), mesh["NOE"], "NOEUD")]
    higher_order = []
    for type_name, cells in mesh.get("MAI", {}).items():
        if not (kind := _KINDS.get(type_name)):
            raise InputError(
                f"{path} has cells of type {type_name}, which cannot be used; remesh it"
            )
        nodes = read_dataset(cells["NOD"]).reshape(int(type_name.lstrip("EHOPQRSTUY")), -1).T
        marked.append((Block(kind, nodes[:, : CORNERS[kind]].astype(int) - 1), cells, "ELEME"))
        if nodes.shape[1] > CORNERS[kind]:
            higher_order.append(Block(kind, nodes.astype(int) - 1))
    groups = defaultdict(list)
    for block, entities, family_kind in marked:
        if "FAM" in entities:
            numbers = read_dataset(entities["FAM"]).reshape(len(block.corners))
            for number, part in by_marker(block, numbers):
                for group in families.get((family_kind, number), []):
                    groups[group].append(part)
    notes = [f"{path.name} {MIDSIDE_NOTE}"] * bool(higher_order)
    return Source(points, [block for block, *_ in marked[1:]], dict(groups), notes, higher_order)


def _families(table: Any) -> dict[tuple[str, int], list[str]]:
    return {
        (kind, int(family.attrs["NUM"])): _names(read_dataset(family["GRO/NOM"]).tobytes())
        for kind in ("NOEUD", "ELEME")
        for family in table.get(kind, {}).values()
        if "GRO/NOM" in family
    }


def _names(data: bytes) -> list[str]:
    fields = (data[start : start + _NAME_LENGTH] for start in range(0, len(data), _NAME_LENGTH))
    return [field.partition(b"\0")[0].decode(errors="replace").strip() for field in fields]
