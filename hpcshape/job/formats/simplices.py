"""Turns what a file states into one mesh of simplices, with its groups.

Messages here are predicates, and the caller puts the file's name before them.
"""

from collections import defaultdict
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.job.formats.source import CORNERS, Block, Source
from hpcshape.job.formats.splitting import (
    DIMENSIONS,
    SIMPLICES,
    Cuts,
    incidence,
    row_keys,
    split_elements,
    split_faces,
)
from hpcshape.job.values import MAX_CELLS

_PIECES = {"quad": 2, "pyramid": 2, "wedge": 3, "hexahedron": 6}
_TOLERANCE = 1e-7
"""Over the mesh's extent, the distance below which two places count as one."""
_LARGEST = 1e50
"""Beyond this coordinate, powers of volumes overflow."""


def simplex_arrays(source: Source, merge_nodes: bool, notes: list[str]) -> dict[str, Floats]:
    dimension, elements = _domain(source)
    used = np.unique(np.concatenate([block.corners.ravel() for block in elements]))
    points = _in_own_dimension(np.asarray(source.points, dtype=float)[used], dimension)
    numbers = np.full(len(source.points), -1)
    numbers[used] = np.arange(len(used))
    if merge_nodes:
        points, numbers[used] = _merged(points, notes)
    elements = [Block(block.kind, numbers[block.corners]) for block in elements]
    groups = {
        name: [Block(block.kind, numbers[block.corners]) for block in _by_kind(blocks)]
        for name, blocks in _without_midside_nodes(source, numbers >= 0).items()
    }
    cuts = Cuts.of(elements, _node_sets(groups, len(points)))
    domain = _Domain(points, elements, cuts)
    if kinds := sorted({block.kind for block in elements} - set(SIMPLICES)):
        simplices = "triangles" if dimension == 2 else "tetrahedra"
        notes.append(f"has {' and '.join(kinds)} cells, which are split into {simplices}.")
    if cuts.conflicts and dimension == 3:
        notes.append(
            f"has {cuts.conflicts:,} faces that cannot be split without a node set spanning half "
            "of one. Put loads on surfaces, not on those node sets."
        )
    _check_cells(domain.mesh)
    loose = sum(
        domain.members(Block(block.kind, numbers[block.corners]))[1]
        for block in _by_kind(source.elements)
        if 0 < DIMENSIONS[block.kind] < dimension
    )
    if loose:
        notes.append(
            f"has {loose:,} line or surface elements that are not on its cells. They are no part "
            "of the domain."
        )
    cells = domain.mesh.oriented().cells.astype(np.int32)
    return {"points": domain.mesh.points, "cells": cells} | _group_arrays(groups, domain, notes)


class _Domain:
    """The elements of the highest dimension, and the simplices that each became."""

    def __init__(self, points: Floats, elements: list[Block], cuts: Cuts) -> None:
        self._cuts = cuts
        self._splits = {}
        for block in _by_kind(elements):
            keys, first = np.unique(row_keys(block.corners), return_index=True)
            # Gmsh 2.2 repeats an element for each group that it is in.
            order = np.sort(first)
            split = split_elements(Block(block.kind, block.corners[order]), points, cuts)
            self._splits[block.kind] = split, keys, np.searchsorted(order, first)
            points = split.points
        cells = np.concatenate([split.simplices for split, *_ in self._splits.values()])
        self.mesh = Mesh(points, cells)
        self._cells_of_nodes = incidence(cells, len(points)).T.tocsr()

    def members(self, block: Block) -> tuple[Indices, int]:
        """The block's simplices, and how many of its elements are not on the mesh."""
        corners = block.corners[(block.corners >= 0).all(axis=1)]
        strays = len(block.corners) - len(corners)
        if DIMENSIONS[block.kind] >= self.mesh.dimension:
            simplices, found = self._cells_of(block.kind, corners)
            return simplices, len(block.corners) - found
        if block.kind == "vertex":
            return self._with_centres(corners), strays
        simplices = split_faces(corners, self._cuts) if block.kind == "quad" else corners
        shared = incidence(simplices, len(self.mesh.points)) @ self._cells_of_nodes
        on_mesh = np.unique((shared == simplices.shape[1]).nonzero()[0])
        return simplices, min(strays + len(simplices) - len(on_mesh), len(block.corners))

    def _cells_of(self, kind: str, corners: Indices) -> tuple[Indices, int]:
        if kind not in self._splits:
            return self.mesh.cells[:0], 0
        split, keys, parents = self._splits[kind]
        wanted = row_keys(corners)
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        found = parents[places[keys[places] == wanted]]
        counts = split.starts[found + 1] - split.starts[found]
        offsets = np.repeat(split.starts[found] - np.cumsum(counts) + counts, counts)
        return split.simplices[offsets + np.arange(counts.sum())], len(found)

    def _with_centres(self, nodes: Indices) -> Indices:
        """A node set that holds a whole element holds the node added inside it."""
        for split, *_ in self._splits.values():
            if len(split.centred):
                inside = np.flatnonzero(np.isin(split.centred, nodes).all(axis=1))
                nodes = np.r_[nodes, inside[:, None] + len(split.points) - len(split.centred)]
        return nodes


