"""Level sets to start from."""

import numpy as np
from scipy.spatial import KDTree

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh

_CANDIDATES = 12


def holes(mesh: Mesh) -> Floats:
    """The paper's pattern, with four waves along each side of the box around the domain.

    On [0, 1] x [0, 2] that is -cos(8 pi x) cos(4 pi y) - 1/2.
    """
    unit = (mesh.points - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0)
    return -np.cos(8 * np.pi * unit).prod(axis=1) - 0.5


def resample(shape: Shape, points: Floats) -> Floats:
    """The level set at other points. Beyond its mesh it takes the nearest cell's values."""
    mesh = shape.mesh
    ranks = list(range(1, min(_CANDIDATES * (mesh.dimension - 1), len(mesh.cells)) + 1))
    near = KDTree(mesh.centroids).query(points, k=ranks)[1]
    hats = mesh.barycentric(near, points[:, None])
    rows, best = np.arange(len(points)), hats.min(axis=2).argmax(axis=1)
    weights = hats[rows, best].clip(min=0)
    return (weights * shape.corner_values[near[rows, best]]).sum(axis=1) / weights.sum(axis=1)
