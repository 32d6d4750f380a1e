"""A least radius r of holes and inner corners: a ball of that radius reaches all of the void."""

import numpy as np

from hpcshape.arrays import Floats, any_in_row, unit
from hpcshape.design.manufacture.process import CLEARLY, Process, lattice_along
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.nearest import search_tree
from hpcshape.physics.problem import Problem

_SHARPNESS = 12.0
"""Of the smooth maximum. With more, the transform's rounding would show in the void."""
_SLACK = 0.04
"""In cells, how deep a ball may dip into flat facets and still count as fitting."""
_PUSHES = 12
"""A ball slides into the corner between two faces a step at a time."""


class Rounding(Process):
    """The morphological closing by the ball: a dilation, and then an erosion.

    For densities each is a smooth maximum over the ball, log(mean of exp(b rho)) / b (Sigmund,
    2007). For the level set, a ball is laid on each facet and pushed out of the material. The void
    is what those balls cover.
    """

    key = "min_radius"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._radius = problem.job.manufacture.min_radius or 0.0
        self._lattice = lattice = lattice_along(problem, np.eye(problem.mesh.dimension)[0])
        self._reach = np.floor(self._radius / lattice.steps + 1e-6).astype(int)
        offsets = (np.indices(2 * self._reach + 1).T - self._reach) * lattice.steps
        ball = self._radius * (1 + 1e-6) >= np.linalg.norm(offsets, axis=-1).T
        self._ball = ball / ball.sum()

    def __call__(self, values: Floats) -> Floats:
        lattice, closed = self._lattice, -np.log(self._means(values)[2]) / _SHARPNESS
        # The means fall short of the extremes, and a closing must take nothing away.
        return np.maximum(values, lattice.at_nodes(closed.ravel()))

    def pull_back(self, values: Floats, derivative: Floats) -> Floats:
        lattice, (powers, dilated, eroded) = self._lattice, self._means(values)
        is_filled = lattice.at_nodes(-np.log(eroded).ravel() / _SHARPNESS) > values
        adjoint = lattice.at_nodes_transposed(derivative * is_filled).reshape(lattice.shape)
        adjoint = self._over_ball(adjoint / eroded, "full") / dilated**2
        adjoint = self._over_ball(adjoint, "valid") * powers
        return derivative * ~is_filled + lattice.sampled_transposed(adjoint.ravel())

    def _means(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """exp(b rho), its mean over the ball, and the mean of one over that. Outside is void."""
        powers = np.exp(_SHARPNESS * self._lattice.sampled(values)).reshape(self._lattice.shape)
        dilated = 1 + self._over_ball(powers - 1, "full")
        return powers, dilated, self._over_ball(1 / dilated, "valid")

    def _over_ball(self, values: Floats, mode: str) -> Floats:
        from scipy.signal import oaconvolve  # Slow to load, and needless for any other job.

        return np.asarray(oaconvolve(values, self._ball, mode))

    def enforced(self, level_set: Floats, ceiling: Floats) -> Floats:
        mesh, radius = self.problem.mesh, self._radius
        surface = _Surface(Shape(mesh, level_set), radius)
        centres = surface.points + radius * surface.normals
        is_tight = surface.clearance(centres)[0] < radius - _SLACK * self.spacing
        for _ in range(_PUSHES):
            gaps, ways = surface.clearance(centres[is_tight])
            centres[is_tight] += (radius - gaps).clip(0, radius / 2)[:, None] * ways
        fits = surface.clearance(centres)[0] >= radius - 2 * _SLACK * self.spacing
        # How far each facet lies from the nearest ball is how much its corner lacks.
        balls = search_tree(centres[fits])
        is_buried = is_tight & (balls.query(surface.points)[0] > radius + 2 * _SLACK * self.spacing)
        reach = radius + self.spacing
        distances = search_tree(surface.points[is_buried]).query(
            mesh.points, distance_upper_bound=reach
        )[0]
        near = np.flatnonzero(distances < reach)
        gaps = surface.clearance(mesh.points[near])[0]
        # A node that has room for a ball of its own needs none of those on the surface.
        covered = np.where(gaps >= radius, np.inf, radius - balls.query(mesh.points[near])[0])
        is_beside = distances[near] < np.abs(gaps) + self.spacing
        level_set = level_set.copy()
        level_set[near] = np.minimum(
            level_set[near], np.where(is_beside, self.capped(covered), np.inf)
        )
        return mesh.halo.refresh(level_set)

    def narrowed(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """Refuses a frozen void or a hole of the domain that frozen material keeps too narrow."""
        mesh, least = self.problem.mesh, self.capped(ceiling)
        surface = _Surface(Shape(mesh, least), self._radius)
        centres = surface.points + self._radius * surface.normals
        for _ in range(_PUSHES):
            gaps, ways = surface.clearance(centres)
            centres += (self._radius - gaps).clip(0, self._radius / 2)[:, None] * ways
        fits = surface.clearance(centres)[0] >= self._radius - CLEARLY * self.spacing
        lacking = search_tree(centres[fits]).query(surface.points)[0] - self._radius
        # Where the design is free, it can fill the corner.
        lattice = self._lattice
        most = lattice.sampled(self.capped(floor), self.spacing)
        beyond = lattice.nearest(surface.points + 0.75 * self.spacing * surface.normals)
        clash = np.where(most[beyond] > 0, lacking, 0)
        if clash.max(initial=0) > 2 * CLEARLY * self.spacing:
            self.refuse(
                surface.points[clash.argmax()],
                f"frozen material leaves a hole or a corner with no room for {self._radius:g}",
                "ask for less, or widen or round it",
            )
        return floor, ceiling


class _Surface:
    """A shape's facets and its part of the domain's boundary, with those that other ranks have."""

    def __init__(self, shape: Shape, radius: float) -> None:
        mesh, facets = shape.mesh, shape.facets
        values = shape.level_set[mesh.boundary_facets]
        outer = any_in_row(values < 0) & (values.mean(axis=1) < 0)
        points = np.r_[facets.centres, mesh.points[mesh.boundary_facets[outer]].mean(axis=1)]
        slopes = mesh.nodal_gradient(shape.level_set).T[mesh.cells[shape.cut_cells]]
        smooth = np.einsum("fa,fax->fx", facets.weights, slopes)
        normals = unit(np.r_[smooth + 0.1 * facets.normals, mesh.boundary_normals[outer]])
        is_own = mesh.is_own_cell[np.r_[shape.cut_cells, mesh.boundary[0][outer]]]
        # The nodes only widen the box, within which a ball may touch what a node depends on.
        anchors, is_own = np.r_[points, mesh.points], np.pad(is_own, (0, len(mesh.points)))
        overlap = mesh.halo.nearby(anchors, is_own, 8 * radius + 2 * mesh.spacing)
        table = np.c_[anchors, np.pad(normals, ((0, len(mesh.points)), (0, 0)))]
        self.points, self.normals = np.hsplit(np.r_[table[is_own], overlap.fetch(table)], 2)
        self._tree = search_tree(self.points)

    def clearance(self, places: Floats) -> tuple[Floats, Floats]:
        """The signed distance from the nearest facet's centre, and the way in which it grows."""
        if not len(self.points):
            return np.full(len(places), np.inf), np.zeros_like(places)
        distances, nearest = self._tree.query(places)
        ways = unit(places - self.points[nearest])
        sides = np.where(np.einsum("px,px->p", ways, self.normals[nearest]) < 0, -1, 1)
        return sides * distances, sides[:, None] * ways
