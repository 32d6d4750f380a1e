"""XDMF files, with the markers that FEniCS keeps in further grids or in files beside the mesh."""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hpcshape.errors import InputError
from hpcshape.geometry.nearest import search_tree
from hpcshape.job.formats.hdf5 import read_dataset
from hpcshape.job.formats.markers import MIDSIDE_NOTE, marker_groups
from hpcshape.job.formats.numbers import DamageError, parse, whole
from hpcshape.job.formats.source import CORNERS, Block, Source
from hpcshape.job.formats.splitting import DIMENSIONS
from hpcshape.job.formats.with_meshio import read_with_meshio

_KINDS = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "triangle": "triangle",
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
    "pyramid": "pyramid",
    "wedge": "wedge",
    "hexahedron": "hexahedron",
}
_FACET_WORDS = (
    "facets facet facet_region facet_markers facet_tags facet_mesh boundaries boundary mf mt ft "
    "lines line surface"
)
_CELL_WORDS = "subdomains physical_region cell_markers cell_tags cells cf ct"


def read_xdmf(path: Path) -> Source:
    source = _one_file(path)
    if not source.elements:
        return source
    dimension = max(DIMENSIONS[block.kind] for block in source.elements)
    for words, wanted in ((_FACET_WORDS, dimension - 1), (_CELL_WORDS, dimension)):
        marked = {DIMENSIONS[block.kind] for blocks in source.groups.values() for block in blocks}
        if wanted not in marked:
            _add_markers(source, path, _files_beside(path, words), wanted)
    return source


def _files_beside(path: Path, words: str) -> list[Path]:
    """Those named after the mesh, or else those named only for what they hold."""
    stems = [path.stem, *(path.stem.removesuffix(end) for end in ("_domain", "_mesh"))]
    own = [f"{s}{gap}{word}" for s in stems for word in words.split() for gap in "_-"]
    own += [f"{word}_{path.stem}" for word in words.split()]
    for names in (own, words.split()):
        paths = {path.with_name(name + path.suffix) for name in names} - {path}
        if found := sorted(each for each in paths if each.is_file()):
            return found
    return []


def _add_markers(source: Source, path: Path, files: list[Path], dimension: int) -> None:
    what = "facets" if dimension < max(DIMENSIONS[b.kind] for b in source.elements) else "cells"
    fitting = {}
    for file in files:
        try:
            fitting[file] = _on_nodes_of(source, _one_file(file), dimension)
        except (InputError, DamageError) as error:
            source.notes.append(f"{file.name} is not used for markers of {what}: {error}.")
    for file, other in fitting.items():
        # With several files, a number alone could mean any of them.
        prefix = f"{file.stem}=" * (len(fitting) > 1)
        for name, blocks in other.groups.items():
            source.groups.setdefault(prefix + name, []).extend(blocks)
        how = f', with tags such as "{prefix}{next(iter(other.groups))}"' * bool(prefix)
        source.notes.append(f"{path.name} takes markers of {what} from {file.name}{how}.")
        source.notes.extend(other.notes)


def _on_nodes_of(source: Source, other: Source, dimension: int) -> Source:
    """The other file's groups of that dimension. It may number its nodes in its own way."""
    ours, theirs = (
        np.pad(each.points, [(0, 0), (0, max(3 - each.points.shape[1], 0))])
        for each in (source, other)
    )
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise DamageError("some coordinates are not finite")
    numbers = np.arange(len(theirs))
    if not np.array_equal(ours, theirs):
        gaps, numbers = search_tree(ours).query(theirs)
        numbers[gaps > 1e-7 * np.ptp(ours, axis=0).max()] = -1
    groups: dict[str, list[Block]] = defaultdict(list)
    for name, blocks in other.groups.items():
        for block in (block for block in blocks if DIMENSIONS[block.kind] == dimension):
            corners = block.corners
            if corners.min() < 0 or corners.max() >= len(numbers) or numbers[corners].min() < 0:
                raise DamageError("its nodes are not those of the mesh")
            groups[name].append(Block(block.kind, numbers[corners]))
    if not groups:
        raise DamageError("it has none")
    return Source(source.points, [], dict(groups), other.notes)


