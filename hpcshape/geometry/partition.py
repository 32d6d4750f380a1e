"""Splits a mesh between ranks, in the same way in every group and on every run."""

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask

_HALO = 1.0
"""A node at a cut costs so many more: it is held on both sides, and its values are sent."""


def owners_of(points: Floats, parts: int, material: Mask | None = None) -> Indices:
    """Each point's part, by recursive coordinate bisection (Berger and Bokhari, 1987).

    About half of the work goes with all points, and half with those in the `material`. The ranks
    wait for each other after either kind, so each cut takes the axis that best divides both.
    """
    owners, dimension = np.zeros(len(points), dtype=np.int32), points.shape[1]

    def cut(members: Indices, axis: int, share: float) -> tuple[float, Indices, int]:
        """The time that it leaves, the members in order, and how many go to the first side."""
        ordered = members[np.argsort(points[members, axis], kind="stable")]
        evenly = np.arange(1, len(members) + 1) / len(members)
        counts = evenly if material is None else np.cumsum(material[ordered])
        shares = np.array([evenly, counts / counts[-1] if counts[-1] else evenly])
        last = min(int(np.searchsorted(shares.mean(axis=0), share - 1e-12)), len(members) - 2)
        longest = np.maximum(shares[:, last] / share, (1 - shares[:, last]) / (1 - share)).mean()
        return float(longest), ordered, last + 1

    def split(members: Indices, first: int, count: int) -> None:
        owners[members] = first
        if count == 1 or len(members) < 2:
            return
        extents, left = np.ptp(points[members], axis=0).clip(min=1e-100), count // 2
        layers = extents * (len(members) / extents.prod()) ** (1 / dimension)
        cuts = [cut(members, axis, left / count) for axis in range(dimension)]
        # Rounded, so that the unit of length does not choose between equal sides.
        _, ordered, middle = cuts[
            np.round([each[0] for each in cuts] + 2 * _HALO / layers, 6).argmin()
        ]
        split(ordered[:middle], first, left)
        split(ordered[middle:], first + left, count - left)

    split(np.arange(len(points)), 0, parts)
    return owners
