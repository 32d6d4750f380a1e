"""A plane part's outline as lines, arcs and splines, and the solid of that profile."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from hpcshape.arrays import Floats, Indices, unit
from hpcshape.cad.brep import (
    UP,
    Arc,
    Curve,
    Cylinder,
    Exact,
    Face,
    Line,
    Loop,
    Patch,
    Plane,
    Solid,
    Spline,
    in_space,
    onto_all,
    runs_of,
)
from hpcshape.cad.recognition import Boundary, faces_of, members
from hpcshape.geometry.body import skin
from hpcshape.geometry.contact import bodies_of
from hpcshape.geometry.curving import CREASE
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.outlines import Outline
from hpcshape.geometry.surface import dot, lengths_of

_TOLERANCE, _TOLERANCE_PER_SIDE = (0.0005, 0.004), 0.03
"""How far a spline may pass from a point of the outline: in cells, and in lengths of its sides.
Those are short where the stress is high."""
_TOUCHING = 1e-4
"""In cells, the gap across which a spline may end on a line or a circle."""
_SHORTEST = 0.5
"""In cells. A shorter contact of the free outline with a line or a circle is not worth an edge."""
_JOG = 0.04
"""In cells. The part's mesh resolves no shorter bend."""
_TANGENT = np.cos(np.radians(12))
"""Curves that meet at a smaller angle are made to meet at none."""
_CHORD_WEIGHT = 0.2
"""Of the sides' middles, which lie off the true curve but keep the spline from swinging."""
MOST_POINTS = 60, 25
"""Of the outline in one spline, by try. OpenCASCADE measures a long one with uneven knots badly."""

Ring = list[Curve]
"""A closed chain, with the material to its left."""
Region = list[Ring]
"""The outer ring, and then the holes."""


def profile_of(
    part: Mesh, domain: Boundary, outlines: Sequence[Outline], most: int = MOST_POINTS[0]
) -> list[Region]:
    sides, points = skin(part), in_space(part.points)
    labels, surfaces = faces_of(part.points, sides, domain, outlines)
    regions = []
    for rows in members(bodies_of(part)[part.boundary[0]]):
        rings = [rows[ring] for ring in _rings(sides[rows])]
        rings.sort(key=lambda ring: -np.ptp(points[sides[ring, 0]], axis=0).sum())
        size = domain.mesh.spacing
        regions.append([_ring(points[sides[r, 0]], labels[r], surfaces, size, most) for r in rings])
    return regions


def _rings(sides: Indices) -> Iterator[Indices]:
    """The rows of each closed chain among directed sides."""
    leaving: dict[int, list[int]] = {}
    for row, start in enumerate(sides[:, 0].tolist()):
        leaving.setdefault(start, []).append(row)
    for first, rows in leaving.items():
        while rows:
            ring = [rows.pop()]
            while (end := int(sides[ring[-1], 1])) != first:
                ring.append(leaving[end].pop())
            yield np.array(ring)


def _flat_face(region: Region) -> Face:
    return Face(Plane(region[0][0].start, UP), [[(curve, True) for curve in r] for r in region])


def extruded(region: Region, thickness: float) -> Solid:
    """From z = 0 upwards."""
    rise, walls = thickness * UP, []
    tops = [[_raised(curve, rise) for curve in ring] for ring in region]
    for ring, top in zip(region, tops, strict=True):
        posts = [Line(low.start, high.start) for low, high in zip(ring, top, strict=True)]
        for low, high, left, right in zip(ring, top, posts, [*posts[1:], posts[0]], strict=True):
            loop: Loop = [(low, True), (right, True), (high, False), (left, False)]
            if isinstance(low, Arc):
                surface = Cylinder(low.centre, UP, low.radius)
                walls.append(Face(surface, [loop], bool(low.axis[2] > 0)))
            elif isinstance(low, Line):
                walls.append(
                    Face(Plane(low.start, unit(np.cross(low.end - low.start, UP))), [loop])
                )
            else:
                # OpenCASCADE's volumes are far off unless the curve is the second direction.
                net, upright = (
                    np.array([low.points + rise, low.points]),
                    np.repeat([0, thickness], 2),
                )
                walls.append(Face(Patch(net, (upright, low.knots)), [loop]))
    under: list[Loop] = [[(curve, False) for curve in ring[::-1]] for ring in region]
    return [[Face(Plane(region[0][0].start, -UP), under), _flat_face(tops), *walls]]


def _raised(curve: Curve, rise: Floats) -> Curve:
    if isinstance(curve, Spline):
        return replace(curve, points=curve.points + rise)
    if isinstance(curve, Arc):
        return Arc(curve.start + rise, curve.end + rise, curve.centre + rise, curve.axis)
    return Line(curve.start + rise, curve.end + rise)


