"""Level sets to start from."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh


def holes(mesh: Mesh) -> Floats:
    """The paper's pattern, with four waves along each side of the box around the domain.

    On [0, 1] x [0, 2] that is -cos(8 pi x) cos(4 pi y) - 1/2.
    """
    unit = (mesh.points - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0)
    return -np.cos(8 * np.pi * unit).prod(axis=1) - 0.5


def resample(shape: Shape, points: Floats) -> Floats:
    """The level set at other points. Beyond its mesh it takes the nearest cell's values."""
    cells, hats, _ = shape.mesh.locate(points)
    return (hats * shape.level_set[shape.mesh.cells[cells]]).sum(axis=1)
