"""Catmull and Clark's subdivision, and bicubic patches that follow its limit surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.surface import components, dot

SMOOTH = -1
_NEARLY_STRAIGHT = 0.25
"""The sine of a corner's angle under which its two edges fix no tangent plane."""


def weighted(
    shape: tuple[int, int], *terms: tuple[Indices, Indices, Floats | float]
) -> sparse.csr_array:
    """A matrix that sums terms of rows, columns and weights."""
    parts = [np.broadcast_arrays(*term) for term in terms]
    rows, columns, weights = (np.concatenate(each) for each in zip(*parts, strict=True))
    return sparse.csr_array((weights, (rows, columns)), shape=shape, dtype=float)


@dataclass(frozen=True, eq=False)
class Net:
    """Polygons by their half-edges. Those of one polygon follow each other, anticlockwise."""

    starts: Indices
    owners: Indices
    """By half-edge, its polygon."""
    beyond: Indices
    """By half-edge: `SMOOTH`, or the number of the face beyond this crease."""
    is_corner: Mask
    """By point."""

    @cached_property
    def own(self) -> Indices:
        return np.arange(len(self.starts))

    @cached_property
    def following(self) -> Indices:
        firsts = np.searchsorted(self.owners, self.owners)
        return np.asarray(firsts + (self.own - firsts + 1) % np.bincount(self.owners)[self.owners])

    @cached_property
    def preceding(self) -> Indices:
        return np.argsort(self.following)

    @cached_property
    def ends(self) -> Indices:
        return self.starts[self.following]

    @cached_property
    def is_crease(self) -> Mask:
        return np.asarray(self.beyond != SMOOTH)

    @cached_property
    def on_crease(self) -> Mask:
        """By point."""
        return np.bincount(self.starts, self.is_crease, len(self.is_corner)) > 0

    @cached_property
    def edges(self) -> Indices:
        """By half-edge, the number of its edge."""
        keys = np.sort(np.c_[self.starts, self.ends].astype(np.int64)) @ [len(self.is_corner), 1]
        return np.asarray(np.unique(keys, return_inverse=True)[1])

    @cached_property
    def twins(self) -> Indices:
        """Of the smooth half-edges."""
        return (np.bincount(self.edges, self.own)[self.edges] - self.own).astype(int)

    @cached_property
    def creases(self) -> tuple[Indices, Indices]:
        """One half-edge of each crease, and the same with a row for each of its two ends."""
        once = np.unique(self.edges, return_index=True)[1]
        once = once[self.is_crease[once]]
        pairs = np.c_[self.starts[once], self.ends[once]]
        return once, np.r_[pairs, pairs[:, ::-1]]

    @cached_property
    def fans(self) -> Indices:
        """By half-edge, its fan: the corners around its start that no crease parts."""
        pairs = np.c_[self.own, self.following[self.twins]][~self.is_crease]
        return components(pairs, len(self.own))

    def fan_angles(self, points: Floats) -> Floats:
        """By half-edge, the angle of its fan in the tangent plane."""
        ahead, back = (
            unit(points[each] - points[self.starts])
            for each in (self.ends, self.starts[self.preceding])
        )
        turns, normals = np.cross(ahead, back), np.zeros((self.fans.max() + 1, 3))
        np.add.at(normals, self.fans, turns)
        normal = unit(normals)[self.fans]
        angles = np.arctan2(
            dot(turns, normal), dot(ahead, back) - dot(ahead, normal) * dot(back, normal)
        )
        measured = np.bincount(self.fans, angles)[self.fans].clip(0.05, 1.9 * np.pi)
        smooth = np.where(self.on_crease, np.pi, 2 * np.pi)[self.starts]
        return np.where(self.is_corner[self.starts], measured, smooth)

    def cosines(self, points: Floats) -> Floats:
        """By half-edge, of the even share of its fan's angle."""
        return np.asarray(np.cos(self.fan_angles(points) / np.bincount(self.fans)[self.fans]))

    def split(self) -> "Net":
        """A quadrilateral for each half-edge, at its start. The old points keep their numbers, and
        the middles of the edges and then of the polygons follow."""
        middles = len(self.is_corner) + self.edges
        centres, smooth = middles.max() + 1 + self.owners, np.full(len(middles), SMOOTH)
        return Net(
            np.c_[self.starts, middles, centres, middles[self.preceding]].ravel(),
            self.own.repeat(4),
            np.c_[self.beyond, smooth, smooth, self.beyond[self.preceding]].ravel(),
            np.pad(self.is_corner, (0, centres.max() + 1 - len(self.is_corner))),
        )

    def halving(self) -> sparse.csr_array:
        """From these points to those of `split`, with nothing smoothed."""
        count, own = len(self.is_corner), np.arange(len(self.is_corner))
        half = 0.5 / np.bincount(self.edges)[self.edges]
        middles = weighted(
            (self.edges.max() + 1, count),
            (self.edges, self.starts, half),
            (self.edges, self.ends, half),
        )
        kept = weighted((count, count), (own, own, 1.0))
        return sparse.csr_array(sparse.vstack([kept, middles, self._centres()]))

    def subdivision(self, points: Floats) -> sparse.csr_array:
        """From these points to those of `split`. A crease is a cubic spline of its own points.

        An edge from a crease gives that end cos(angle) / 4 more weight (Biermann, Levin and Zorin,
        2000), which keeps a hollow corner from folding over.
        """
        count, centres = len(self.is_corner), self._centres()
        edges, polygons = self.edges.max() + 1, centres.shape[0]
        smooth, (once, links) = self.own[~self.is_crease], self.creases
        lean = (self.cosines(points) * self.on_crease[self.starts])[smooth] / 4
        middles = weighted(
            (edges, count),
            (self.edges[smooth], self.starts[smooth], 0.25 + lean),
            (self.edges[smooth], self.ends[smooth], -lean),
            (np.tile(self.edges[once], 2), links[:, 0], 0.5),
        )
        middles += (
            weighted((edges, polygons), (self.edges[smooth], self.owners[smooth], 0.25)) @ centres
        )
        inner, own = self.own[~self.on_crease[self.starts]], np.arange(count)
        valences = np.bincount(self.starts, minlength=count).clip(min=1)
        shares, along = 1 / valences[self.starts[inner]] ** 2, links[~self.is_corner[links[:, 0]]]
        kept = np.select([self.is_corner, self.on_crease], [1, 0.75], 1 - 2 / valences)
        old = weighted(
            (count, count),
            (own, own, kept),
            (self.starts[inner], self.ends[inner], shares),
            (along[:, 0], along[:, 1], 0.125),
        )
        old += (
            weighted((count, polygons), (self.starts[inner], self.owners[inner], shares)) @ centres
        )
        return sparse.csr_array(sparse.vstack([old, middles, centres]))

    def _centres(self) -> sparse.csr_array:
        sides = np.bincount(self.owners)
        return weighted(
            (len(sides), len(self.is_corner)), (self.owners, self.starts, 1 / sides[self.owners])
        )