def _ring(
    points: Floats, labels: Indices, surfaces: list[Exact | None], size: float, most: int
) -> Ring:
    """Side k runs from point k to the next, on the face `labels[k]`."""
    points, labels = _without_jogs(points, _in_contact(points, labels, surfaces, size), size)
    steps, own = np.roll(points, -1, axis=0) - points, np.arange(len(points))
    ways = unit(steps)
    bends = dot(ways, np.roll(ways, 1, axis=0))
    is_corner = (labels != np.roll(labels, 1)) | ((bends < CREASE) & (labels == 0))
    is_corner |= (bends < CREASE) & np.array([each is None for each in surfaces])[labels]
    runs = []
    for run in runs_of(own, is_corner):
        pieces = max(-(-len(run) // most), 1 + (len(run) == len(own)))
        runs += [run] if surfaces[labels[run[0]]] else np.array_split(run, pieces)
    joints, tangents = [], []
    for first in (run[0] for run in runs):
        touched = [each for k in labels[[first - 1, first]] if (each := surfaces[k])]
        joints.append(onto_all(touched, points[[first]])[0] * [1, 1, 0])
        # The slope of the parabola through the point and its two neighbours.
        way = unit(lengths_of(steps[[first, first - 1]]) @ ways[[first - 1, first]])
        for surface in touched:
            normal = surface.normals(joints[-1])
            way = unit(way - (way @ normal) * normal)
        tangents.append(way if bends[first] > _TANGENT or not is_corner[first] else None)
    ring: Ring = []
    for index, run in enumerate(runs):
        after = (index + 1) % len(runs)
        path = np.array([joints[index], *points[run[1:]], joints[after]])
        if isinstance(surface := surfaces[labels[run[0]]], Cylinder):
            ring.append(_arc(surface, path))
        elif surface or len(path) == 2:
            ring.append(Line(path[0], path[-1]))
        else:
            ring.append(_spline(path, tangents[index], tangents[after], size))
    return ring


def _without_jogs(points: Floats, labels: Indices, size: float) -> tuple[Floats, Indices]:
    """A sliver of the mesh can leave a tiny step in the free outline, which is no corner."""
    while len(points) > 3:
        lengths = lengths_of(steps := np.roll(points, -1, axis=0) - points)
        shorter, ways = np.minimum(lengths, np.roll(lengths, 1)), unit(steps)
        is_jog = (shorter < _JOG * size) & (dot(ways, np.roll(ways, 1, axis=0)) < _TANGENT)
        is_jog &= (labels == 0) & (np.roll(labels, 1) == 0)
        if not is_jog.any():
            break
        worst = np.where(is_jog, lengths + np.roll(lengths, 1), np.inf).argmin()
        points, labels = np.delete(points, worst, axis=0), np.delete(labels, worst)
    return points, labels


def _in_contact(
    points: Floats, labels: Indices, surfaces: list[Exact | None], size: float
) -> Indices:
    """The free outline, label 0, keeps the sides with which it only nears a line or a circle.

    A spline that had to step across to that would have a notch.
    """
    kept, count = labels.copy(), len(points)
    for run in runs_of(np.arange(count), labels != np.roll(labels, 1)):
        if not (surface := surfaces[labels[run[0]]]):
            continue
        path = points[np.r_[run, run[-1] + 1] % count]
        is_on = np.abs(surface.distances(path)) < _TOUCHING * size
        is_free = labels[[run[0] - 1, (run[-1] + 1) % count]] == 0
        is_on[[0, -1]] |= ~is_free
        first, last = is_on.argmax(), (len(run) - is_on[::-1].argmax()) * is_on.any()
        if is_free.all() and lengths_of(np.diff(path, axis=0))[first:last].sum() < _SHORTEST * size:
            last = first
        kept[run[:first]] = kept[run[last:]] = 0
    return kept


def _arc(circle: Cylinder, path: Floats) -> Arc:
    centre = circle.origin * [1, 1, 0]
    turn = np.sign(np.cross(path[:-1] - centre, path[1:] - centre)[:, 2].sum())
    if np.array_equal(path[0], path[-1]):
        start = centre + np.array([circle.radius, 0, 0])
        return Arc(start, start, centre, turn * UP)
    return Arc.near(path[0], path[-1], centre, turn * UP)


def _spline(path: Floats, first: Floats | None, last: Floats | None, size: float) -> Spline:
    """A cubic by least squares over the chord length, with the path's ends and any given tangents
    there. Each span that misses a point is halved (Piegl and Tiller, The NURBS Book, 9.4)."""
    lengths = np.r_[0, np.cumsum(lengths_of(np.diff(path, axis=0)))]
    halves = np.arange(2 * len(path) - 1) / 2
    places, *columns = (np.interp(halves, halves[::2], each) for each in (lengths, *path.T))
    samples, weights = np.column_stack(columns), np.where(halves % 1, _CHORD_WEIGHT, 1)[:, None]
    tolerance = (_TOLERANCE_PER_SIDE * np.gradient(lengths)).clip(*np.multiply(_TOLERANCE, size))
    breaks = np.array([0, len(path) - 1])
    while True:
        knots = np.pad(lengths[breaks], 3, mode="edge")
        basis = BSpline.design_matrix(places, knots, 3)
        points, is_free = np.zeros((len(knots) - 4, 3)), np.ones(len(knots) - 4, dtype=bool)
        points[[0, -1]], is_free[[0, -1]] = path[[0, -1]], False
        for end, inner, way, span in (
            (0, 1, first, knots[4]),
            (-1, -2, last, knots[-5] - knots[-1]),
        ):
            if way is not None:
                points[inner], is_free[inner] = path[end] + way * span / 3, False
        if is_free.any():
            rows = sparse.csc_array(basis * weights)[:, is_free]
            wanted = rows.T @ (weights * (samples - basis @ points))
            points[is_free] = splu(sparse.csc_array(rows.T @ rows)).solve(wanted)
        missed = np.flatnonzero(lengths_of((basis @ points - samples)[::2]) > tolerance)
        spans = np.r_[np.searchsorted(breaks, missed), np.searchsorted(breaks, missed, "right")]
        spans = spans.clip(1, len(breaks) - 1)
        if len(more := np.union1d(breaks, (breaks[spans - 1] + breaks[spans]) // 2)) == len(breaks):
            return Spline(points, knots)
        breaks = more