def _domain(source: Source) -> tuple[int, list[Block]]:
    blocks = [block for block in source.elements if len(block.corners)]
    dimension = max((DIMENSIONS[block.kind] for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "has no triangles or tetrahedra, nor other plane or solid cells"
            + ", but only lines, such as beams" * dimension
            + f"; {source.advice}"
        )
    elements = [block for block in blocks if DIMENSIONS[block.kind] == dimension]
    if sum(len(block.corners) * _PIECES.get(block.kind, 1) for block in elements) > MAX_CELLS:
        raise InputError(f"has more than {MAX_CELLS:,} cells; mesh it more coarsely")
    for block in (*blocks, *(block for group in source.groups.values() for block in group)):
        if ((block.corners < 0) | (block.corners >= len(source.points))).any():
            raise InputError("has cells with nodes that it does not list; save it again")
    return dimension, _by_kind(elements)


def _without_midside_nodes(source: Source, is_corner: Mask) -> dict[str, list[Block]]:
    """The groups. In a node set, corners stand for the nodes between them."""
    if not source.higher_order:
        return source.groups
    count = len(source.points)
    beside = sparse.csr_array((count, count), dtype=bool)
    for block in source.higher_order:
        if ((block.corners < 0) | (block.corners >= count)).any():
            raise InputError("has cells with nodes that it does not list; save it again")
        corners, others = np.hsplit(block.corners, [CORNERS[block.kind]])
        beside += (incidence(others, count).T @ incidence(corners, count)).astype(bool)

    def reduced(block: Block) -> Block:
        if block.kind != "vertex":
            return block
        nodes = block.corners[:, 0]
        is_between = beside[nodes][:, np.unique(nodes)].sum(axis=1) > 1
        return Block("vertex", block.corners[is_corner[nodes] | ~is_between])

    return {name: list(map(reduced, blocks)) for name, blocks in source.groups.items()}


def _by_kind(blocks: list[Block]) -> list[Block]:
    filled = sorted((block for block in blocks if len(block.corners)), key=lambda each: each.kind)
    return [
        Block(kind, np.concatenate([block.corners for block in alike]).astype(int))
        for kind, alike in groupby(filled, key=lambda each: each.kind)
    ]


def _in_own_dimension(points: Floats, dimension: int) -> Floats:
    if not (np.abs(points) < _LARGEST).all():
        raise InputError("has coordinates that are not finite; mesh it again")
    if points.ndim != 2 or points.shape[1] < dimension:
        raise InputError(f"has nodes with fewer than {dimension} coordinates; save it again")
    extents = np.ptp(points, axis=0)
    is_flat = extents <= _TOLERANCE * extents.max()
    if not is_flat[dimension:].all():
        plane = "y-z" if is_flat[0] else "x-z"
        raise InputError(
            f"lies in the {plane} plane, and a plane mesh must lie in the x-y plane; turn it"
            if is_flat.any()
            else "is a surface that does not lie in the x-y plane; "
            "turn it into that plane, or mesh the volume (in Gmsh, add a Physical Volume)"
        )
    return np.ascontiguousarray(points[:, :dimension])


def _merged(points: Floats, notes: list[str]) -> tuple[Floats, Indices]:
    """The points that remain, and each node's number among them."""
    kept, numbers = np.unique(_first_coincident(points), return_inverse=True)
    if len(kept) < len(points):
        gaps = np.linalg.norm(points - points[kept][numbers], axis=1)
        near = np.count_nonzero(gaps > _TOLERANCE / 100 * np.ptp(points, axis=0).max())
        exact = len(points) - len(kept) - near
        counts = [f"{exact:,} nodes that lie on others"] * bool(exact)
        counts += [f"{near:,} nodes within {gaps.max():.2g} of others"] * bool(near)
        place = np.delete(points, kept, axis=0)[0].round(6).tolist()
        notes.append(
            f"has {' and '.join(counts)}, one at {place}. They are merged, which joins the parts "
            "at those nodes; domain.merge_nodes = false keeps them apart."
        )
    return points[kept], numbers


def _first_coincident(points: Floats) -> Indices:
    """For each node, the first of those at its place."""
    radius = _TOLERANCE * np.ptp(points, axis=0).max() or 1.0
    # One node stands for each box of a grid, so that a heap of nodes has few pairs.
    boxes = np.ascontiguousarray((points - points.min(axis=0)) / (radius / 2), dtype=np.int32)
    keys = boxes.view(f"V{4 * boxes.shape[1]}").ravel()
    _, first, box = np.unique(keys, return_index=True, return_inverse=True)
    pairs = search_tree(points[first]).query_pairs(radius, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(first), len(first)))
    places = connected_components(graph, directed=False)[1][box]
    return np.unique(places, return_index=True)[1][places]


