"""What an offset of the outline does to the cells' shares of material, in the optimiser's model."""

from math import ceil

import numpy as np

from hpcshape.arrays import Floats, all_in_row
from hpcshape.geometry.refine import Refined
from hpcshape.job.manufacture import OFFSET
from hpcshape.physics.problem import Problem

_LEAST = 0.05
"""The share of its material that a cell keeps, so that every sample has the same load paths."""
_DEPTH = 3.0
"""Of the layer that gives or takes the material, in typical offsets."""


class SurfaceLayer:
    """An offset e adds e times the surface's area to the volume. The cells under it take that up:

        f' = f (1 + e s),   s = S(a / S f),

    where a is the area in a unit of volume, and S a symmetric smoothing. So the integral of f s is
    the area, and a tie of width w gets 1 + 2 e / w times as stiff. The cut cells stay the same in
    every sample. A derivative by f' stands for that by f, which leaves out how the area changes.
    """

    def __init__(self, problem: Problem, refined: Refined) -> None:
        design, self._mesh = problem.mesh, refined.mesh
        self._offsets = problem.inputs[OFFSET].at(refined.mesh.centroids)
        depth = _DEPTH * problem.job.manufacture.typical_offset / design.spacing
        self._passes = 1 + ceil(2 * depth**2)
        is_joint = problem.held_on(problem.base, 1).copy()
        is_joint[problem.loaded_nodes] = True
        is_free = ~all_in_row(design.halo.refresh(is_joint)[design.boundary_facets])
        areas = np.linalg.norm(design.boundary_normals, axis=1) * is_free
        exposure = np.bincount(design.boundary[0], areas, len(design.cells)) / design.volumes
        self._exposure = exposure[refined.ancestors]

    def ratios(self, fractions: Floats) -> Floats:
        """s, by cell. Collective in the group."""
        mesh = self._mesh
        slopes = mesh.gradient(mesh.around_nodes(fractions), np.arange(len(fractions)))
        areas = np.linalg.norm(slopes, axis=1) + self._exposure * fractions
        return self._smoothed(areas / self._smoothed(fractions).clip(min=1e-9))

    def of_sample(self, fractions: Floats, ratios: Floats, draw: Floats) -> Floats:
        return np.asarray(fractions * (1 + self._offsets(draw[None])[0] * ratios).clip(min=_LEAST))

    def _smoothed(self, values: Floats) -> Floats:
        for _ in range(self._passes):
            values = self._mesh.to_cells @ self._mesh.around_nodes(values)
        return values
