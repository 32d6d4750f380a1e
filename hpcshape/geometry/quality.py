"""The size and the shape of simplices whose corners move."""

from itertools import combinations
from math import factorial

import numpy as np

from hpcshape.arrays import Floats, Indices


def signed_volumes(points: Floats, cells: Indices) -> Floats:
    """det(x_1 - x_0, ..., x_d - x_0) / d! for each cell: negative once it has turned over."""
    return _volumes(_corners(points, cells))


def qualities(points: Floats, cells: Indices) -> Floats:
    """Each cell's signed volume over that of the regular simplex with its root-mean-square edge.

    That is 1 at best, 0.87 and 0.66 for the cells of a box in 2D and 3D, and near 0 for a sliver.
    """
    corners, d = _corners(points, cells), points.shape[1]
    squares = [((a - b) ** 2).sum(axis=0) for a, b in combinations(corners, 2)]
    regular = np.sqrt((d + 1) * (sum(squares) / len(squares) / 2) ** d) / factorial(d)
    return _volumes(corners) / regular


def area_normals(points: Floats, facets: Indices) -> Floats:
    """Each facet's normal times its area, by facet and axis. It points out of a `skin`."""
    spans = points[facets[:, 1:]] - points[facets[:, :1]]
    if points.shape[1] == 2:
        return spans[:, 0, ::-1] * [1, -1]
    return np.cross(spans[:, 0], spans[:, 1]) / 2


def _corners(points: Floats, cells: Indices) -> list[Floats]:
    """By corner, axis and cell: sums over a short last axis would take several times as long."""
    return [points.T.take(nodes, axis=1) for nodes in cells.T]


def _volumes(corners: list[Floats]) -> Floats:
    a, b, *rest = (corner - corners[0] for corner in corners[1:])
    if not rest:
        return (a[0] * b[1] - a[1] * b[0]) / 2
    x, y, z = (rest[0][k] * (a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]) for k in range(3))
    return (x + y + z) / 6
