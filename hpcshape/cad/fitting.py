"""Fits a subdivision surface to a part's facets.

The net's points x minimise |A x - y|^2 + |W (L x - g)|^2. A gives points of the surface, y are the
nearest places on the facets, and L x is each point's step to the mean of its neighbours. g is most
of the normal part of the last L x, so that the second term spreads the points evenly and damps
ripples, but shrinks little. y and g are renewed a few times (Hoppe and others, 1994). Where a
patch comes near to folding or has a notch, the weight W is raised and g lowered.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcshape.arrays import Floats, Indices, unit
from hpcshape.cad.brep import Exact, FoldError
from hpcshape.cad.layout import are_free, borders
from hpcshape.cad.nearest import Target
from hpcshape.cad.recognition import members
from hpcshape.cad.subdivision import (
    Bicubics,
    Net,
    bernstein,
    hollow_curvatures,
    normals_of,
    weighted,
)
from hpcshape.geometry.surface import Surface, dot, lengths_of

_ROUNDS, _MOST_PASSES = 3, 10
"""Renewals of y and g in each pass, and passes with another W."""
_STIFFNESS, _STIFFENING = 0.5, 1.8
_CURVATURE_KEPT = 0.9
_CREASE_WEIGHT = 3.0
_FAIRING_PASSES = 4
_FAIR, _NEARLY_FOLDED = np.cos(np.radians([50, 75]))
"""Of the angle between the normals in the middle of a span and anywhere else in it."""
_LEAST_RADIUS = 0.3
"""In cells, of a hollow. A part's mesh resolves no less, so a tighter one copies a kink between
facets, and would be a notch that the verdict has not seen."""
_MOST_OFFSET = 0.05
"""In facets, how far the surface may move out or in to keep the volume."""
_MIDDLE, _WITHIN = np.array([0.5]), np.array([0.1, 0.5, 0.9])


@dataclass(frozen=True, eq=False)
class Goal:
    """The facets of a skin that lie on none of its exact `surfaces`."""

    skin: Surface
    surfaces: list[Exact | None]
    volume: float
    """What the patches should enclose beyond those facets."""
    cell_size: float

    @cached_property
    def _rows(self) -> Indices:
        return np.flatnonzero(are_free(self.skin, self.surfaces))

    @cached_property
    def facets(self) -> Target:
        skin = self.skin
        return Target(skin.points[skin.triangles[self._rows]], skin.shapes.normals[self._rows])

    @cached_property
    def creases(self) -> dict[int, Target]:
        """Their borders, by the face beyond."""
        skin, edges = self.skin, (3 * self._rows[:, None] + np.arange(3)).ravel()
        edges = edges[borders(skin)[edges]]
        beyond, ends = skin.labels[skin.twins[edges] // 3], np.c_[skin.starts, skin.ends][edges]
        return {
            int(beyond[rows[0]]): Target(skin.points[ends[rows]], unit(skin.steps[edges[rows]]))
            for rows in members(beyond)
        }

    def farthest(self, patches: Floats) -> float:
        """From the facets, of the first corners of these Bezier patches."""
        places, normals = patches[:, 0, 0], normals_of(patches, _MIDDLE)[:, 0, 0]
        return float(lengths_of(self.facets.nearest(places, normals)[0] - places).max())

    @cached_property
    def most_offset(self) -> float:
        return _MOST_OFFSET * float(np.median(self.skin.shapes.longest[self._rows]))


def fitted(net: Net, points: Floats, goal: Goal) -> tuple[Bicubics, Floats]:
    """The patches of the net's subdivision, and their Bezier points."""
    fit, strikes = _Fit(net, points, goal), np.zeros(len(points), dtype=int)
    bicubics, fine = fit.bicubics, fit.bicubics.net
    passes = []
    for _ in range(_MOST_PASSES):
        points = fit.improved(points, strikes)
        bezier = _with_creases_on(goal.surfaces, bicubics, fit.to_bezier @ points)
        # Two edges that meet at a corner may leave no room for one tangent plane.
        is_spared = np.pad(net.is_corner & (strikes > 1), (0, len(fine.is_corner) - len(points)))
        bezier = bicubics.with_one_tangent_plane(bezier, fit.halving @ points, is_spared)
        normals = unit(normals_of(bezier[bicubics.grids], np.linspace(0, 1, 5)))
        leans = dot(normals, normals[:, 2:3, 2:3]).min(axis=(1, 2))
        passes.append((bezier, leans))
        if len(passes) < _FAIRING_PASSES:
            curvatures = hollow_curvatures(bezier[bicubics.grids], _WITHIN).max(axis=(1, 2))
            is_unfair = (leans <= _FAIR) | (curvatures * _LEAST_RADIUS * goal.cell_size > 1)
        else:  # What is only tight is left alone, since a stiffer fit strays from the part.
            is_unfair = leans <= _NEARLY_FOLDED
        if len(passes) > 1 and not is_unfair.any():
            break
        is_unfair = np.bincount(net.owners, is_unfair) > 0
        strikes[np.unique(net.starts[is_unfair[net.owners]])] += 1
        np.maximum.at(strikes, net.ends, strikes[net.starts] - 1)
    if leans.min() <= 0:
        bezier, leans = max(passes, key=lambda each: each[1].min())
    if leans.min() <= 0:
        folded = np.argsort(leans, kind="stable")[: (leans <= 0).sum()]
        raise FoldError(bezier[bicubics.grids[folded, 0, 0]])
    return bicubics, bezier


