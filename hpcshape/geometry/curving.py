"""The smooth surface that a mesh's flat facets stand for.

Each edge from a to b becomes the cubic that leaves both ends at right angles to the normal
there, as in curved PN triangles (Vlachos and others, 2001). With d_a and d_b the changes to its two
tangents, and l the hat functions, every point of the mesh moves by the sum over the edges of

    l_a l_b (d_a + d_b + (l_a - l_b) (d_a - d_b)) / 2.

So the cells under the surface follow it, and the mesh's own points stay.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.body import skin
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.quality import area_normals

CREASE = np.cos(np.radians(35))
"""Facets that meet at a larger angle form a true edge. A circle has twelve sides or more."""
_STRAIGHT = 1e-5


@dataclass(frozen=True)
class Bends:
    edges: Indices
    changes: Floats
    """d, by edge, end and axis."""

    @classmethod
    def of(cls, points: Floats, edges: Indices, tangents: Floats) -> "Bends":
        """A tangent at the angle t to its chord gets the length that makes a circular arc."""
        chords = (points[edges[:, ::-1]] - points[edges]).reshape(tangents.shape)
        ways, lengths = unit(tangents), np.linalg.norm(chords, axis=2, keepdims=True)
        cosines = (ways * chords / lengths).sum(axis=2, keepdims=True).clip(min=0)
        changes = ways * lengths * 2 / (1 + cosines) - chords
        is_bent = (np.abs(changes) > _STRAIGHT * lengths).any(axis=(1, 2))
        return cls(edges[is_bent], changes[is_bent])

    def moves(self, hats: sparse.csr_array) -> Floats:
        """Of the points at which the mesh's hat functions have these values."""
        a, b = (sparse.csc_array(hats)[:, ends] for ends in self.edges.T)
        first, second = self.changes[:, 0], self.changes[:, 1]
        return np.asarray(a * b @ (first + second) + a * b * (a - b) @ (first - second)) / 2

    def radii(self, points: Floats) -> Floats:
        """At each point, the least radius of curvature of its edges."""
        squares = ((points[self.edges[:, 0]] - points[self.edges[:, 1]]) ** 2).sum(axis=1)
        radii, turns = np.full(len(points), np.inf), np.linalg.norm(self.changes, axis=2).max(1)
        np.minimum.at(radii, self.edges, (squares / turns / 2)[:, None])
        return radii


def boundary_bends(mesh: Mesh, smooth: Indices) -> Bends:
    """Of a domain. An edge bends only if both its ends curve the same way, so a lone kink stays.

    At the nodes that are known to be `smooth`, none does.
    """
    points, facets = mesh.points, skin(mesh.oriented())
    normals, is_alone = _corner_normals(points, facets)
    ends = np.array([[0, 1]] if mesh.dimension == 2 else [[0, 1], [1, 2], [2, 0]])
    sides, normals = facets[:, ends].reshape(-1, 2), normals[:, ends].reshape(-1, 2, mesh.dimension)
    chords = points[sides[:, ::-1]] - points[sides]
    heights = -(chords * normals).sum(axis=2)
    # Where a plane curve ends, its last edge is a circular arc.
    ways, is_end = unit(chords), is_alone[:, ends].reshape(-1, 2)
    images = normals[:, ::-1] - 2 * (normals[:, ::-1] * ways).sum(axis=2, keepdims=True) * ways
    if mesh.dimension == 2:
        normals = np.where(is_end[..., None], _squared_up(points, facets, images), normals)
        heights = -(chords * normals).sum(axis=2)
    most = 3 * np.abs(heights).min(axis=1, keepdims=True) * (heights.prod(axis=1) > 0)[:, None]
    heights = np.where(np.isin(sides, smooth), heights, heights.clip(-most, most))

    # In 3D an edge has two facets. At a true edge their normals differ, and both bind it.
    is_turned = sides[:, 0] > sides[:, 1]
    for each in (sides, normals, heights):
        each[is_turned] = each[is_turned, ::-1]
    edges, numbers = np.unique(sides, axis=0, return_inverse=True)
    products = np.zeros((len(edges), 2, mesh.dimension, mesh.dimension))
    wanted = np.zeros(products.shape[:3])
    np.add.at(products, numbers.ravel(), normals[..., None] * normals[:, :, None])
    np.add.at(wanted, numbers.ravel(), heights[..., None] * normals)
    changes = np.linalg.pinv(products, (1 - CREASE) / 4, hermitian=True) @ wanted[..., None]
    return Bends.of(points, edges, points[edges[:, ::-1]] - points[edges] + changes[..., 0])


