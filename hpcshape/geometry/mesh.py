"""A mesh of triangles or tetrahedra as plain arrays."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, permutations
from math import factorial, prod

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical
from hpcshape.geometry.halo import WHOLE, Halo
from hpcshape.geometry.nearest import search_tree

_SIZE_PER_DIAMETER = {2: 1.0, 3: 0.635}
"""Of the simplices in a square and in a cube."""
_SIZE_SMOOTHING = 3
_OPERATORS = (
    *("centroids", "hat_gradients", "edges", "cell_edges", "edge_lengths", "diameters"),
    *("cell_sizes", "to_cells", "to_nodes", "mass", "adjacency", "_to_nodal_gradient"),
)
_BY_CELL = "volumes", "shares", "neighbours"
_CELLS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points, and the cells that join them. With a `halo` it is one rank's part of a mesh."""

    points: Floats
    cells: Indices
    halo: Halo = WHOLE

    def __post_init__(self) -> None:
        # From an array in any other order, `take` would copy the whole each time.
        for name in ("points", "cells"):
            vars(self)[name] = np.ascontiguousarray(vars(self)[name])

    def __getstate__(self) -> dict[str, object]:
        """What is sent to another rank has the measures of the whole, but no array by cell."""
        return {key: each for key, each in vars(self).items() if key not in _OPERATORS + _BY_CELL}

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def unknowns(self) -> int:
        """The number of displacement values, on all ranks."""
        return int(self.points.size)

    @cached_property
    def stamp(self) -> int:
        """A checksum that tells this mesh from another. It is the same on all ranks."""
        return zlib.crc32(np.ascontiguousarray(self.cells, dtype="<i8").data)

    @cached_property
    def numbers(self) -> Indices:
        """Of the nodes, in the whole mesh."""
        numbers = self.halo.node_numbers
        return np.arange(len(self.points)) if numbers is None else numbers

    def places_of(self, numbers: Indices) -> Indices:
        """The nodes here that have those numbers, or -1 for each that lies elsewhere."""
        if self.halo is WHOLE:
            return numbers
        places = np.searchsorted(self.numbers, numbers).clip(max=len(self.points) - 1)
        return np.where(self.numbers[places] == numbers, places, -1)

    def edges_between(self, ends: Indices) -> Indices:
        """The edges that join the nodes in the last axis, or -1 where none here does."""
        keys, wanted = (each @ [len(self.points), 1] for each in (self.edges, np.sort(ends)))
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where((keys[places] == wanted) & (ends.min(axis=-1) >= 0), places, -1)

    @cached_property
    def is_own(self) -> Mask:
        """By node."""
        return _as_mask(self.halo.own_nodes, len(self.points))

    @cached_property
    def is_own_cell(self) -> Mask:
        return _as_mask(self.halo.own_cells, len(self.cells))

    def any_node(self, nodes: Mask) -> bool:
        """On any rank."""
        return self.halo.any(nodes[self.halo.own_nodes].any())

    def count_of(self, nodes: Mask) -> int:
        return int(self.halo.sum(nodes[self.halo.own_nodes].sum()))

    def restricted(self, nodes: Indices, cells: Indices, halo: Halo = WHOLE) -> "Mesh":
        """These sorted nodes and cells, with shares and lengths measured as in this mesh.

        Its `boundary` is only its part of this one's.
        """
        numbers, (outer, corners) = np.zeros(len(self.points), dtype=int), self.boundary
        numbers[nodes] = np.arange(len(nodes))
        part, is_kept = (
            Mesh(self.points[nodes], numbers[self.cells[cells]], halo),
            np.isin(outer, cells),
        )
        vars(part).update(
            boundary=(np.searchsorted(cells, outer[is_kept]), corners[is_kept]),
            true_sizes=self.true_sizes[nodes],
            spacing=self.spacing,
            bounds=self.bounds,
            domain_volume=self.domain_volume,
        )
        return part

    @cached_property
    def volumes(self) -> Floats:
        return self._by_cell(volumes_of)

    @cached_property
    def domain_volume(self) -> float:
        return float(self.halo.sum(self.volumes[self.halo.own_cells].sum()))

    @cached_property
    def shares(self) -> Floats:
        """Each cell's share of the domain."""
        return self.volumes / self.domain_volume

    def share_of(self, fractions: Floats) -> float:
        """The share of the whole domain that these fractions of each cell make up."""
        own = self.halo.own_cells
        return float(self.halo.sum(self.shares[own] @ fractions[own]))

    @cached_property
    def centroids(self) -> Floats:
        return self._by_cell(lambda corners: corners.mean(axis=1))

    @cached_property
    def hat_gradients(self) -> Floats:
        """Gradients of the barycentric coordinates, indexed by cell, corner and axis."""
        return self._by_cell(hat_gradients_of)

    @cached_property
    def edge_corners(self) -> Indices:
        """The two corners of each edge of one cell."""
        return np.array(list(combinations(range(self.dimension + 1), 2)))

    @cached_property
    def edges(self) -> Indices:
        keys = self._edge_keys().ravel()
        keys.sort()
        return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(self.points)))

    @cached_property
    def cell_edges(self) -> Indices:
        """Each cell's edges, in the order of `edge_corners`."""
        return np.searchsorted(self.edges @ [len(self.points), 1], self._edge_keys())

    def _edge_keys(self) -> Indices:
        """By cell and edge, one number for both of its ends."""
        keys = np.empty((len(self.cells), len(self.edge_corners)), dtype=np.int64)
        for column, (first, second) in zip(keys.T, self.edge_corners, strict=True):
            ends = self.cells[:, first].astype(np.int64), self.cells[:, second]
            column[:] = np.minimum(*ends) * len(self.points) + np.maximum(*ends)
        return keys

    @cached_property
    def edge_lengths(self) -> Floats:
        return np.linalg.norm(self.points[self.edges[:, 0]] - self.points[self.edges[:, 1]], axis=1)

    @cached_property
    def diameters(self) -> Floats:
        first, second = self.edge_corners.T
        return self._by_cell(
            lambda corners: np.linalg.norm(corners[:, first] - corners[:, second], axis=2).max(1)
        )

    @cached_property
    def cell_sizes(self) -> Floats:
        """2 V^(1/d), which is a plane grid's spacing, within limits that the diameter sets."""
        stretched = self.diameters * _SIZE_PER_DIAMETER[self.dimension]
        return (2 * self.volumes ** (1 / self.dimension)).clip(stretched, self.diameters)

    @cached_property
    def spacing(self) -> float:
        """The size of a typical cell. It is a median by volume, so a fine patch counts little."""
        return self.size_quantile(0.5)

    def size_quantile(self, share: float) -> float:
        """The size that the cells in this share of the domain stay under."""
        order = np.argsort(self.cell_sizes, kind="stable")
        return float(self.cell_sizes[order[np.searchsorted(np.cumsum(self.shares[order]), share)]])

    @cached_property
    def true_sizes(self) -> Floats:
        """The cell size around each node."""

        def summed(by_cell: Floats) -> Floats:
            # `around_nodes` would leave a large mesh with two matrices that only a zone needs.
            parts = (np.bincount(each, by_cell, len(self.points)) for each in self.cells.T)
            return self.halo.refresh(sum(parts, np.zeros(1)))

        around = summed(self.shares)
        sizes = summed(self.shares * self.cell_sizes) / around
        for _ in range(_SIZE_SMOOTHING):
            means = sum(sizes[each] for each in self.cells.T) / self.cells.shape[1]
            sizes = summed(self.shares * means) / around
        return sizes

    @cached_property
    def sizes(self) -> Floats:
        """The unit, at each node, of every length that the optimiser chooses.

        It is the cell size, but at least half the typical one, or a fine patch would pin the shape.
        """
        return self.true_sizes.clip(min=self.spacing / 2)

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def tolerance(self) -> float:
        """The distance below which two places count as one."""
        return 1e-7 * float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def facet_corners(self) -> Indices:
        """The corners of each facet of one cell. The first facet lies opposite the last corner."""
        return np.array(list(combinations(range(self.dimension + 1), self.dimension)))

    @cached_property
    def neighbours(self) -> Indices:
        """By cell and corner, the cell beyond the opposite facet, or -1 at the boundary."""
        facets = self.cells.astype(np.int32).take(self.facet_corners, axis=1)
        facets.sort(axis=2)
        facets = facets.reshape(-1, self.dimension)
        order, repeats = np.lexsort(facets.T).astype(np.int32), np.ones(len(facets), dtype=bool)[1:]
        for nodes in facets.T:
            repeats &= np.diff(nodes[order]) == 0
        one, other = order[:-1][repeats], order[1:][repeats]
        beyond = np.full(len(facets), -1, dtype=np.int32)
        beyond[one], beyond[other] = other // self.cells.shape[1], one // self.cells.shape[1]
        return beyond.reshape(self.cells.shape)[:, ::-1]

    @cached_property
    def boundary(self) -> tuple[Indices, Indices]:
        """The boundary facets, as their cells and their corners within those cells."""
        cells, facets = np.nonzero(self.neighbours[:, ::-1] < 0)
        return cells, self.facet_corners[facets]

    @cached_property
    def boundary_facets(self) -> Indices:
        cells, corners = self.boundary
        return np.take_along_axis(self.cells[cells], corners, axis=1)

    @cached_property
    def boundary_normals(self) -> Floats:
        """Outwards, and each as long as its facet is large."""
        cells, corners = self.boundary
        opposite = sum(range(self.dimension + 1)) - corners.sum(axis=1)
        slopes = hat_gradients_of(self.points[self.cells[cells]])[np.arange(len(cells)), opposite]
        return -self.dimension * volumes_of(self.points[self.cells[cells]])[:, None] * slopes

    @cached_property
    def to_cells(self) -> sparse.csr_array:
        """The matrix that averages nodal values over each cell."""
        count, corners = self.cells.shape
        entries = np.full(self.cells.size, 1 / corners)
        starts = np.arange(count + 1) * corners
        rows = entries, self.cells.ravel().copy(), starts
        return canonical(sparse.csr_array(rows, shape=(count, len(self.points))))

    @cached_property
    def node_shares(self) -> Floats:
        return self.halo.refresh(self.to_cells.T @ self.shares)

    @cached_property
    def mass(self) -> sparse.csr_array:
        """The integrals of the products of two hat functions."""
        lumped = sparse.diags_array(self.to_cells.T @ self.volumes)
        means = self.to_cells.T @ sparse.diags_array(self.volumes) @ self.to_cells
        return canonical(lumped + (self.dimension + 1) * means) / (self.dimension + 2)

    @cached_property
    def to_nodes(self) -> sparse.csr_array:
        """The matrix that averages cell values around each node, by volume."""
        weighted = self.to_cells.T @ sparse.diags_array(self.shares)
        return canonical(sparse.diags_array(1 / self.node_shares) @ weighted)

    def around_nodes(self, cell_values: Floats) -> Floats:
        """At each node, the mean of its cells' values."""
        return self.halo.refresh(self.to_nodes @ cell_values)

    def mean_around(self, values: Floats) -> Floats:
        """At each node, the mean of nodal values over its cells."""
        return self.around_nodes(self.to_cells @ values)

    def largest_around(self, values: Floats) -> Floats:
        """At each node, the largest of its own value and its neighbours'."""
        links, largest = self.adjacency, values.copy()
        nodes = np.flatnonzero(np.diff(links.indptr))
        around = np.maximum.reduceat(values[links.indices], links.indptr[nodes])
        largest[nodes] = np.maximum(values[nodes], around)
        return self.halo.refresh(largest)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """By node and node, the length of the edge between them."""
        count = len(self.points)
        upper = sparse.csr_array((self.edge_lengths, self.edges.T), shape=(count, count))
        return canonical(upper + upper.T)

    def derivatives(self) -> Iterator[sparse.csr_array]:
        """For each axis, the matrix from nodal values to their derivative in each cell."""
        starts, shape = np.arange(len(self.cells) + 1) * self.cells.shape[1], self.to_cells.shape
        for slopes in np.moveaxis(self.hat_gradients, 2, 0):
            yield sparse.csr_array((slopes.flatten(), self.cells.flatten(), starts), shape=shape)

    @cached_property
    def _to_nodal_gradient(self) -> sparse.csr_array:
        return canonical(sparse.vstack([self.to_nodes @ each for each in self.derivatives()]))

    def nodal_gradient(self, values: Floats) -> Floats:
        """The gradient of a piecewise linear function, averaged around each node, by axis."""
        return self.halo.refresh((self._to_nodal_gradient @ values).reshape(self.dimension, -1).T).T

    def gradient(self, values: Floats, cells: Indices) -> Floats:
        """The gradient of a piecewise linear function in each of the cells."""
        at_corners = values.take(self.cells.take(cells, axis=0))
        return np.einsum("ca,cax->cx", at_corners, self.hat_gradients.take(cells, axis=0))

    def barycentric(self, cells: Indices, points: Floats) -> Floats:
        """The coordinates of points in their cells. The two arrays broadcast together."""
        offsets = (points - self.centroids[cells])[..., None]
        return 1 / (self.dimension + 1) + (self.hat_gradients[cells] @ offsets)[..., 0]

    def locate(
        self, points: Floats, tries: Sequence[int] = (4, 32, 128)
    ) -> tuple[Indices, Floats, Floats]:
        """Each point's cell, its coordinates there, and about how far outside that cell it lies.

        It looks among so many of the nearest cells, in turn.
        """
        cells, outside = np.zeros(len(points), dtype=int), np.full(len(points), np.inf)
        tree = search_tree(self.centroids)
        for count in tries:
            lost = np.flatnonzero(outside > self.tolerance)
            near = tree.query(points[lost], k=list(range(1, min(count, len(self.cells)) + 1)))[1]
            hats = self.barycentric(near, points[lost, None])
            depths = (-hats / np.linalg.norm(self.hat_gradients[near], axis=-1)).max(axis=-1)
            best = np.arange(len(lost)), depths.argmin(axis=1)
            cells[lost], outside[lost] = near[best], depths[best].clip(min=0)
        hats = self.barycentric(cells, points).clip(min=0)
        return cells, hats / hats.sum(axis=1, keepdims=True), outside

    def spans(self, bounds: Floats) -> bool:
        """Whether the mesh reaches as far as the bounds, give or take a cell."""
        is_alike = bounds.shape == self.bounds.shape
        return is_alike and bool(np.abs(bounds - self.bounds).max() <= self.spacing)

    def oriented(self) -> "Mesh":
        """The mesh with every cell's corners in the positive order."""
        cells, reversed_ = self.cells.copy(), self._by_cell(_determinants) < 0
        cells[reversed_, :2] = cells[reversed_, 1::-1]
        return Mesh(self.points, cells)

    def nodes(self, degree: int) -> Floats:
        """The nodes of linear or quadratic elements: the points, then the edges' midpoints."""
        if degree == 1:
            return self.points
        return np.vstack([self.points, self.points[self.edges].mean(axis=1)])

    def forget_operators(self) -> None:
        """Frees the largest of what it has cached. That is built again if it is needed."""
        for name in _OPERATORS + _BY_CELL:
            vars(self).pop(name, None)

    def blocks(self) -> list[slice]:
        """A few cells at a time, for what would be a large array on all."""
        starts = range(0, len(self.cells) or 1, _CELLS_AT_ONCE)
        return [slice(start, start + _CELLS_AT_ONCE) for start in starts]

    def _by_cell(self, measure: Callable[[Floats], Floats]) -> Floats:
        parts = [measure(self.points[self.cells[each]]) for each in self.blocks()]
        return np.ascontiguousarray(np.concatenate(parts))


