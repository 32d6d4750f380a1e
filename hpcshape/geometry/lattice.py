"""A regular grid of points over a mesh, along whose rows a field can be swept."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical
from hpcshape.geometry.halo import Halo
from hpcshape.geometry.mesh import Mesh, hat_gradients_of

_ROUNDING = 1e-7
"""In steps, and in barycentric coordinates. A point this near a cell lies in it."""
_POINTS_AT_ONCE = 2**18


def frame_along(direction: Floats) -> Floats:
    """Orthonormal rows, one of which lies along the unit direction. For an axis, the identity."""
    if np.abs(direction).max() > 1 - 1e-12:
        return np.eye(len(direction))
    # The same for both senses, so that two dies share a lattice.
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    others = np.eye(len(direction))[np.argsort(np.abs(direction), kind="stable")[:-1]]
    return np.asarray(np.linalg.qr(np.c_[direction, others.T])[0].T)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Point (i, j, k) lies at (origin + (i, j, k) steps) @ frame. Values are flat, in C's order.

    Every rank has all of the values, but only its own part of the two interpolations.
    """

    frame: Floats
    origin: Floats
    steps: Floats
    shape: tuple[int, ...]
    is_inside: Mask
    """Whether each point lies in the mesh."""
    halo: Halo
    to_points: sparse.csr_array
    """Linear, in this rank's own cells."""
    to_nodes: sparse.csr_array
    """Multilinear, from the points that lie inside."""
    is_own: Mask

    @classmethod
    def over(
        cls, mesh: Mesh, frame: Floats, origin: Floats, steps: Floats, shape: tuple[int, ...]
    ) -> "Lattice":
        """Collective."""
        places = (mesh.points @ frame.T - origin) / steps
        to_points = _linear(places, mesh.cells[mesh.halo.own_cells], shape)
        # A point on the border between two ranks' cells is found by both.
        counts = mesh.halo.sum(1.0 * (np.diff(to_points.indptr) > 0))
        to_points = canonical(sparse.diags_array(1 / counts.clip(min=1)) @ to_points)
        to_nodes = _multilinear(places, shape, counts > 0)
        return cls(
            frame, origin, steps, shape, counts > 0, mesh.halo, to_points, to_nodes, mesh.is_own
        )

    def sampled(self, values: Floats, outside: float = 0.0) -> Floats:
        """From the nodes to the points. Collective."""
        found = np.array(self.halo.sum(self.to_points @ values))
        found[~self.is_inside] = outside
        return found

    def sampled_transposed(self, derivatives: Floats) -> Floats:
        return self.halo.assembled(self.to_points.T @ derivatives)

    def at_nodes(self, values: Floats) -> Floats:
        """It is 0 at a node that has no point of the mesh around it."""
        return np.asarray(self.to_nodes @ values)

    def at_nodes_transposed(self, derivatives: Floats) -> Floats:
        return self.halo.sum(self.to_nodes.T @ (derivatives.T * self.is_own).T)

    @property
    def is_reached(self) -> Mask:
        """By node, whether `at_nodes` has a value for it."""
        return np.asarray(np.diff(self.to_nodes.indptr) > 0)

    def axis_of(self, direction: Floats) -> int:
        return int(np.abs(self.frame @ direction).argmax())

    def layers(self, values: Floats, direction: Floats) -> Floats:
        """A view whose first index rises along the direction."""
        axis = self.axis_of(direction)
        sense = 1 if self.frame[axis] @ direction > 0 else -1
        return np.moveaxis(values.reshape(self.shape), axis, 0)[::sense]

    def points(self, numbers: Indices | np.integer) -> Floats:
        places = np.transpose(np.unravel_index(numbers, self.shape))
        return np.asarray((self.origin + places * self.steps) @ self.frame)

    def nearest(self, points: Floats) -> Indices:
        """The number of the lattice's point that is nearest to each."""
        places = np.rint((points @ self.frame.T - self.origin) / self.steps).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(places.T), self.shape, mode="clip"))


def _linear(places: Floats, cells: Indices, shape: tuple[int, ...]) -> sparse.csr_array:
    """By point and node. Each cell tries the points in the box around it."""
    low = np.ceil(places[cells].min(axis=1) - _ROUNDING).astype(int).clip(min=0)
    high = np.minimum(np.floor(places[cells].max(axis=1) + _ROUNDING), np.subtract(shape, 1))
    widths = (high.astype(int) - low + 1).clip(min=0)
    counts = widths.prod(axis=1)
    ends = np.flatnonzero(np.diff(np.cumsum(counts) // _POINTS_AT_ONCE)) + 1
    numbers, owners, weights = [], [], []
    for block in np.split(np.arange(len(cells)), ends):
        own, corners = np.repeat(np.arange(len(block)), counts[block]), places[cells[block]]
        rest = np.arange(len(own)) - (np.cumsum(counts[block]) - counts[block])[own]
        points = low[block][own]
        for axis in range(len(shape)):
            rest, offsets = np.divmod(rest, widths[block, axis][own])
            points[:, axis] += offsets
        hats = np.einsum("pax,px->pa", hat_gradients_of(corners)[own], points - corners[own, 0])
        hats[:, 0] += 1
        is_within = hats.min(axis=1) > -_ROUNDING
        numbers.append(np.ravel_multi_index(tuple(points[is_within].T), shape))
        owners.append(block[own[is_within]])
        weights.append(hats[is_within])
    rows, firsts = np.unique(np.concatenate(numbers), return_index=True)
    hats, nodes = np.concatenate(weights)[firsts], cells[np.concatenate(owners)[firsts]]
    return _normalised(hats, rows, nodes, (prod(shape), len(places)))


def _multilinear(places: Floats, shape: tuple[int, ...], is_inside: Mask) -> sparse.csr_array:
    """By node and point."""
    corners = np.indices((2,) * len(shape)).reshape(len(shape), -1).T
    around = np.floor(places + _ROUNDING).astype(int)[:, None] + corners
    weights = (1 - np.abs(places[:, None] - around)).prod(axis=2)
    numbers = np.ravel_multi_index(tuple(np.moveaxis(around, 2, 0)), shape, mode="clip")
    size = len(places), prod(shape)
    return _normalised(weights * is_inside[numbers], np.arange(len(places)), numbers, size)


def _normalised(
    weights: Floats, rows: Indices, columns: Indices, size: tuple[int, int]
) -> sparse.csr_array:
    """Each row sums to 1 or is empty. A point that lies at a node takes that one's value alone."""
    weights = weights * (weights > 10 * _ROUNDING)
    weights /= weights.sum(axis=1, keepdims=True).clip(min=1e-300)
    entries = weights.ravel(), (rows.repeat(weights.shape[1]), columns.ravel())
    matrix = canonical(sparse.coo_array(entries, size))
    matrix.eliminate_zeros()
    return matrix
