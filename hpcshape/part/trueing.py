"""Turns the facets of a part until they keep its process's direction.

The level set keeps it, but cutting and smoothing leave a wall a little wavy, and round the peak of
a printed roof. So each facet that is off gets the nearest normal m that is allowed, and each of its
corners x moves by m (m . (c - x)), onto that plane through its centre c (Sun and others, 2007).
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.body import Body, skin
from hpcshape.geometry.curving import point_normals, sides_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.prisms import faired
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.sightlines import is_blocked
from hpcshape.part.skin_moves import freedom_of, with_skin_moved
from hpcshape.physics.problem import Problem

_ROUNDS, _STEPS = 24, 12
"""After each round the cells within make room, and each facet chooses its tool anew."""
_FARTHEST = {False: 1.0, True: 2.0}
"""In cells, how far a point moves at most: by whether it may be the tip of a drip."""
_LIFTS = 0.002, 0.01, 0.03, 0.1, 0.2, 0.5
"""In cells. A facet belongs to the tool that sees a point the least far above it."""
_CLEARLY = 2
"""The place among those of the first that counts under a stress limit."""
_SPREADINGS, _GAIN = 2, 2.0
"""Of the moves that fill a hidden place. Each spreading takes about a third off their peak."""
_DRAFT = np.radians(0.5)
"""Each turn aims this far beyond what is needed, and so gets there."""
_STEEPNESS = {2: 1.0, 3: 0.4}
"""By dimension, of the slope that is asked. A solid's edges seldom run straight down a face."""


def keeps_facets(problem: Problem) -> bool:
    """Whether a finer mesh only splits them. A smooth outline would round a printed roof's peak."""
    return bool(problem.job.manufacture.overhang) and not problem.job.limits_stress


def trued(problem: Problem, shape: Shape, body: Body) -> Body:
    """The domain's boundary, the loaded faces and the frozen regions keep their shapes.

    Each turn leaves a kink, and a pointed roof has no finite stress. So under a stress limit only
    the facets that a tool or a die clearly misses are turned.
    """
    rules = list(problem.job.manufacture.directions())
    if problem.job.limits_stress:
        rules = [each for each in rules if each in ("draw", "mill")]
    if not rules or not len(body.mesh.cells) or body.on_domain_boundary.all():
        return body
    facets, is_free = skin(body.mesh), ~body.on_domain_boundary
    freedom, mesh = freedom_of(problem, body, facets), body.mesh
    if rules == ["extrude"] and mesh.dimension == 3:
        axis = problem.job.manufacture.unit_directions("extrude")[0]
        may_move = np.einsum("nii->n", freedom) - axis @ freedom @ axis > 1.999
        volume = shape.volume * problem.mesh.domain_volume
        mesh = Mesh(faired(mesh, axis, facets[is_free], may_move, volume), mesh.cells)
    # The steps see only the surface's nodes.
    nodes, numbers = np.unique(facets, return_inverse=True)
    reach = (
        _FARTHEST[rules == ["overhang"]]
        * (body.prolongation @ problem.mesh.true_sizes)[nodes, None]
    )
    surface = _Surface(
        mesh.points[nodes],
        numbers.reshape(facets.shape),
        is_free,
        freedom[nodes],
        reach,
        mesh.domain_volume,
    )
    best, least = mesh, np.inf
    for _ in range(_ROUNDS):
        points, fault = surface.turned(problem, rules[0], mesh.points[nodes])
        best, least = (mesh, fault) if fault < least else (best, least)
        if not fault:
            break
        steps = np.zeros_like(mesh.points)
        steps[nodes] = points - mesh.points[nodes]
        mesh = with_skin_moved(problem, mesh, steps, freedom)
    return replace(body, mesh=best)


