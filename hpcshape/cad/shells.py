"""Joins fitted patches and exact faces into closed shells, which share each edge."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.cad.brep import (
    Arc,
    Curve,
    Cylinder,
    Exact,
    Face,
    Line,
    Loop,
    Patch,
    Spline,
    across,
    onto_all,
    runs_of,
)
from hpcshape.cad.layout import borders, following, junctions, regions
from hpcshape.cad.recognition import members
from hpcshape.cad.subdivision import Bicubics, Net
from hpcshape.geometry.surface import Surface, dot, lengths_of

_STRAIGHT = 1e-6
"""In lengths of an edge, how far a line may lie from its chord, or a circle from its plane."""
_SAMPLES = 6
"""For each side of the layout, the points of any other curve between two exact faces."""

Sides = dict[tuple[int, int], tuple[Curve, bool]]
"""By the points at which a face's edge starts and ends."""


@dataclass(frozen=True)
class Patches:
    faces: list[Face]
    points: Indices
    """For each face, a point of the layout that it has."""
    sides: Sides
    middles: dict[tuple[int, int], int]
    """The point halfway along each half-edge of the layout."""

    @classmethod
    def of(cls, layout: Net, bicubics: Bicubics, points: Floats) -> "Patches":
        """A quadrilateral of the layout is one face, and a triangle three."""
        quarters, counts = _joined(bicubics.grids), np.bincount(layout.owners)[layout.owners]
        grids = [*_joined(quarters[counts == 4]), *quarters[counts == 3]]
        vertices = {int(each) for grid in grids for each in grid[[0, 0, -1, -1], [0, -1, 0, -1]]}
        faces, sides = [], Sides()
        for grid in grids:
            loop: Loop = []
            for row in (grid[:, 0], grid[-1], grid[::-1, -1], grid[0, ::-1]):
                for a, b in pairwise(at for at, each in enumerate(row) if each in vertices):
                    ends = int(row[a]), int(row[b])
                    if ends not in sides:
                        kept, knots = _as_spline(b - a + 1)
                        curve = Spline(points[row[a : b + 1][kept]], knots)
                        sides[ends], sides[ends[::-1]] = (curve, True), (curve, False)
                    loop.append(sides[ends])
            kept, knots = _as_spline(len(grid))
            faces.append(Face(Patch(points[grid[kept][:, kept]], (knots, knots)), [loop]))
        middles = (len(layout.is_corner) + layout.edges).tolist()
        pairs = zip(layout.starts.tolist(), layout.ends.tolist(), strict=True)
        firsts = np.array([grid[0, 0] for grid in grids])
        return cls(faces, firsts, sides, dict(zip(pairs, middles, strict=True)))

    def beside(self, start: int, end: int) -> Loop:
        """The edges of the face that runs from one point of the layout to the next."""
        if (start, end) in self.sides:
            return [self.sides[start, end]]
        middle = self.middles[end, start]
        return [self.sides[start, middle], self.sides[middle, end]]