def _one_file(path: Path) -> Source:
    try:
        grids = [g for g in ElementTree.parse(path).iter("Grid") if g.find("Topology") is not None]
        return _several_grids(grids, path) if len(grids) > 1 else read_with_meshio(path)
    except InputError:
        raise
    except Exception as error:  # XML and HDF5 report damage with errors of many types.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} cannot be read as a mesh ({cause}); save it again") from None


def _several_grids(grids: list[ElementTree.Element], path: Path) -> Source:
    """The first grid is the mesh, and the others mark some of its cells or facets."""
    geometry = _child(grids[0], "Geometry")
    if geometry.get("GeometryType", geometry.get("Type", "XYZ")) not in ("XY", "XYZ"):
        raise DamageError("its geometry is neither XY nor XYZ")
    points = _data(geometry, path).astype(float)
    notes: list[str] = []
    blocks = [_topology(_child(grid, "Topology"), path, notes) for grid in grids]
    markers: dict[int, list[tuple[str, dict[str, list[Block]]]]] = defaultdict(list)
    for grid, block in zip(grids, blocks, strict=True):
        own = grid.find("Geometry[DataItem]")
        if own is not None and not np.array_equal(_data(own, path), points):
            raise InputError(f"{path} has several meshes; save the one to design on its own")
        arrays = {
            attribute.get("Name", ""): [_data(attribute, path)]
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        if found := marker_groups([block], arrays, notes):
            markers[DIMENSIONS[block.kind]].append((grid.get("Name", ""), found))
        elif grid is not grids[0] and not np.array_equal(block.corners, blocks[0].corners):
            notes.append(f"has a grid {grid.get('Name', '')} without markers, which is not used.")
    groups: dict[str, list[Block]] = defaultdict(list)
    for rivals in markers.values():
        if len(rivals) > 1:
            notes.append(f'has several grids of markers; write tags such as "{rivals[0][0]}=1".')
        for grid_name, found in rivals:
            for name, members in found.items():
                groups[f"{grid_name}={name}" if len(rivals) > 1 else name] += members
    return Source(
        points, blocks[:1], dict(groups), [f"{path.name} {n}" for n in dict.fromkeys(notes)]
    )


def _child(parent: ElementTree.Element, tag: str) -> ElementTree.Element:
    if (child := parent.find(tag)) is None:
        raise DamageError(f"a {parent.tag} has no {tag}")
    return child


def _topology(topology: ElementTree.Element, path: Path, notes: list[str]) -> Block:
    name = topology.get("TopologyType", topology.get("Type", ""))
    if not (kind := _KINDS.get(name.lower().partition("_")[0])):
        raise DamageError(f"one of its several grids has {name} cells")
    nodes = whole(_data(topology, path))
    if nodes.ndim != 2 or nodes.shape[1] < CORNERS[kind]:
        raise DamageError(f"its {name} cells have too few nodes")
    if nodes.shape[1] > CORNERS[kind]:
        notes.append(MIDSIDE_NOTE)
    return Block(kind, nodes[:, : CORNERS[kind]])


def _data(parent: ElementTree.Element, path: Path) -> np.ndarray:
    import h5py

    item = _child(parent, "DataItem")
    shape = [int(length) for length in item.get("Dimensions", "").split()]
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "HDF":
        name, _, dataset = text.rpartition(":")
        with h5py.File(path.parent / name, "r", locking=False) as file:
            return read_dataset(file[dataset]).reshape(shape)
    if storage != "XML":
        raise DamageError(f"its data are stored as {storage}")
    values = parse(text.encode()).reshape(shape)
    # DOLFINx does not state the type of its markers.
    is_whole = parent.tag == "Attribute" and not set(text) & set(".eEnN")
    return whole(values) if is_whole else values
