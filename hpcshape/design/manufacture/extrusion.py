"""Extrusion: the part has one section, from end to end of the domain."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.design.manufacture.process import CLEARLY, Pools, Process, lattice_along
from hpcshape.physics.problem import Problem


class Extrusion(Process):
    """Each point takes the mean of its line along the axis."""

    key = "extrude"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._axis = problem.job.manufacture.unit_directions(self.key)[0]
        self._lattice = lattice = lattice_along(problem, self._axis)
        self._lines = np.arange(len(lattice.is_inside))
        layers = lattice.layers(self._lines, self._axis)
        layers[:] = layers[0].copy()
        self._counts = np.bincount(self._lines, lattice.is_inside)[self._lines]

    def __call__(self, values: Floats) -> Floats:
        return self._lattice.at_nodes(self._means(self._lattice.sampled(values))[0])

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        lattice = self._lattice
        return lattice.sampled_transposed(self._means(lattice.at_nodes_transposed(derivative))[0])

    def enforced(self, level_set: Floats, ceiling: Floats) -> Floats:
        values = self._lattice.sampled(level_set)
        return level_set + self._lattice.at_nodes(self._means(values)[0] - values)

    def propped(self, level_set: Floats, ceiling: Floats) -> Floats:
        """Each line takes its lowest value, so a bar that joins two pieces becomes a wall."""
        values = self._lattice.sampled(level_set, self.far)
        lowest = values.copy()
        np.minimum.at(lowest, self._lines, values)
        return level_set + self._lattice.at_nodes(lowest[self._lines] - values)

    def pools(self, level_set: Floats, table: Floats) -> Sequence[Pools]:
        lattice = self._lattice
        values = lattice.sampled(level_set)
        return [Pools.of(lattice, self._means, values, table, 1.0 * lattice.is_inside)]

    def narrowed(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """What is frozen anywhere on a line is frozen on all of it."""
        lattice, far = self._lattice, self.far
        floors, ceilings = (lattice.sampled(self.capped(each), far) for each in (floor, ceiling))
        # A line that grazes a curved side leaves and enters between its facets.
        is_open = self._is_beside_domain()
        floors = np.where(lattice.is_inside, floors, np.where(is_open, -far, self.spacing / 2))
        highest, lowest = np.full((2, len(floors)), [[-far], [far]])
        np.maximum.at(highest, self._lines, floors)
        np.minimum.at(lowest, self._lines, ceilings)
        highest, lowest = highest[self._lines], lowest[self._lines]
        clash = np.minimum(highest, -ceilings)
        if clash.max() > CLEARLY * self.spacing:
            self.refuse(
                lattice.points(clash.argmax()),
                "the part must have material, but along the axis from there lies a void or the "
                "outside of the domain",
                "move the frozen region or the load, or choose another axis",
            )
        return (
            np.maximum(floor, self._on_nodes(highest, -far)),
            np.minimum(ceiling, self._on_nodes(lowest, far)),
        )

    def _on_nodes(self, values: Floats, free: float) -> Floats:
        return self._lattice.at_nodes(values - free) + free

    def _is_beside_domain(self) -> Mask:
        """By point: whether the domain comes within a step across the axis."""
        lattice = self._lattice
        is_near = lattice.is_inside.copy()
        layers = lattice.layers(is_near, self._axis)
        layers[:] = maximum_filter(layers, (1, *[3] * (layers.ndim - 1)))
        return is_near

    def _means(self, values: Floats) -> tuple[Floats, Indices]:
        sums = np.bincount(self._lines, values * self._lattice.is_inside)[self._lines]
        return sums / self._counts.clip(min=1), self._lines