class _Fit:
    def __init__(self, net: Net, points: Floats, goal: Goal) -> None:
        self.bicubics = bicubics = Bicubics(net.split())
        self.halving = net.subdivision(points)
        self.to_bezier = bicubics.from_net() @ self.halving
        fine, halves = bicubics.net, bernstein(_MIDDLE)[0][0]
        self._net, self._goal, self._offset = net, goal, 0.0
        self._beyond = fine.beyond[fine.creases[0]]
        self._curves = np.c_[fine.starts, bicubics.near, bicubics.far, fine.ends][fine.creases[0]]
        self._on_patches, self._on_creases = (
            _sums(numbers, weights, bicubics.count) @ self.to_bezier
            for numbers, weights in (
                (bicubics.grids, np.outer(halves, halves)),
                (self._curves, halves),
            )
        )
        self._umbrella, self._tangents = _umbrella(net)
        self._free = np.setdiff1d(net.starts, np.flatnonzero(net.is_corner))

    def improved(self, points: Floats, strikes: Indices) -> Floats:
        """`strikes` count how often each point's patches were unfair."""
        weights, free = _STIFFNESS * _STIFFENING ** strikes[:, None], self._free
        rows = sparse.vstack(
            [self._on_patches, _CREASE_WEIGHT * self._on_creases, self._umbrella * weights], "csc"
        )
        normal = sparse.csc_array(rows[:, free].T @ rows[:, free])
        solver = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        kept, points = _CURVATURE_KEPT ** (1 + strikes[:, None]) ** 2, points.copy()
        for _ in range(_ROUNDS):
            bezier = self.to_bezier @ points
            normals = normals_of(bezier[self.bicubics.grids], _MIDDLE)[:, 0, 0]
            wanted = np.r_[
                self._places(points, normals),
                _CREASE_WEIGHT * self._crease_places(points, bezier),
                weights * kept * self._bends(points, normals),
            ]
            points[free] += solver.solve((rows.T @ (wanted - rows @ points))[free])
        return points

    def _places(self, points: Floats, normals: Floats) -> Floats:
        """y, with the even offset that gives the volume. A normal's length is its span's area."""
        places, goal = self._on_patches @ points, self._goal
        nearest = goal.facets.nearest(places, normals)[0]
        missing = goal.volume - dot(places - nearest, normals).sum()
        self._offset += missing / lengths_of(normals).sum() / 2
        self._offset = float(np.clip(self._offset, -goal.most_offset, goal.most_offset))
        return np.asarray(nearest + self._offset * unit(normals))

    def _crease_places(self, points: Floats, bezier: Floats) -> Floats:
        places = self._on_creases @ points
        ways = bezier[self._curves[:, 3]] - bezier[self._curves[:, 0]]
        for rows in members(self._beyond):
            places[rows] = self._goal.creases[self._beyond[rows[0]]].nearest(
                places[rows], ways[rows]
            )[0]
        return np.asarray(places)

    def _bends(self, points: Floats, normals: Floats) -> Floats:
        """The part of L x that is normal to the surface, or to the point's crease."""
        steps, upright = self._umbrella @ points, np.zeros_like(points)
        np.add.at(upright, self._net.starts, unit(normals))
        upright, along = unit(upright), unit(self._tangents @ points)
        return np.where(
            self._net.on_crease[:, None],
            steps - dot(steps, along)[:, None] * along,
            dot(steps, upright)[:, None] * upright,
        )


def _sums(numbers: Floats, weights: Floats, count: int) -> sparse.csr_array:
    """A row for each set of `numbers`, with the same weights in each."""
    rows = np.arange(len(numbers)).repeat(weights.size)
    return weighted(
        (len(numbers), count), (rows, numbers.ravel(), np.tile(weights.ravel(), len(numbers)))
    )


def _umbrella(net: Net) -> tuple[sparse.csr_array, sparse.csr_array]:
    """L, in which a crease's point has only its neighbours on the crease; and their difference."""
    shape, links = (len(net.is_corner),) * 2, net.creases[1]
    along = links[~net.is_corner[links[:, 0]]]
    along = along[np.argsort(along[:, 0], kind="stable")]
    starts, ends = np.r_[np.c_[net.starts, net.ends][~net.on_crease[net.starts]], along].T
    shares = 1 / np.bincount(starts)[starts]
    umbrella = weighted(shape, (starts, ends, shares), (starts, starts, -shares))
    return umbrella, weighted(shape, (along[:, 0], along[:, 1], (-1.0) ** np.arange(len(along))))


def _with_creases_on(surfaces: list[Exact | None], bicubics: Bicubics, points: Floats) -> Floats:
    """Each piece of a crease starts and ends on the surface beyond, and along it."""
    net, moved = bicubics.net, points.copy()
    for rows in members(net.beyond):
        if not net.is_crease[rows[0]] or not (surface := surfaces[net.beyond[rows[0]]]):
            continue
        ends, beside = (
            np.r_[net.starts[rows], net.ends[rows]],
            np.r_[bicubics.near[rows], bicubics.far[rows]],
        )
        normals, ways = surface.normals(points[ends]), points[beside] - points[ends]
        gaps = surface.distances(points[ends]) * ~net.is_corner[ends]
        moved[ends] = points[ends] - gaps[:, None] * normals
        moved[beside] = moved[ends] + ways - dot(ways, normals)[:, None] * normals
    return moved
