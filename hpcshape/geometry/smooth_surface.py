"""The smooth surface that a level set's flat facets stand for.

Around a point x, the sphere s(y) = a + b . y + c |y|^2 = 0 is fitted to the facets' centres and
normals by moving least squares, and x lies on the surface if s(x) = 0. This is the algebraic point
set surface of Guennebaud and Gross (2007). It changes smoothly with the level set, whatever the
mesh that is fitted to it, and it keeps a circle's radius.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, unit
from hpcshape.geometry.level_set import Facets, Shape
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.redistance import signed_distance

_REACH = 2.2
"""Of the weights, in cells. It is the least that hides the facets' own pattern."""
_FARTHEST = 0.4
"""In cells, how far a point moves at most."""
_ITERATIONS = 5
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True)
class Projection:
    steps: Floats
    normals: Floats


def onto_smooth_surface(
    facets: Facets, points: Floats, normals: Floats, faces: Floats, sizes: Floats
) -> Projection:
    """`normals` are rough ones. A point moves at right angles to its vector of `faces`, if any."""
    steps, found, tree = np.zeros_like(points), normals.copy(), search_tree(facets.centres)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        some = slice(start, start + _POINTS_AT_ONCE)
        near = tree.query_ball_point(points[some], (_REACH + _FARTHEST) * sizes[some])
        ends = np.cumsum([0, *map(len, near)])
        others = np.concatenate([np.zeros(0), *near]).astype(int)
        pairs = sparse.csr_array((np.ones(len(others)), np.arange(len(others)), ends))
        centres, facings = facets.centres[others], facets.normals[others]
        normal, face, step, size = normals[some], faces[some], steps[some], sizes[some, None]
        owners = np.repeat(np.arange(len(near)), np.diff(ends))
        for _ in range(_ITERATIONS):
            offsets = (centres - (points[some] + step)[owners]) / size[owners]
            # The far face of a thin wall or a narrow gap counts little.
            facing = np.einsum("px,px->p", facings, normal[owners])
            weights = facets.areas[others] * (1 + facing)
            a, b, c = _spheres(pairs, weights, offsets, facings)
            normal = np.where(b.any(axis=1, keepdims=True), unit(b), normal)
            way = unit(normal - (normal * face).sum(axis=1, keepdims=True) * face)
            slope = (b * way).sum(axis=1).clip(min=0.2)
            length = -2 * a / (slope + np.sqrt((slope**2 - 4 * a * c).clip(min=0)))
            step += length[:, None] * way * size
            step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / size / _FARTHEST, 1)
        found[some] = normal
    return Projection(steps, found)


def smooth_distance(shape: Shape) -> Floats:
    """About the signed distance from the smooth surface, such that the facets lie on that.

    Plain redistancing takes a tenth off the radius of a strut that is two cells thick.
    """
    mesh, facets, corners = shape.mesh, shape.facets, shape.mesh.cells[shape.cut_cells]
    sizes = mesh.true_sizes[corners].mean(axis=1)
    found = onto_smooth_surface(facets, facets.centres, facets.normals, 0 * facets.normals, sizes)
    wanted, values = -np.einsum("fx,fx->f", found.steps, found.normals), signed_distance(shape)
    places, weights = (
        np.searchsorted(shape.band, corners).ravel(),
        facets.weights * facets.areas[:, None],
    )
    for _ in range(3):
        gaps = wanted - (facets.weights * values[corners]).sum(axis=1)
        sums, areas = (np.bincount(places, (weights * each).ravel()) for each in (gaps[:, None], 1))
        values = values + shape.extended(sums / areas.clip(min=1e-300))
    return values


def _spheres(
    pairs: sparse.csr_array, weights: Floats, offsets: Floats, normals: Floats
) -> tuple[Floats, Floats, Floats]:
    """a, b and c for each point. `pairs` adds up over its facets, whose `offsets` are in cells."""
    squares = np.einsum("px,px->p", offsets, offsets)
    weights = weights * (1 - squares / _REACH**2).clip(min=0) ** 4
    table = np.c_[squares, np.einsum("px,px->p", offsets, normals), offsets, normals]
    means = pairs @ (weights[:, None] * table) / (pairs @ weights).clip(min=1e-300)[:, None]
    (square, product), (centre, normal) = means[:, :2].T, np.hsplit(means[:, 2:], 2)
    spread = (square - (centre**2).sum(axis=1)).clip(min=1e-3)
    c = (product - (centre * normal).sum(axis=1)) / spread / 2
    b = normal - 2 * c[:, None] * centre
    return -(b * centre).sum(axis=1) - c * square, b, c