@dataclass(frozen=True)
class _Surface:
    """As it was cut. `freedom` projects each point's move, and `reach` bounds it."""

    start: Floats
    facets: Indices
    is_free: Mask
    freedom: Floats
    reach: Floats
    volume: float

    def turned(self, problem: Problem, rule: str, points: Floats) -> tuple[Floats, float]:
        """The points after a round of steps, and their fault before it: the area that was out of
        reach, or else the length of all the moves that were due."""
        manufacture, free = problem.job.manufacture, self.facets[self.is_free]
        directions, least, most = manufacture.unit_directions(rule), 0.0, np.inf
        ways, fills = np.tile(directions[0], (len(free), 1)), np.zeros_like(points)
        fault = None
        if manufacture.overhang:
            least = np.radians(manufacture.overhang.angle - 90)
        elif manufacture.extrude:
            most = 0.0
        else:
            ways, fills, fault = self._tools(points, directions, problem)
        for step in range(_STEPS):
            steps = _turning(points, free, ways, least, most)
            if manufacture.overhang:  # Turning alone would make a saw of a flat roof.
                lifts = _lifting(points, self.facets, ways[0], least + np.pi / 2)
                steps = np.where(lifts.any(axis=1)[:, None], lifts, steps)
            steps += fills * (not step)
            if fault is None:
                fault = float(np.linalg.norm(self._allowed(steps), axis=1).sum())
            if not steps.any():
                break
            points = self._moved(points, steps)
        return points, fault or 0.0

    def _allowed(self, steps: Floats) -> Floats:
        return np.asarray(np.einsum("nij,nj->ni", self.freedom, steps))

    def _moved(self, points: Floats, steps: Floats) -> Floats:
        """By what is allowed of the steps, and then evenly to the volume."""
        points = points + self._allowed(steps)
        moves = points + _offset(points, self.facets, self.freedom, self.volume) - self.start
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        return np.asarray(self.start + moves / np.maximum(lengths / self.reach, 1))

    def _tools(
        self, points: Floats, ways: Floats, problem: Problem
    ) -> tuple[Floats, Floats, float]:
        """Each free facet's direction or else zero, steps that fill in the hidden ones, and the
        area of those."""
        corners, normals = points[self.facets], unit(areas := area_normals(points, self.facets))
        centres, lifts = corners.mean(axis=1), np.multiply(_LIFTS, problem.mesh.spacing)
        lifts = lifts[_CLEARLY:] if problem.job.limits_stress else lifts
        # Most facets are seen by the tool that they face best, and need no other ray.
        chosen, hidden = ways[(normals @ ways.T).argmax(axis=1)], np.zeros(0, dtype=int)
        for way in ways:
            own = np.flatnonzero(self.is_free & (chosen == way).all(axis=1))
            starts = centres[own] + lifts[0] * normals[own]
            hidden = np.r_[hidden, own[is_blocked(corners, normals, starts, way)]]
        chosen *= not problem.job.limits_stress
        starts = centres[hidden] + np.multiply.outer(lifts, normals[hidden])
        rays = [
            is_blocked(corners, normals, starts.reshape(-1, points.shape[1]), way) for way in ways
        ]
        is_seen = ~np.reshape(rays, (len(ways), len(lifts), len(hidden)))
        has_tool, places = is_seen.any(axis=0), np.arange(len(hidden))
        least = np.where(has_tool.any(axis=0), has_tool.argmax(axis=0), len(lifts) - 1)
        facing = np.where(is_seen[:, least, places], ways @ normals[hidden].T, -np.inf)
        chosen[hidden] = ways[facing.argmax(axis=0)] * has_tool.any(axis=0)[:, None]
        depths = np.zeros(len(points))
        np.maximum.at(depths, self.facets[hidden], np.r_[0, lifts][least, None])
        # Neighbours move alike, or the cells between them would hold them back.
        fills = depths[:, None] * point_normals(points, self.facets)
        for _ in range(_SPREADINGS):
            fills = self._means(fills)
        missed = np.linalg.norm(areas[hidden[~has_tool[1]]], axis=1).sum()
        return chosen[self.is_free], _GAIN * fills, float(missed)

    def _means(self, vectors: Floats) -> Floats:
        nodes, corners = self.facets.ravel(), self.facets.shape[1]
        rows = vectors[self.facets].mean(axis=1).repeat(corners, axis=0)
        return np.asarray(_summed(nodes, rows, len(vectors)) / np.bincount(nodes)[:, None])


def _turning(points: Floats, facets: Indices, ways: Floats, least: float, most: float) -> Floats:
    """By point, the mean of the moves that its facets ask for."""
    normals = unit(area_normals(points, facets))
    sines = np.einsum("fx,fx->f", normals, ways)
    rises = np.arcsin(sines.clip(-1, 1))
    off = np.flatnonzero((rises < least - 1e-6) | (rises > most + 1e-6))
    rise = min(least + _DRAFT, most)
    wanted = (
        np.cos(rise) * unit(normals[off] - sines[off, None] * ways[off]) + np.sin(rise) * ways[off]
    )
    corners = points[facets[off]]
    depths = np.einsum("fcx,fx->fc", corners.mean(axis=1, keepdims=True) - corners, wanted)
    nodes, moves = (
        facets[off].ravel(),
        (depths[..., None] * wanted[:, None]).reshape(-1, points.shape[1]),
    )
    sums = _summed(nodes, moves, len(points))
    return np.asarray(sums / np.bincount(nodes, minlength=len(points)).clip(min=1)[:, None])


def _offset(points: Floats, facets: Indices, freedom: Floats, volume: float) -> Floats:
    """The even move of the free points that gives the part this volume, to first order."""
    areas, dimension = area_normals(points, facets), points.shape[1]
    lacking = volume - np.einsum("fx,fx->", points[facets[:, 0]] - points[0], areas) / dimension
    slopes = _summed(facets.ravel(), areas.repeat(dimension, axis=0), len(points)) / dimension
    ways = np.einsum("nij,nj->ni", freedom, unit(slopes))
    return np.asarray(lacking / max((slopes * ways).sum(), 1e-300) * ways)


def _summed(nodes: Indices, rows: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(nodes, each, count) for each in rows.T])


def _lifting(points: Floats, facets: Indices, up: Floats, angle: float) -> Floats:
    """Raises each point that faces down until a neighbour lies steeply enough below it."""
    heights, sides, lacking = points @ up, sides_of(facets), np.full(len(points), np.inf)
    rises = heights[sides[:, ::-1]] - heights[sides]
    spans = np.linalg.norm(np.diff(points[sides], axis=1) - rises[:, :1, None] * up, axis=2)
    np.minimum.at(lacking, sides, rises + _STEEPNESS[len(up)] * np.tan(angle) * spans)
    is_hanging = (point_normals(points, facets) @ up < 0) & (lacking > 1e-3 * spans.mean())
    return np.outer(
        np.where(is_hanging & (heights > heights.min() + 1e-3 * spans.mean()), lacking, 0), up
    )
