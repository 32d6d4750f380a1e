"""What a truncated Karhunen-Loeve series leaves out of its field.

The kernel exp(-sum_j |x_j - y_j| / l_j) is Markov along each axis, so a recursion draws the whole
field exactly on a grid. Without its parts along the kept modes, that is independent of those.
"""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.uncertainty.karhunen_loeve import Expansion, along_each_axis

_GRID_POINTS = {2: 2**17, 3: 2**20}
"""By dimension. The grid is the same for every mesh, and about as fine as a part's."""
_POINTS_PER_MODE = 3


class ShortWaves:
    """At fixed points, each of which takes the value of its cell of the grid."""

    def __init__(self, expansion: Expansion, points: Floats) -> None:
        axes, self._kept = expansion.axes, tuple(expansion.orders.T)
        low, sides = np.array([(each.low, each.high - each.low) for each in axes]).T
        modes = expansion.orders.max(axis=0) + 1
        step = (sides.prod() / _GRID_POINTS[len(axes)]) ** (1 / len(axes))
        self._counts = np.maximum((sides / step).round().astype(int), _POINTS_PER_MODE * modes)
        steps = sides / self._counts
        cells = ((points - low) / steps + 1e-6).astype(int).clip(0, self._counts - 1)
        self._cells = np.ravel_multi_index(tuple(cells.T), tuple(self._counts))
        self._memories = np.exp(-steps / [each.length for each in axes])
        self._modes = [
            np.linalg.qr(each.at(each.low + (np.arange(count) + 0.5) * h)[:, :kept])[0]
            for each, count, h, kept in zip(axes, self._counts, steps, modes, strict=True)
        ]

    def of(self, draws: Floats) -> Floats:
        """By sample and point. A sample's kept terms are its seed, so any rank draws the same."""
        rows = [self._on_grid(row).ravel()[self._cells] for row in draws]
        return np.reshape(rows, (len(draws), len(self._cells)))

    def _on_grid(self, terms: Floats) -> Floats:
        generator = np.random.default_rng(terms.astype(np.float32).view(np.uint32))
        field = generator.standard_normal(self._counts)
        for memory in self._memories:
            field[1:] *= np.sqrt(1 - memory**2)
            for place in range(1, len(field)):
                field[place] += memory * field[place - 1]
            field = np.ascontiguousarray(np.moveaxis(field, 0, -1))
        parts = along_each_axis(field, [each.T for each in self._modes])
        kept = np.zeros_like(parts)
        kept[self._kept] = parts[self._kept]
        return field - along_each_axis(kept, self._modes)
