"""Rigid motions, and whether supports rule them out."""

from itertools import combinations

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.connectivity import label_pieces
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh


def rigid_motions(points: Floats) -> Floats:
    """The translations, then the rotations about the middle, by motion, node and axis."""
    count, dimension = points.shape
    centred = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    motions = [np.tile(direction, (count, 1)) for direction in np.eye(dimension)]
    for a, b in combinations(range(dimension), 2):
        motions.append(np.zeros_like(points))
        motions[-1][:, a], motions[-1][:, b] = -centred[:, b], centred[:, a]
    return np.array(motions)


def free_motion(mesh: Mesh, fixed: Mask) -> str | None:
    """In words, a motion that some part of the mesh can make although `fixed` is held."""
    parts = label_pieces(Shape(mesh, -np.ones(len(mesh.points))))
    for part in range(parts.max() + 1):
        points, held = mesh.points[parts == part], fixed[parts == part]
        body = "the structure"
        if parts.any():
            body = f"the separate part around {points.mean(axis=0).round(6).tolist()}"
        if loose := ["xyz"[axis] for axis in np.flatnonzero(~held.any(axis=0))]:
            return f"{body} can slide along {' and '.join(loose)}"
        motions = rigid_motions(points)[:, held]
        if np.linalg.matrix_rank(motions, tol=1e-7) < len(motions):
            return f"{body} can rotate"
    return None