def _node_sets(groups: dict[str, list[Block]], nodes: int) -> sparse.csr_array:
    """By node and set, 1 for a member."""
    sets = [
        np.unique(block.corners[block.corners >= 0])
        for blocks in groups.values()
        for block in blocks
        if block.kind == "vertex"
    ]
    starts = np.cumsum([0, *map(len, sets)])
    members = np.concatenate([np.zeros(0, dtype=int), *sets])
    ones = np.ones(len(members), dtype=np.int32)
    return sparse.csc_array((ones, members, starts), shape=(nodes, len(sets))).tocsr()


def flat_cells(mesh: Mesh) -> Indices:
    return np.flatnonzero(mesh.volumes <= 1e-10 * mesh.diameters**mesh.dimension)


def _check_cells(mesh: Mesh) -> None:
    if (flat := flat_cells(mesh)).size:
        place = mesh.centroids[flat[0]].round(6).tolist()
        raise InputError(f"has {flat.size} cells without volume, one at {place}; remesh it")


def _group_arrays(
    groups: dict[str, list[Block]], domain: _Domain, notes: list[str]
) -> dict[str, Floats]:
    parts: dict[str, list[Indices]] = defaultdict(list)
    incomplete = []
    for name, blocks in groups.items():
        strays = 0
        for block in blocks:
            simplices, lost = domain.members(block)
            strays += lost
            if len(simplices):
                parts[f"{simplices.shape[1]}:{name}"].append(simplices)
        if strays:
            incomplete.append(f"{name} ({strays:,} of {sum(len(b.corners) for b in blocks):,})")
    if incomplete:
        notes.append(
            "has groups with members that are not on its cells, and nothing can act on those "
            f"members: {', '.join(incomplete[:20])}{', ...' * (len(incomplete) > 20)}."
        )
    arrays = {}
    for key in sorted(parts):
        simplices = np.sort(np.concatenate(parts[key]), axis=1).astype(np.int32)
        arrays[key] = simplices[np.unique(row_keys(simplices), return_index=True)[1]]
    return arrays
