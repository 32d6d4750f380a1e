"""The exact shapes of frozen regions, and the moves that put a surface onto them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.regions import BoxRegion, GroupRegion, Region, RoundRegion
from hpcshape.geometry.symmetry import Image

_SLIMMEST = 1.9
"""In cells. A narrower region could slip between the nodes."""
_CONTACT = 0.05
"""In cells. A point this near a face lies on it."""
_BLEND = {True: (0.01, 0.2), False: (0.002, 0.02)}
"""In cells, the gap that closes and the one from which none does, by whether it is a round solid.
A cut cell's facets dip into that, so the surface would leave it with a notch."""
_EASED = 0.01, 0.16, 1.2
"""In cells: the gap that closes, the one that closes by no more, and the one that stays."""
_FACING = 0.25
"""The cosine from which a surface lies along a face."""


@dataclass(frozen=True)
class Outline:
    region: BoxRegion | RoundRegion
    side: int
    """1 if it holds material, and -1 if it is a void."""
    is_within: Mask
    """By face, whether the domain goes on beyond it. The others bound nothing."""

    @classmethod
    def of(cls, region: Region, side: int, mesh: Mesh, is_turned: bool = False) -> "Outline | None":
        """None for a region that the mesh cannot shape, or a turned box. That takes whole cells."""
        if isinstance(region, GroupRegion) or (is_turned and isinstance(region, BoxRegion)):
            return None
        distances, sizes = region.beyond_faces(mesh.points), mesh.true_sizes
        beyond = distances.max(axis=0)
        if not (beyond < 0).any() or region.width() < _SLIMMEST * sizes[beyond < 0].mean():
            return None
        is_past = (distances == beyond) & (beyond > mesh.tolerance) & (beyond < 2 * sizes)
        is_sole = (distances > sizes / 2).sum(axis=0) <= 1
        is_within = (is_past & is_sole).any(axis=1)
        return cls(region, side, is_within) if is_within.any() else None

    def distances(self, points: Floats) -> Floats:
        """Signed, and negative inside."""
        faces = self.region.beyond_faces(points)[self.is_within]
        return np.linalg.norm(faces.clip(min=0), axis=0) + faces.max(axis=0).clip(max=0)

    def from_edges(self, points: Floats) -> Floats:
        """The distance from the nearest place where two of its faces meet."""
        faces = np.sort(self.region.beyond_faces(points)[self.is_within], axis=0)[::-1]
        if len(faces) < 2:
            return np.full(len(points), np.inf)
        return np.asarray(np.linalg.norm(np.r_[faces[:2], faces[2:].clip(min=0)], axis=0))

    def around_edges(self, mesh: Mesh) -> Indices:
        """The nodes of the cells that an edge runs through. A level set would cut across that."""
        is_near = self.from_edges(mesh.points) < 1.5 * mesh.true_sizes
        cells = mesh.cells[is_near[mesh.cells].any(axis=1)]
        faces = self.region.beyond_faces(mesh.points)[self.is_within][:, cells]
        lowest, highest = faces.min(axis=2), faces.max(axis=2)
        is_split = (highest > mesh.tolerance).sum(axis=0) > 1
        return np.unique(cells[is_split & (lowest < -mesh.tolerance).all(axis=0)])

    def mirrored(self, axis: int, bounds: Floats) -> "Outline":
        def images(points: Floats) -> Floats:
            return np.where(np.arange(bounds.shape[1]) == axis, bounds.sum(axis=0) - points, points)

        region, is_within = self.region, self.is_within.copy()
        if isinstance(region, RoundRegion):
            return replace(self, region=replace(region, ends=images(region.ends)))
        ends = [axis, axis + bounds.shape[1]]
        is_within[ends] = is_within[ends[::-1]]
        box = BoxRegion(*np.sort(images(np.array([region.low, region.high])), axis=0))
        return Outline(box, self.side, is_within)

    def turned(self, turn: Image) -> "Outline":
        assert isinstance(self.region, RoundRegion)
        return replace(self, region=replace(self.region, ends=turn(self.region.ends)))

    @property
    def is_round_solid(self) -> bool:
        return self.side > 0 and isinstance(self.region, RoundRegion)

    def step_onto(self, points: Floats, normals: Floats, sizes: Floats, is_eased: bool) -> Floats:
        """Out of the region, and across a small gap to it. `normals` face the void."""
        ways = self.region.face_normals(points)[self.is_within]
        distances = self.region.beyond_faces(points)[self.is_within]
        gaps = np.einsum("fn,fnx->nx", distances.clip(min=0), ways)
        facing = self.side * (unit(gaps) * normals).sum(axis=1)
        cells = np.linalg.norm(gaps, axis=1) / sizes
        if is_eased:
            closing = _eased(cells) * _smoothstep(facing, -0.7, 0)
        else:
            closing = 1 - _smoothstep(cells, *_BLEND[self.is_round_solid])
            closing *= np.interp(facing, (_FACING, 0.7), (0, 1))

        is_facing = self.side * np.einsum("fnx,nx->fn", ways, normals) > _FACING
        depths = np.where(is_facing & (distances.max(axis=0) <= 0), -distances, np.inf)
        face, own = depths.argmin(axis=0), np.arange(len(points))
        depth = np.where(depths[face, own] < sizes, depths[face, own], 0)
        return np.asarray(depth[:, None] * ways[face, own] - closing[:, None] * gaps)


