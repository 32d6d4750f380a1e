"""How each support holds its place. That is found once, and then serves every mesh of the job."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.linalg import block_diag, null_space

from hpcshape.arrays import Floats, Indices, Mask, unit
from hpcshape.errors import InputError
from hpcshape.geometry.body import skin
from hpcshape.geometry.bore import Bore
from hpcshape.geometry.curving import point_normals
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import Region, RoundRegion, nodes_in
from hpcshape.geometry.restraints import Restraints
from hpcshape.job.supports import Support
from hpcshape.job.values import mean_of

_SMOOTH = np.cos(np.radians(25))
"""The facets at a lone node must agree so well for it to have a normal."""


@dataclass(frozen=True)
class Mount:
    """`fixed` and `spring` hold some `axes`, and a `roller` the normal. A `tie` moves its nodes
    as one rigid body, which can make the `free` motions."""

    kind: Literal["fixed", "spring", "roller", "tie"]
    centre: Floats
    axes: list[int] = field(default_factory=list)
    free: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """By motion, as weights on the `twists` about the centre."""
    points: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    directions: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """A tie's restraints, or a roller's normals at the job's own nodes."""
    bore: Bore | None = None

    @property
    def held_axes(self) -> list[int]:
        """Those along which it can put a force on a node."""
        return self.axes or list(range(len(self.centre)))

    def normals(self, points: Floats) -> Floats:
        """A roller's. In a bore they are exact, or its facets would keep it from turning."""
        if self.bore:
            return np.asarray(self.bore.radial(points) @ self.bore.across)
        ranks = np.arange(min(len(self.centre), len(self.points))) + 1
        distances, nearest = search_tree(self.points).query(points, ranks)
        weights = 1 / distances.clip(min=1e-12 * (distances.max(initial=0) or 1))
        return unit(np.einsum("nk,nkx->nx", weights, self.directions[nearest]))

    def restraints(self, nodes: Indices, points: Floats) -> Restraints:
        """`points` are those of the nodes that it holds."""
        if self.kind == "roller":
            return Restraints(nodes, points, self.normals(points))
        if self.kind == "tie":
            rows = (np.tile(each, (len(nodes), 1)) for each in (self.points, self.directions))
            return Restraints(nodes.repeat(len(self.points)), *rows)
        count, axes = len(self.axes), np.eye(len(self.centre))[self.axes]
        return Restraints(
            nodes.repeat(count), points.repeat(count, 0), np.tile(axes, (len(nodes), 1))
        )


def mount_of(support: Support, region: Region, base: Refined) -> Mount:
    """Raises an `InputError` if the place does not suit the kind. It must hold a node."""
    mesh, is_held = base.mesh, nodes_in(region, base)
    points = mesh.points[is_held]
    if support.stiffness:
        if not (patch := load_patch(base, region)):
            raise InputError("a spring needs a piece of the boundary, or a point; move it there")
        held = [axis for axis, each in enumerate(support.stiffness) if mean_of(each)]
        return Mount("spring", patch.weights @ patch.points, held)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    if support.kind == "clamp":
        return Mount("fixed", centre, support.axes(mesh.dimension))
    bore = bore_in(region, base)
    if support.kind == "roller":
        return Mount("roller", bore.centre, bore=bore) if bore else _roller(base, is_held, centre)
    if isinstance(region, RoundRegion):
        centre = region.ends[0] + (centre - region.ends[0]) @ region.axis * region.axis
    elif bore:
        centre = bore.centre
    axes, turns = np.eye(mesh.dimension), np.eye(2 * mesh.dimension - 3)
    if support.along:
        along = unit(np.array([support.along], dtype=float))
        return Mount("tie", centre, [], block_diag(null_space(along).T, turns), centre[None], along)
    ends = centre[None]
    if (axis := _pin_axis(region, bore, points)) is not None:
        turns, ends = axis[None], centre + np.outer([-1, 1], axis) * np.ptp(points, axis=0).max()
    free = np.c_[np.zeros((len(turns), len(axes))), turns]
    return Mount("tie", centre, [], free, ends.repeat(len(axes), 0), np.tile(axes, (len(ends), 1)))


def bore_in(region: Region, base: Refined) -> Bore | None:
    with suppress(InputError):
        return Bore.fitted_to(patch) if (patch := load_patch(base, region)) else None
    return None


def _pin_axis(region: Region, bore: Bore | None, points: Floats) -> Floats | None:
    """None in a plane, and for a ball joint."""
    if points.shape[1] == 2 or len(points) == 1:
        return None
    if isinstance(region, RoundRegion):
        return region.axis if region.axis.any() else None
    if bore:
        return np.asarray(np.cross(*bore.across))
    _, spreads, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if spreads[1] > 1e-6 * spreads[0]:
        raise InputError(
            "a pin needs an axis, and this is neither a bore nor a line; name the bore's face, "
            "or give a cylinder"
        )
    return np.asarray(axes[0])


def _roller(base: Refined, is_held: Mask, centre: Floats) -> Mount:
    points, facets = base.mesh.points, skin(base.mesh.oriented())
    within, touching = (facets[test(is_held[facets], axis=1)] for test in (np.all, np.any))
    if not len(touching):
        raise InputError("a roller needs a surface; move it onto the boundary")
    if not len(within):
        faces = unit(area_normals(points, touching))
        if (faces @ faces[0]).min() < _SMOOTH:
            raise InputError(
                "a roller on an edge or a corner has no normal; widen it to a face, or in place "
                'of kind give the direction, as in fix = "y" or along = [0.6, 0.8]'
            )
    normals = point_normals(points, within if len(within) else touching)
    nodes = is_held & normals.any(axis=1)
    # A face that is square to an axis needs no penalty.
    if (axes := np.flatnonzero((np.abs(normals[nodes]) > 1 - 1e-12).all(axis=0))).size:
        return Mount("fixed", centre, axes.tolist())
    return Mount("roller", centre, points=points[nodes], directions=normals[nodes])
