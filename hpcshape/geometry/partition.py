"""Splits a mesh between ranks, in the same way in every group and on every run."""

import numpy as np

from hpcshape.arrays import Floats, Indices


def bisect_recursively(points: Floats, parts: int) -> list[Indices]:
    """Equal shares of the points, by repeated cuts across the longest side."""

    def split(members: Indices, count: int) -> list[Indices]:
        if count == 1:
            return [np.sort(members)]
        axis = np.ptp(points[members], axis=0).argmax()
        ordered = members[np.argsort(points[members, axis], kind="stable")]
        left = count // 2
        middle = len(members) * left // count
        return split(ordered[:middle], left) + split(ordered[middle:], count - left)

    return split(np.arange(len(points)), parts)
