"""Turns the facets of a part until they keep its process's direction.

The level set keeps it, but cutting and smoothing leave a wall a little wavy, and round the peak of
a printed roof. So each facet that is off gets the nearest normal m that is allowed, and each of its
corners x moves by m (m . (c - x)), onto that plane through its centre c (Sun and others, 2007).
"""

from dataclasses import replace

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.body import Body, skin
from hpcshape.geometry.curving import point_normals, sides_of
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.morphing import morphed
from hpcshape.geometry.prisms import faired
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.sightlines import is_blocked
from hpcshape.physics.problem import Problem

_ROUNDS, _STEPS = 4, 60
"""After each round the cells within make room, and each facet chooses its tool anew."""
_FARTHEST = 1.0
"""In cells, how far a point moves at most."""
_LIFTS = 0.003, 0.03, 0.1, 0.3
"""In cells. A facet belongs to the tool that sees a point the least far above it."""
_DRAFT = np.radians(0.5)
"""Each turn aims this far beyond what is needed, and so gets there."""
_STEEPNESS = {2: 1.0, 3: 0.4}
"""By dimension, of the slope that is asked. A solid's edges seldom run straight down a face."""
_ON_OUTLINE = 0.02
"""In cells. A point this near a frozen region's face lies on it."""
_FLAT = 1e-3
"""The sum of the squared sines by which a move may leave the domain's facets: about a degree."""


def trued(problem: Problem, shape: Shape, body: Body) -> Body:
    """The domain's boundary, the loaded faces and the frozen regions keep their shapes."""
    rules = list(problem.job.manufacture.directions())
    if not rules or not len(body.mesh.cells) or body.on_domain_boundary.all():
        return body
    facets, is_free = skin(body.mesh), ~body.on_domain_boundary
    freedom, start = _freedom(problem, body, facets), body.mesh.points
    reach = _FARTHEST * (body.prolongation @ problem.mesh.true_sizes)[:, None]
    if rules == ["extrude"] and body.mesh.dimension == 3:
        axis = problem.job.manufacture.unit_directions("extrude")[0]
        may_move = np.einsum("nii->n", freedom) - axis @ freedom @ axis > 1.999
        volume = shape.volume * problem.mesh.domain_volume
        points = faired(body.mesh, axis, facets[is_free], may_move, volume)
        body = replace(body, mesh=Mesh(points, body.mesh.cells))
    volume = body.mesh.domain_volume
    for _ in range(_ROUNDS):
        points = before = body.mesh.points
        ways, least, most = _allowed(problem, rules[0], points, facets, is_free)
        for _ in range(_STEPS):
            steps = _turning(points, facets[is_free], ways, least, most)
            if rules == ["overhang"]:
                # Turning alone would make a saw of a flat roof.
                lifts = _lifting(points, facets, ways[0], least + np.pi / 2)
                steps = np.where(lifts.any(axis=1)[:, None], lifts, steps)
            if not steps.any():
                break
            steps = np.einsum("nij,nj->ni", freedom, steps)
            moves = points + steps + _offset(points + steps, facets, freedom, volume) - start
            points = start + moves / np.maximum(np.linalg.norm(moves, axis=1)[:, None] / reach, 1)
        if points is before:
            break
        steps = np.where(np.abs(points - before) > 1e-9 * reach, points - before, 0)
        body = replace(body, mesh=Mesh(morphed(body.mesh, steps), body.mesh.cells))
    return body


def _allowed(
    problem: Problem, rule: str, points: Floats, facets: Indices, is_free: Mask
) -> tuple[Floats, float, float]:
    """Each free facet's direction or else zero, and the bounds on its normal's rise along it."""
    manufacture, count = problem.job.manufacture, int(is_free.sum())
    ways = manufacture.unit_directions(rule)
    if manufacture.overhang:
        return np.tile(ways[0], (count, 1)), np.radians(manufacture.overhang.angle - 90), np.inf
    if manufacture.extrude:
        return np.tile(ways[0], (count, 1)), 0.0, 0.0
    corners, normals = points[facets], unit(area_normals(points, facets))
    chosen, open_ = np.zeros((len(facets), points.shape[1])), np.flatnonzero(is_free)
    for lift in _LIFTS:
        starts = corners[open_].mean(axis=1) + lift * problem.mesh.spacing * normals[open_]
        is_seen = ~np.array([is_blocked(corners, normals, starts, way) for way in ways])
        best = np.where(is_seen, ways @ normals[open_].T, -np.inf).argmax(axis=0)
        chosen[open_] = ways[best] * is_seen.any(axis=0)[:, None]
        if not (open_ := open_[~is_seen.any(axis=0)]).size:
            break
    return chosen[is_free], 0.0, np.inf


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


def _freedom(problem: Problem, body: Body, facets: Indices) -> Floats:
    """By point, the projection onto the moves that it may make."""
    points, bound = body.mesh.points, facets[body.on_domain_boundary]
    is_free = np.zeros(len(points), dtype=bool)
    is_free[facets[~body.on_domain_boundary]] = True
    is_held = problem.covered_nodes("solid") | problem.covered_nodes("void")
    is_held[problem.loaded_nodes] = True
    is_free &= body.prolongation @ is_held < 0.9
    gaps = np.minimum(*(problem.beyond_outlines(name, points) for name in ("solid", "void")))
    is_free &= gaps > _ON_OUTLINE * problem.mesh.spacing
    # A point of the domain's boundary slides in the directions that all its facets there share.
    normals, sums = unit(area_normals(points, bound)), np.zeros((*points.shape, points.shape[1]))
    np.add.at(sums, bound, (normals[:, :, None] * normals[:, None])[:, None])
    sizes, ways = np.linalg.eigh(sums)
    ways *= (is_free[:, None] & (sizes < _FLAT))[:, None]
    return np.asarray(ways @ ways.transpose(0, 2, 1))
