"""A closed surface of triangles, with the half-edges that tie them together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcshape.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Surface:
    """Half-edge 3 t + i goes from corner i of triangle t to its next corner.

    Neighbours go round in the same sense, so each half-edge has a twin that runs the other way.
    """

    points: Floats
    triangles: Indices
    labels: Indices
    """By triangle, the patch that it belongs to."""

    @cached_property
    def starts(self) -> Indices:
        return self.triangles.ravel()

    @cached_property
    def ends(self) -> Indices:
        return self.triangles[:, [1, 2, 0]].ravel()

    @cached_property
    def apexes(self) -> Indices:
        """By half-edge, the corner that lies opposite."""
        return self.triangles[:, [2, 0, 1]].ravel()

    @cached_property
    def keys(self) -> Indices:
        return self.key_of(self.starts, self.ends)

    def key_of(self, one: Indices, other: Indices) -> Indices:
        """One number for an edge between these points, whichever way it runs."""
        return np.minimum(one, other).astype(np.int64) * len(self.points) + np.maximum(one, other)

    @cached_property
    def twins(self) -> Indices:
        pairs = np.argsort(self.keys, kind="stable").reshape(-1, 2)
        twins = np.empty(pairs.size, dtype=int)
        twins[pairs] = pairs[:, ::-1]
        return twins

    @cached_property
    def steps(self) -> Floats:
        return self.points[self.ends] - self.points[self.starts]

    @cached_property
    def lengths(self) -> Floats:
        return lengths_of(self.steps)

    @cached_property
    def shapes(self) -> "Triangles":
        return Triangles.of(self.points, self.triangles)

    @cached_property
    def bends(self) -> Floats:
        """By half-edge, the cosine of the angle between the normals on its two sides."""
        normals = np.repeat(self.shapes.normals, 3, axis=0)
        return dot(normals, normals[self.twins])

    def leaving(self, points: Indices) -> tuple[Indices, Indices]:
        """All half-edges that start at these points, and for each the index of its point."""
        order, firsts, counts = self._by_start
        owners = np.repeat(np.arange(len(points)), counts[points])
        shifts = firsts[points] - np.cumsum(counts[points]) + counts[points]
        return order[shifts[owners] + np.arange(len(owners))], owners

    @cached_property
    def _by_start(self) -> tuple[Indices, Indices, Indices]:
        counts = np.bincount(self.starts, minlength=len(self.points))
        return np.argsort(self.starts, kind="stable"), np.cumsum(counts) - counts, counts

    def has_edges(self, one: Indices, other: Indices) -> Indices:
        wanted, keys = self.key_of(one, other), self._sorted_keys
        return keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted

    @cached_property
    def _sorted_keys(self) -> Indices:
        return np.sort(self.keys)


@dataclass(frozen=True)
class Triangles:
    """The measures of some triangles. One without an area has a zero normal."""

    normals: Floats
    areas: Floats
    longest: Floats
    sines: Floats
    """Of the least angle."""

    @classmethod
    def of(cls, points: Floats, triangles: Indices) -> "Triangles":
        a, b, c = (points.take(corner, axis=0) for corner in triangles.T)
        normals = np.cross(b - a, c - a)
        sides = np.array([lengths_of(b - a), lengths_of(c - b), lengths_of(a - c)])
        doubled = lengths_of(normals)
        sines = doubled * sides.min(axis=0) / sides.prod(axis=0).clip(min=1e-300)
        return cls(normals / doubled.clip(min=1e-300)[:, None], doubled / 2, sides.max(0), sines)

    @property
    def heights(self) -> Floats:
        return 2 * self.areas / self.longest.clip(min=1e-300)


def dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("...x,...x->...", one, other)


def lengths_of(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def components(pairs: Indices, count: int) -> Indices:
    """For each of `count` things, the number of the set that the pairs join it to."""
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)
