"""A boundary representation: solids of faces, whose loops share their edges.

All points have three coordinates. Two edges meet where their ends are equal to the last bit.
"""

from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.contact import place_of

UP = np.array([0.0, 0.0, 1.0])


class UnfitError(Exception):
    """Why a part gives no valid solid, as a clause."""


class FoldError(UnfitError):
    def __init__(self, places: Floats) -> None:
        super().__init__(f"a smooth surface would fold over at {place_of(places[0])}")
        self.places = places


@dataclass(frozen=True, eq=False)
class Plane:
    origin: Floats
    normal: Floats

    def distances(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ self.normal)

    def normals(self, points: Floats) -> Floats:
        return np.broadcast_to(self.normal, points.shape)


@dataclass(frozen=True, eq=False)
class Cylinder:
    """With a slope it is a cone, whose radius grows by that much along the axis."""

    origin: Floats
    axis: Floats
    radius: float
    slope: float = 0.0

    def heights(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ self.axis)

    def offsets(self, points: Floats) -> Floats:
        """From the axis."""
        return np.asarray(points - self.origin - self.heights(points)[..., None] * self.axis)

    def distances(self, points: Floats) -> Floats:
        beyond = np.linalg.norm(self.offsets(points), axis=-1) - self.radius
        return np.asarray((beyond - self.slope * self.heights(points)) / np.hypot(1, self.slope))

    def normals(self, points: Floats) -> Floats:
        return unit(unit(self.offsets(points)) - self.slope * self.axis)


Exact = Plane | Cylinder


@dataclass(frozen=True, eq=False)
class Patch:
    """A B-spline surface, whose normal is its first direction crossed with its second."""

    net: Floats
    knots: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Line:
    start: Floats
    end: Floats


@dataclass(frozen=True, eq=False)
class Arc:
    """Anticlockwise about the axis. With equal ends it is a whole circle."""

    start: Floats
    end: Floats
    centre: Floats
    axis: Floats

    @classmethod
    def near(cls, start: Floats, end: Floats, centre: Floats, axis: Floats) -> "Arc":
        """The centre moves as little as it must, for ends that lie a hair off the circle."""
        chord = unit(end - start)
        return cls(start, end, centre + ((start + end) / 2 - centre) @ chord * chord, axis)

    @property
    def radius(self) -> float:
        """Without the rounding of the subtraction, so that a CAD program shows the input's."""
        return float(f"{np.linalg.norm(self.start - self.centre):.12g}")


@dataclass(frozen=True, eq=False)
class Spline:
    """A cubic B-spline that starts and ends at a control point."""

    points: Floats
    knots: Floats

    @property
    def start(self) -> Floats:
        return np.asarray(self.points[0])

    @property
    def end(self) -> Floats:
        return np.asarray(self.points[-1])


Curve = Line | Arc | Spline
Loop = list[tuple[Curve, bool]]
"""Edges in turn, and whether each runs forwards. From outside, the face lies to their left."""


@dataclass(frozen=True)
class Face:
    surface: Exact | Patch
    loops: list[Loop]
    is_forward: bool = True
    """Whether the surface's normal points out of the material."""


Shell = list[Face]
Solid = list[Shell]
"""The outer shell, and then one for each cavity."""


@dataclass(frozen=True)
class Model:
    solids: list[Solid]
    gap: float = 0.0
    """The most by which an edge misses one of its faces."""
    deviation: float = 0.0
    """The most by which its patches lie off the part's facets."""
    pinholes: int = 0
    """How many of the part's it leaves out."""
    released: tuple[Floats, ...] = ()
    """A place beside each exact face that it has as patches instead."""

    @property
    def faces(self) -> list[Face]:
        return [face for solid in self.solids for shell in solid for face in shell]


def runs_of(ring: Indices, is_first: Mask) -> list[Indices]:
    """Cuts a closed chain before each of its marked members, or else before its first."""
    firsts = np.flatnonzero(is_first) if is_first.any() else np.zeros(1, dtype=int)
    return np.split(np.roll(ring, -firsts[0]), firsts[1:] - firsts[0])


def onto_all(surfaces: list[Exact], points: Floats) -> Floats:
    """The nearest points that lie on all the surfaces, by Gauss and Newton's method."""
    for _ in range(6 * bool(surfaces)):
        normals = np.stack([each.normals(points) for each in surfaces], axis=1)
        gaps = np.stack([each.distances(points) for each in surfaces], axis=1)
        # Surfaces that touch have one normal, and must not send the point far along them.
        points = points - (np.linalg.pinv(normals, 0.02) @ gaps[..., None])[..., 0]
    return points


def across(axis: Floats) -> Floats:
    """A unit vector at right angles to the axis, the same for both of its senses."""
    guide = np.eye(3)[np.argmax(np.abs(axis) < 0.7)]
    return unit(guide - (guide @ axis) * axis)


def in_space(points: Floats) -> Floats:
    """Plane points get z = 0."""
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])