def exact_faces(
    skin: Surface, surfaces: list[Exact | None], patches: Patches, points: Floats
) -> Iterator[tuple[Face, int]]:
    """Each with a point of the layout that it has. `points` are where the patches have those."""
    is_border, beyond = borders(skin), skin.labels[skin.twins // 3]
    is_junction = junctions(skin)
    curves: dict[int, Curve] = {}
    for triangles in members(regions(skin)):
        if not (surface := surfaces[skin.labels[triangles[0]]]):
            continue
        edges, loops = (3 * triangles[:, None] + np.arange(3)).ravel(), []
        for ring in _rings(skin, is_border, edges[is_border[edges]]):
            loop: Loop = []
            for run in runs_of(ring, is_junction[skin.starts[ring]]):
                if not (other := surfaces[beyond[run[0]]]):
                    loop += [e for h in run for e in patches.beside(skin.starts[h], skin.ends[h])]
                elif (key := int(skin.twins[run].min())) in curves:
                    loop.append((curves[key], False))
                else:
                    path = points[np.r_[skin.starts[run], skin.ends[run[-1]]]]
                    curves[int(run.min())] = curve = _between(surface, other, path)
                    loop.append((curve, True))
            loops.append(loop)
        middles = skin.points[skin.triangles[triangles]].mean(axis=1)
        facing = dot(surface.normals(middles), skin.shapes.normals[triangles])
        is_forward = bool(facing @ skin.shapes.areas[triangles] > 0)
        yield Face(surface, _with_seam(surface, loops), is_forward), skin.starts[edges[0]]


def widest_gap(faces: list[Face]) -> float:
    """Between an exact face and a spline that borders it."""
    gaps = [0.0]
    for face in faces:
        for curve, _ in (each for loop in face.loops for each in loop):
            if isinstance(curve, Spline) and not isinstance(face.surface, Patch):
                places = np.linspace(curve.knots[0], curve.knots[-1], 2 * len(curve.knots))
                points = BSpline(curve.knots, curve.points, 3)(places)
                gaps.append(np.abs(face.surface.distances(points)).max())
    return float(max(gaps))


def _with_seam(surface: Exact, loops: list[Loop]) -> list[Loop]:
    """A bore between two circles gets one loop. Else a reader must add the seam, and OpenCASCADE
    then wraps the cylinder in a surface that Gmsh does not know for one."""
    if isinstance(surface, Cylinder) and [len(loop) for loop in loops] == [1, 1]:
        (one,), (other,) = loops
        if isinstance(one[0], Arc) and isinstance(other[0], Arc):
            seam = Line(one[0].start, other[0].start)
            return [[one, (seam, True), other, (seam, False)]]
    return loops


def _joined(grids: Indices) -> Indices:
    """Each four in turn are the quarters of a quadrilateral, from its corners."""
    size = grids.shape[1]
    wholes = np.zeros((len(grids) // 4, 2 * size - 1, 2 * size - 1), dtype=int)
    for corner in range(4):
        np.rot90(wholes, -corner, (1, 2))[:, :size, :size] = grids[corner::4]
    return wholes


def _as_spline(count: int) -> tuple[Mask, Floats]:
    """Cubic Bezier pieces with one slope at each joint are a B-spline with double knots. Returns
    which of their `count` points it has, and its knots."""
    own = np.arange(count)
    knots = np.pad(np.arange(count // 3 + 1.0).repeat(2), 2, mode="edge")
    return (own % 3 > 0) | (own % (count - 1) == 0), knots


def _rings(skin: Surface, is_border: Mask, edges: Indices) -> Iterator[Indices]:
    left = dict.fromkeys(edges.tolist(), True)
    while left:
        ring, edge = [], next(iter(left))
        while left.pop(int(edge), False):
            ring.append(edge)
            edge = following(edge)
            while not is_border[edge]:
                edge = following(skin.twins[edge])
        yield np.array(ring)


def _between(one: Exact, other: Exact, path: Floats) -> Curve:
    """The curve that the two have in common, from the path's first point to its last."""
    start, end, chord = path[0], path[-1], path[-1] - path[0]
    shares = np.linspace(0, len(path) - 1, _SAMPLES * (len(path) - 1) + 1)
    path = onto_all([one, other], make_interp_spline(np.arange(len(path)), path, 1)(shares))
    path[[0, -1]] = start, end
    aside = lengths_of(np.cross(path - start, chord)).max()
    if chord.any() and aside <= _STRAIGHT * dot(chord, chord):
        return Line(start, end)
    # A cylinder's radius is the better one, where it meets a cone.
    rounds = [each for each in (one, other) if isinstance(each, Cylinder)]
    for bore in sorted(rounds, key=lambda each: each.slope):
        if np.ptp(heights := bore.heights(path)) <= _STRAIGHT * np.ptp(path, axis=0).max():
            centre = bore.origin + heights[0] * bore.axis
            turn = np.cross(path[:-1] - centre, path[1:] - centre).sum(axis=0) @ bore.axis
            if not chord.any():  # So both of a bore's circles start at its seam.
                start = end = centre + (bore.radius + bore.slope * heights[0]) * across(bore.axis)
            return Arc(start, end, centre, np.sign(turn) * bore.axis)
    curve = make_interp_spline(np.r_[0, np.cumsum(lengths_of(np.diff(path, axis=0)))], path)
    return Spline(np.array([start, *curve.c[1:-1], end]), curve.t)
