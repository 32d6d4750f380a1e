"""Splits quadrilaterals, hexahedra, wedges and pyramids into conforming simplices.

The nodes are ranked. A quadrilateral face is cut through its first node, so the elements on its
two sides agree, and a solid is the cone from its first node to the faces without that node
(Dompierre, Labbé, Vallet and Camarero, 1999).
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.source import Block

DIMENSIONS = {
    "vertex": 0,
    "line": 1,
    "triangle": 2,
    "quad": 2,
    "tetra": 3,
    "pyramid": 3,
    "wedge": 3,
    "hexahedron": 3,
}
SIMPLICES = ("vertex", "line", "triangle", "tetra")

_FACES = {
    "pyramid": [[0, 3, 2, 1], [0, 1, 4, 4], [1, 2, 4, 4], [2, 3, 4, 4], [3, 0, 4, 4]],
    "wedge": [[0, 2, 1, 1], [3, 4, 5, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        *([0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4]),
        *([1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
    ],
}
"""All turn the same way, seen from outside. A triangle repeats its last corner."""
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])
_SLIVER = 0.02
"""The least volume of a simplex of a cone, over the mean of its element's."""


@dataclass(frozen=True)
class Split:
    points: Floats
    """Those given, and then the centres of the elements in `centred`."""
    simplices: Indices
    starts: Indices
    """Element i became `simplices[starts[i]:starts[i + 1]]`."""
    centred: Indices
    """The corners of the elements whose shape or cuts allow no cone from one of them."""


@dataclass(frozen=True)
class Cuts:
    """Decides the diagonal of each quadrilateral face."""

    ranks: Indices
    """By node. They are negative where a cut should pass."""
    edges: Indices
    """The sorted `row_keys` of the diagonals that are prescribed, among other edges."""
    conflicts: int
    """The number of faces that node sets need cut both ways."""

    @classmethod
    def of(cls, elements: list[Block], node_sets: sparse.csr_array) -> "Cuts":
        """`node_sets` is 1 by node and set.

        Where a set has three corners of a face, a cut through the fourth leaves it no half of the
        face to span. A face that two tetrahedra cover is cut already.
        """
        quads = _faces_with_three(elements, node_sets)
        ranks = np.arange(node_sets.shape[0])
        ranks[quads[:, 0]] -= len(ranks)
        wanted = row_keys(quads[:, ::2])
        crossed = quads[np.isin(row_keys(quads[:, 1::2]), wanted)]
        is_mixed = any(block.kind in _FACES for block in elements)
        edges = [
            row_keys(block.corners[:, list(combinations(range(4), 2))].reshape(-1, 2))
            for block in elements
            if is_mixed and block.kind == "tetra"
        ]
        conflicts = len(np.unique(row_keys(crossed)))
        return cls(ranks, np.unique(np.concatenate([wanted, *edges])), conflicts)

    def turned(self, quads: Indices) -> Indices:
        """The same faces, with their cuts from corner 0 to corner 2."""
        turns = self.ranks[quads].argmin(axis=1)[:, None] + np.arange(4)
        if len(self.edges):
            others = row_keys(np.take_along_axis(quads, turns[:, 1::2] % 4, axis=1))
            places = np.searchsorted(self.edges, others).clip(max=len(self.edges) - 1)
            turns += ((self.edges[places] == others) & _are_distinct(quads))[:, None]
        return np.take_along_axis(quads, turns % 4, axis=1)


def incidence(rows: Indices, nodes: int) -> sparse.csr_array:
    """By row and node, how often the row has the node."""
    starts = np.arange(len(rows) + 1) * rows.shape[1]
    ones = np.ones(rows.size, dtype=np.int32)
    return sparse.csr_array((ones, rows.flatten(), starts), shape=(len(rows), nodes))


def row_keys(rows: Indices) -> Indices:
    """One sortable value for each row, whatever its order. Keys sort as the sorted rows do."""
    packed = np.ascontiguousarray(np.sort(rows, axis=1), dtype=">u4")
    return packed.view(f"V{4 * rows.shape[1]}").ravel()


def split_faces(quads: Indices, cuts: Cuts) -> Indices:
    """The triangles that `split_elements` leaves on these faces of solids."""
    triangles = cuts.turned(quads)[:, _HALVES].reshape(-1, 3)
    return triangles[_are_distinct(triangles)]


