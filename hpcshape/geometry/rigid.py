"""Rigid motions."""

from itertools import combinations

import numpy as np

from hpcshape.arrays import Floats


def rigid_motions(points: Floats) -> Floats:
    """The translations, then the rotations about the middle, by motion, node and axis."""
    count, dimension = points.shape
    centred = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    motions = [np.tile(direction, (count, 1)) for direction in np.eye(dimension)]
    for a, b in combinations(range(dimension), 2):
        motions.append(np.zeros_like(points))
        motions[-1][:, a], motions[-1][:, b] = -centred[:, b], centred[:, a]
    return np.array(motions)


def twists(points: Floats, centre: Floats) -> Floats:
    """Unit translations, then turns by a radian about the centre, by motion, point and axis.

    A plane has one turn, anticlockwise. A force's work on them is its total and its moment.
    """
    arms, axes = points - centre, np.eye(len(centre))
    if len(centre) == 2:
        turns = np.c_[-arms[:, 1], arms[:, 0]][None]
    else:
        turns = np.cross(axes[:, None], arms)
    return np.concatenate([axes[:, None].repeat(len(points), axis=1), turns])