def onto_outlines(
    outlines: Sequence[Outline],
    points: Floats,
    normals: Floats,
    sizes: Floats,
    is_final: bool = False,
) -> Floats:
    """The step that puts points of a surface onto the regions that they touch.

    A final one reaches farther around a plane ring, and must not be repeated.
    """
    moved = points.copy()
    for outline in outlines:
        is_eased = is_final and outline.is_round_solid and points.shape[1] == 2
        reach = _EASED[2] if is_eased else _BLEND[True][1]
        near = np.flatnonzero(outline.distances(moved) < reach * sizes)
        moved[near] += outline.step_onto(moved[near], normals[near], sizes[near], is_eased)
    return moved - points


def easing_slopes(outlines: Sequence[Outline], points: Floats, sizes: Floats) -> Floats:
    """How far each point of a plane outline that was eased onto a ring follows the level set."""
    gaps = _from_rings(outlines, points) / sizes
    return np.asarray(np.sqrt((2 * gaps / (_EASED[1] - _EASED[0])).clip(0, 1)))


def near_rings(outlines: Sequence[Outline], points: Floats, sizes: Floats) -> Mask:
    return _from_rings(outlines, points) < _EASED[2] * sizes


def _from_rings(outlines: Sequence[Outline], points: Floats) -> Floats:
    rings = (each for each in outlines if each.is_round_solid and points.shape[1] == 2)
    gaps = [np.full(len(points), np.inf), *(each.distances(points) for each in rings)]
    return np.asarray(np.min(gaps, axis=0))


def _eased(gaps: Floats) -> Floats:
    """The share of each gap, in cells, that closes. What is left of it grows ever faster up to
    the gap's own rate, and no faster: else a fillet would start with a notch and a bump."""
    closed, free, reach = _EASED
    growing = gaps.clip(closed, free) - closed
    shifts = gaps.clip(max=free) - growing**2 / 2 / (free - closed)
    return np.asarray(shifts / gaps.clip(min=1e-300) * (1 - _smoothstep(gaps, free, reach)))


def _smoothstep(values: Floats, low: float, high: float) -> Floats:
    shares = np.interp(values, (low, high), (0, 1))
    return np.asarray(shares**2 * (3 - 2 * shares))


def onto_edges(
    outlines: Sequence[Outline], points: Floats, sizes: Floats, links: Indices
) -> tuple[Floats, Mask]:
    """A cut bevels a region's edges. Of two linked points on two faces, the nearer moves to both.

    Returns that step, and the points that then lie on an edge.
    """
    step, is_on_edge = np.zeros_like(points), np.zeros(len(points), dtype=bool)
    for outline in outlines:
        distances = outline.region.beyond_faces(points)[outline.is_within] / sizes
        is_on = (np.abs(distances) < _CONTACT) & (distances.max(axis=0) < _CONTACT)
        is_on_edge |= (is_close := is_on.sum(axis=0) > 1)
        ways = outline.region.face_normals(points[is_close])[outline.is_within]
        step[is_close] = -np.einsum("fn,fnx->nx", (is_on * distances * sizes)[:, is_close], ways)
        face, (a, b) = distances.argmax(axis=0), links[(is_on.sum(axis=0) == 1)[links].all(1)].T
        a, b = a[face[a] != face[b]], b[face[a] != face[b]]
        is_nearer = distances[face[b], a] > distances[face[a], b]
        nearer, other = np.where(is_nearer, a, b), np.where(is_nearer, b, a)
        ways = outline.region.face_normals(points[nearer])[outline.is_within]
        depths = -distances[face[other], nearer] * sizes[nearer]
        step[nearer] = depths[:, None] * ways[face[other], np.arange(len(nearer))]
        is_on_edge[nearer] = True
    return step, is_on_edge