def _as_mask(chosen: Mask | slice, count: int) -> Mask:
    return np.ones(count, dtype=bool) if isinstance(chosen, slice) else chosen


def _determinants(corners: Floats) -> Floats:
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]))


def volumes_of(corners: Floats) -> Floats:
    return np.abs(_determinants(corners)) / factorial(corners.shape[2])


def hat_gradients_of(corners: Floats) -> Floats:
    """`Mesh.hat_gradients` of the simplices with these corners."""
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def box_mesh(size: Sequence[float], cells: Sequence[int]) -> Mesh:
    """A box with a corner at the origin."""
    mesh = _crossed_rectangle(size, cells) if len(size) == 2 else _mirrored_block(size, cells)
    # A facet is outer if its nodes share a side. That spares the search for neighbours.
    on_sides = np.abs(mesh.points[:, None] - mesh.bounds) <= 1e-3 * np.divide(size, cells)
    sides = np.packbits(on_sides.reshape(len(on_sides), -1), axis=1)[:, 0][mesh.cells]
    shared = [reduce(np.bitwise_and, sides.T[each]) for each in mesh.facet_corners]
    outer, facets = np.nonzero(np.transpose(shared))
    vars(mesh).update(boundary=(outer, mesh.facet_corners[facets]))
    return mesh