@dataclass(frozen=True, eq=False)
class Bicubics:
    """The Bezier points of a net of quadrilaterals, numbered so that neighbours share theirs.

    First comes one for each of the net's points, then two for each edge, then an inner one for
    each half-edge. No edge may have two irregular ends.
    """

    net: Net

    @cached_property
    def near(self) -> Indices:
        """By half-edge, the point on its edge beside its start."""
        net = self.net
        return np.asarray(len(net.is_corner) + 2 * net.edges + (net.starts > net.ends))

    @cached_property
    def far(self) -> Indices:
        return np.asarray(self.near + np.where(self.net.starts > self.net.ends, -1, 1))

    @cached_property
    def inner(self) -> Indices:
        return np.asarray(len(self.net.is_corner) + 2 * (self.net.edges.max() + 1) + self.net.own)

    @property
    def count(self) -> int:
        return int(self.inner[-1]) + 1

    @cached_property
    def grids(self) -> Indices:
        """By quadrilateral, along its first side, and across that."""
        net = self.net
        quarters = np.array([[net.starts, self.far[net.preceding]], [self.near, self.inner]])
        quarters, grids = quarters.reshape(2, 2, -1, 4), np.zeros((len(net.own) // 4, 4, 4), int)
        for corner in range(4):
            np.rot90(grids, -corner, (1, 2))[:, :2, :2] = np.moveaxis(quarters[..., corner], 2, 0)
        return grids

    def from_net(self) -> sparse.csr_array:
        """From the net's points, by the rules of Loop and Schaefer (2008).

        The inner point at a corner v of valence n is (n v + 2 a + 2 b + d) / (n + 5), with a and b
        the corners beside it and d the opposite one. The other points are means of those.
        """
        net, own = self.net, np.arange(len(self.net.is_corner))
        valences = np.where(net.on_crease, 4, np.bincount(net.starts, minlength=len(own)))[
            net.starts
        ]
        others = (net.ends, 2), (net.starts[net.preceding], 2), (net.ends[net.following], 1)
        inner = weighted(
            (len(net.own), len(own)),
            *(
                (net.own, points, weight / (valences + 5))
                for points, weight in ((net.starts, valences), *others)
            ),
        )
        once, links = net.creases
        sides, along = np.r_[self.near[once], self.far[once]], links[~net.is_corner[links[:, 0]]]
        creases = weighted(
            (self.count, len(own)),
            (sides, links[:, 0], 2 / 3),
            (sides, links[:, 1], 1 / 3),
            (own, own, np.where(net.is_corner, 1, 2 / 3 * net.on_crease)),
            (along[:, 0], along[:, 1], 1 / 6),
        )
        return sparse.csr_array(self._from_inner @ inner + creases)

    def with_one_tangent_plane(self, points: Floats, net_points: Floats, is_spared: Mask) -> Floats:
        """The least change that joins the patches smoothly at the irregular points that are not
        spared. Creases stay.

        Along an edge b(u) from such a point, the two patches' derivatives across it must sum to
        2 c (1 - u)^2 b'(u), with c from `Net.cosines`. So b is quadratic there (Peters, 2000).
        """
        net, cosines = self.net, self.net.cosines(net_points)
        edges = net.own[~net.is_crease & ((np.abs(cosines) > 1e-9) | net.is_corner[net.starts])]
        if not len(edges := edges[~is_spared[net.starts[edges]]]):
            return points
        c, right, rows = cosines[edges], net.following[net.twins[edges]], 3 * np.arange(len(edges))
        b = net.starts[edges], self.near[edges], self.far[edges], net.ends[edges]
        conditions = weighted(
            (3 * len(edges), self.count),
            *((rows, each, 1.0) for each in (self.far[net.preceding[edges]], self.near[right])),
            (rows, b[0], 2 * c - 2),
            (rows, b[1], -2 * c),
            *((rows + 1, self.inner[each], 1.0) for each in (edges, right)),
            (rows + 1, b[1], -2.0),
            (rows + 1, b[2], 2 * c / 3),
            (rows + 1, b[3], -2 * c / 3),
            *((rows + 2, each, weight) for each, weight in zip(b, (1, -3, 3, -1), strict=True)),
        )
        loose = np.unique(np.r_[b[1], b[0][~net.on_crease[b[0]]]])
        freed = weighted((self.count, len(loose)), (loose, np.arange(len(loose)), 1.0))
        moves = sparse.hstack([self._from_inner, freed], format="csr")
        is_straight = np.abs(np.sin(net.fan_angles(net_points)[edges])) < _NEARLY_STRAIGHT
        slack = np.full(3 * len(edges), 1e-9)
        slack[rows[is_straight & net.is_corner[b[0]]]] = 1e-2
        effects = conditions @ moves
        normal = sparse.csc_array(effects @ effects.T + sparse.diags_array(slack))
        return np.asarray(points - moves @ (effects.T @ splu(normal).solve(conditions @ points)))

    @cached_property
    def _from_inner(self) -> sparse.csr_array:
        """To all the points but those of creases."""
        net = self.net
        smooth, within = net.own[~net.is_crease], net.own[~net.on_crease[net.starts]]
        return weighted(
            (self.count, len(net.own)),
            (self.inner, net.own, 1.0),
            (self.near[smooth], smooth, 0.5),
            (self.far[smooth], net.following[smooth], 0.5),
            (net.starts[within], within, 1 / np.bincount(net.starts)[net.starts[within]]),
        )


def bernstein(places: Floats) -> tuple[Floats, Floats]:
    """The four cubic polynomials and their slopes, by place."""
    t = np.asarray(places, dtype=float)[:, None]
    s = 1 - t
    values = np.hstack([s**3, 3 * s**2 * t, 3 * s * t**2, t**3])
    return values, 3 * np.hstack([-(s**2), s**2 - 2 * s * t, 2 * s * t - t**2, t**2])


def normals_of(patches: Floats, places: Floats) -> Floats:
    """Of bicubic Bezier patches, by patch, place, place and axis. They are not unit vectors."""
    values, slopes = bernstein(places)
    along, over = (
        np.einsum("ui,vj,pijx->puvx", *pair, patches, optimize=True)
        for pair in ((slopes, values), (values, slopes))
    )
    return np.asarray(np.cross(along, over))


def hollow_curvatures(patches: Floats, places: Floats) -> Floats:
    """The larger principal curvature, which is positive in a hollow. By patch, place and place."""
    values, slopes = bernstein(places)
    bends = 6 * np.c_[1 - places, 3 * places - 2, 1 - 3 * places, places]
    orders = (slopes, values), (values, slopes), (bends, values), (slopes, slopes), (values, bends)
    u, v, *seconds = (np.einsum("ui,vj,pijx->puvx", *x, patches, optimize=True) for x in orders)
    normals = np.cross(u, v)
    areas = dot(normals, normals).clip(min=1e-300)
    uu, uv, vv = (dot(each, unit(normals)) for each in seconds)
    mean = (dot(u, u) * vv - 2 * dot(u, v) * uv + dot(v, v) * uu) / (2 * areas)
    return np.asarray(mean + np.sqrt((mean**2 - (uu * vv - uv**2) / areas).clip(min=0)))