def split_elements(block: Block, points: Floats, cuts: Cuts) -> Split:
    """For elements that have as many dimensions as the points."""
    corners = block.corners
    if block.kind in SIMPLICES:
        return Split(points, corners, np.arange(len(corners) + 1), corners[:0])
    if block.kind == "quad":
        simplices, centred = _plane_halves(corners, points, cuts), corners[:0]
        kept = _are_distinct(simplices)
    else:
        quads = cuts.turned(corners[:, _FACES[block.kind]].reshape(-1, 4))
        faces = quads[:, _HALVES].reshape(len(corners), -1, 3)
        first = cuts.ranks[corners].argmin(axis=1)[:, None]
        apexes = np.take_along_axis(corners, first, axis=1)
        simplices = np.dstack([np.broadcast_to(apexes, faces.shape[:2]), faces])
        warped = _least_share(simplices, points) < _SLIVER
        centred = corners[warped]
        simplices[warped, :, 0] = len(points) + np.arange(len(centred))[:, None]
        points = np.concatenate([points, points[centred].mean(axis=1)])
        kept = _are_distinct(simplices)
    if (twisted := np.flatnonzero(_least_share(simplices, points) <= 0)).size:
        place = points[corners[twisted[0]]].mean(axis=0).round(6).tolist()
        raise InputError(
            f"has {twisted.size} {block.kind} cells that are twisted or without volume, "
            f"one at {place}; remesh it"
        )
    return Split(points, simplices[kept], np.r_[0, np.cumsum(kept.sum(axis=1))], centred)


def _faces_with_three(elements: list[Block], node_sets: sparse.csr_array) -> Indices:
    """The quadrilaterals that have three corners in a set, each starting from the fourth."""
    faces = [
        block.corners[:, _FACES.get(block.kind, [[0, 1, 2, 3]])].reshape(-1, 4)
        for block in elements
        if node_sets.nnz and block.kind not in SIMPLICES
    ]
    quads = np.concatenate([np.zeros((0, 4), dtype=int), *faces])
    quads = quads[_are_distinct(quads)]
    # Only the boundary of a solid matters, and its faces occur once.
    _, first, counts = np.unique(row_keys(quads), return_index=True, return_counts=True)
    quads = quads[first[counts == 1]]
    rows, sets = (incidence(quads, node_sets.shape[0]) @ node_sets == 3).nonzero()
    if not len(rows):
        return quads[:0]
    fourth = node_sets[quads[rows].ravel(), np.repeat(sets, 4)].reshape(-1, 4).argmin(axis=1)
    return np.take_along_axis(quads[rows], (fourth[:, None] + np.arange(4)) % 4, axis=1)


def _plane_halves(quads: Indices, points: Floats, cuts: Cuts) -> Indices:
    """No neighbour shares the diagonal, so the shorter one serves, if it lies inside."""
    quads = cuts.turned(quads)
    first, second = quads[:, _HALVES], np.roll(quads, -1, axis=1)[:, _HALVES]
    lengths = np.linalg.norm(points[quads[:, :2]] - points[quads[:, 2:]], axis=2)
    is_better = (lengths[:, 1] < 0.99 * lengths[:, 0]) & (cuts.ranks[quads] >= 0).all(axis=1)
    shares = _least_share(first, points), _least_share(second, points)
    is_second = np.where(np.minimum(*shares) > _SLIVER, is_better, shares[1] > shares[0])
    return np.where(is_second[:, None, None], second, first)


def _least_share(simplices: Indices, points: Floats) -> Floats:
    """By element, the least signed volume of its simplices over their mean."""
    kept = _are_distinct(simplices)
    corners = points[simplices[kept]]
    volumes = np.zeros(kept.shape)
    volumes[kept] = np.linalg.det(corners[:, 1:] - corners[:, :1])
    means = volumes.sum(axis=1, keepdims=True) / kept.sum(axis=1, keepdims=True).clip(min=1)
    shares = np.divide(volumes, means, out=np.zeros_like(volumes), where=means != 0)
    return shares.min(axis=1, where=kept, initial=1.0) * kept.any(axis=1)


def _are_distinct(rows: Indices) -> Indices:
    return np.asarray(np.diff(np.sort(rows, axis=-1), axis=-1).all(axis=-1))