def _squared_up(points: Floats, facets: Indices, normals: Floats) -> Floats:
    """A curve that ends nearly square to the next side does so exactly, as at a plane of symmetry.

    The least kink there would leave the stress without a limit. `normals` are by facet and end.
    """
    own, sums = unit(area_normals(points, facets))[:, None], np.zeros_like(points)
    np.add.at(sums, facets, own)
    others = sums[facets] - own
    leans = (normals * others).sum(axis=2, keepdims=True)
    is_square = np.abs(leans) < np.linalg.norm(normals - own, axis=2, keepdims=True) / 4
    return unit(normals - is_square * leans * others)


def sides_of(facets: Indices) -> Indices:
    """The facets' edges, by their two ends."""
    return facets if facets.shape[1] == 2 else facets[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def point_normals(points: Floats, facets: Indices) -> Floats:
    """Unit vectors at the points of the facets, and zero elsewhere."""
    sums = np.zeros_like(points)
    np.add.at(sums, facets, _weighted_normals(points, facets))
    return unit(sums)


def inner_corners(points: Floats, facets: Indices) -> Mask:
    """The points at which two of a skin's facets form a sharp, hollow edge."""
    return hollow_angles(points, facets) > np.arccos(CREASE)


def hollow_angles(points: Floats, facets: Indices) -> Floats:
    """At each point, the largest angle between two of a skin's facets that form a hollow edge."""
    one, other = (each // facets.shape[1] for each in _corner_pairs(facets))
    normals, centres = unit(area_normals(points, facets)), points[facets].mean(axis=1)
    rises = (unit(centres[other] - centres[one]) * normals[one]).sum(axis=1)
    shared = facets[one][:, :, None] == facets[other][:, None]
    is_hollow = (rises > -_STRAIGHT) & (shared.sum(axis=(1, 2)) == facets.shape[1] - 1)
    cosines, angles = (normals[one] * normals[other]).sum(axis=1), np.zeros(len(points))
    ends = facets[one[is_hollow]][shared[is_hollow].any(axis=2)]
    np.maximum.at(
        angles, ends, np.arccos(cosines[is_hollow].clip(-1, 1)).repeat(facets.shape[1] - 1)
    )
    return angles


def _corner_normals(points: Floats, facets: Indices) -> tuple[Floats, Mask]:
    """By facet and corner: the normal of its smooth side, and whether no other facet is on that."""
    (one, other), corners = _corner_pairs(facets), facets.shape[1]
    normals = unit(area_normals(points, facets))
    is_smooth = (normals[one // corners] * normals[other // corners]).sum(axis=1) > CREASE
    joined = sparse.csr_array((1.0 * is_smooth, (one, other)))
    sums = joined @ _weighted_normals(points, facets).reshape(facets.size, -1)
    return unit(sums).reshape(*facets.shape, -1), joined.sum(axis=1).reshape(facets.shape) == 1


def _corner_pairs(facets: Indices) -> tuple[Indices, Indices]:
    """All pairs of corners, numbered as in `facets.ravel()`, that lie at one point."""
    at = sparse.csr_array((np.ones(facets.size), (np.arange(facets.size), facets.ravel())))
    one, other = sparse.coo_array(at @ at.T).coords
    return one, other


def _weighted_normals(points: Floats, facets: Indices) -> Floats:
    """By facet and corner. With Max's (1999) weights, their sum is exact on a circle or sphere."""
    corners = points[facets]
    squares = ((np.roll(corners, 1, axis=1) - corners) ** 2).sum(axis=2, keepdims=True)
    if facets.shape[1] == 3:
        squares = squares * np.roll(squares, -1, axis=1)
    return area_normals(points, facets)[:, None] / squares
