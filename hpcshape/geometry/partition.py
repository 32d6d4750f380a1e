"""Splits a mesh between ranks, in the same way in every group and on every run."""

import numpy as np

from hpcshape.arrays import Floats, Indices


def owners_of(points: Floats, parts: int, weights: Floats | None = None) -> Indices:
    """Each point's part. Repeated cuts across the longest side give them equal weights."""
    owners = np.zeros(len(points), dtype=np.int32)

    def split(members: Indices, first: int, count: int) -> None:
        owners[members] = first
        if count == 1 or len(members) < 2:
            return
        places, left = points[members], count // 2
        ordered = members[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
        middle = len(members) * left // count
        if weights is not None:
            sums = np.cumsum(weights[ordered])
            middle = max(int(np.searchsorted(sums, sums[-1] * left / count)), 1)
        split(ordered[:middle], first, left)
        split(ordered[middle:], first + left, count - left)

    split(np.arange(len(points)), 0, parts)
    return owners