def box_nodes(cells: Sequence[int]) -> int:
    return prod(count + 1 for count in cells) + prod(cells) * (len(cells) == 2)


def _mirrored_block(size: Sequence[float], cells: Sequence[int]) -> Mesh:
    """Six tetrahedra around a diagonal of each brick. Each brick mirrors its neighbours."""
    shape = [count + 1 for count in cells]
    points = np.indices(shape).reshape(3, -1).T * np.divide(size, cells)
    bricks = np.indices(cells).reshape(3, -1).T
    paths = np.array([np.tri(4, 3, -1, dtype=int)[:, order] for order in permutations(range(3))])
    kinds = paths ^ np.indices((2, 2, 2)).reshape(3, -1).T[:, None, None]
    are_reversed = _determinants(1.0 * kinds.reshape(-1, 4, 3)).reshape(8, 6) < 0
    kinds[are_reversed, :2] = kinds[are_reversed, 1::-1]
    strides = [shape[1] * shape[2], shape[2], 1]
    corners = (kinds @ strides)[bricks % 2 @ [4, 2, 1]]
    corners += (bricks @ strides)[:, None, None]
    return Mesh(points, corners.reshape(-1, 4))


def _crossed_rectangle(size: Sequence[float], cells: Sequence[int]) -> Mesh:
    """Both diagonals are drawn in each cell of the grid."""
    columns, rows = cells
    axes = np.linspace(0, size[0], columns + 1), np.linspace(0, size[1], rows + 1)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    first = (np.arange(columns)[:, None] * (rows + 1) + np.arange(rows)).ravel()
    ring = first[:, None] + np.array([0, rows + 1, rows + 2, 1])
    centre = np.broadcast_to(len(grid) + np.arange(len(first))[:, None], ring.shape)
    triangles = np.stack([ring, np.roll(ring, -1, axis=1), centre], axis=-1).reshape(-1, 3)
    return Mesh(np.vstack([grid, grid[ring].mean(axis=1)]), triangles)
