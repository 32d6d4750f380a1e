"""Puts a part from a file under a job: the same loads, limits and samples, on its own mesh."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.cad.nearest import Target
from hpcshape.cad.part_file import part_from_file
from hpcshape.cad.recognition import Boundary, neighbours
from hpcshape.errors import InputError
from hpcshape.geometry.body import skin
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import (
    BoxRegion,
    GroupRegion,
    Region,
    covering_nodes,
    is_point,
    nodes_in,
)
from hpcshape.geometry.surface import lengths_of
from hpcshape.job.placement import region_of
from hpcshape.job.places import PLACE_KEYS
from hpcshape.job.reading import as_document
from hpcshape.part.joints import frozen_corners
from hpcshape.physics.problem import Problem
from hpcshape.physics.stress_zone import joint_zone
from hpcshape.runner.cad_export import boundary_of

_NEAR = 0.05
"""In cells, how far a point may lie from the part or from a region, and still be on it."""
_SLIVER = 0.02
"""No edge is split nearer to its end than this share."""
_SLACK = 3.0
"""A redrawn or faceted part lies this many times as far from the domain's faces as a run's may."""
_CLEAR = 0.25
"""In cells. A part that strays by more from where it may or must be gets a warning."""
_SHARE = 0.002
"""Of the volume, likewise."""


@dataclass(frozen=True)
class GivenPart:
    problem: Problem
    """With the part as its domain."""
    share: float
    """Its volume over that of the job's domain."""
    least_thickness: float | None
    warnings: list[str]


def given_part(problem: Problem, path: Path, millimetres: float) -> GivenPart:
    """`millimetres` is the length of the job's unit."""
    notes: list[str] = []
    part, smooth = part_from_file(path, problem.mesh, millimetres, notes)
    places = {
        (name, index): region
        for name in ("support", "load", "mass", "limit")
        for index, region in enumerate(
            problem.limit_regions if name == "limit" else problem.regions(name)
        )
        if region
    }
    overlay = _Overlay(problem, boundary_of(problem), part)
    anchors = {key: overlay.anchors(key[0], region) for key, region in places.items()}
    rims = [overlay.rim(region) for (name, _), region in places.items() if name != "limit"]
    for point in np.concatenate([*anchors.values(), *rims]):
        part = _with_node_at(part, point)
    overlay, document, groups = (
        _Overlay(problem, overlay.domain, part),
        as_document(problem.job),
        {},
    )
    missing = []
    tables = {
        f"{n}.{i}": (n, document[n][i], each, anchors[n, i]) for (n, i), each in places.items()
    }
    if (objective := problem.job.objective).has_place:  # Its surface is cut as a load's is.
        surface = region_of("load", objective, problem.job.domain, problem.mesh, problem.files)
        tables["objective"] = "load", document["objective"], surface, part.points[:0]
    for key, (name, table, region, points) in tables.items():
        if len(points):
            group: Indices | None = np.unique(search_tree(part.points).query(points)[1])[:, None]
        else:
            group = overlay.group(name, region)
        if group is not None and not len(group):
            missing.append(f"{key} ({_place_words(problem, table, region)})")
        elif group is not None:
            groups[f"{group.shape[1]}:{key}"] = group
            for place_key in PLACE_KEYS:
                table.pop(place_key, None)
            table["tag"] = key
    if missing:
        raise InputError(
            f"--part {path} has no surface for {', '.join(missing)}. It reaches from "
            f"{' to '.join(map(place_of, part.bounds))}; draw it in the job's coordinates, "
            "with the faces that the job holds and loads"
        )
    if len(corners := overlay.frozen_corners()):
        groups["1:corners"] = corners[:, None]
    document |= {
        # The part has been brought into the job's unit already.
        "domain": {"mesh": str(path.resolve()), "scale": 1.0},
        "design": {"volume": 0.5},  # A job must have one, though nothing is optimised.
        "solid": [{"tag": "corners"}] * bool(len(corners)),
        "void": [],
        "mesh": {},
        "verification": document["verification"] | {"joint_zone": joint_zone(problem)},
    }
    arrays = {"points": part.points, "cells": part.cells} | groups
    own = Problem.restore(
        document, problem.files.used_by(problem.job) | {"domain.mesh": arrays}, path
    )
    # Random fields keep the waves of the job's domain, so that all parts meet the same samples.
    vars(own).update(inputs=problem.inputs, sampler=problem.sampler)
    vars(own).update(smooth_nodes=smooth)
    share = part.domain_volume / problem.mesh.domain_volume
    return GivenPart(own, share, problem.job.design.min_thickness, notes + overlay.warnings())


@dataclass(frozen=True, eq=False)
class _Overlay:
    """A part's mesh laid over the job's."""

    problem: Problem
    domain: Boundary
    part: Mesh

    @cached_property
    def _base(self) -> Refined:
        return Refined.replay(self.part)

    @cached_property
    def _facets(self) -> Indices:
        return skin(self.part)

    @cached_property
    def _under(self) -> Indices:
        return self.domain.facets_under(self.part.points, self._facets, _SLACK)

    @cached_property
    def _cells(self) -> tuple[Indices, Floats]:
        """The domain's cell at each of the part's, and how many cells outside that it lies."""
        cells, _, outside = self.problem.mesh.locate(self.part.centroids)
        return cells, outside / self.problem.mesh.spacing

    def anchors(self, name: str, region: Region) -> Floats:
        """The points at which the part needs nodes, for a place that is no surface or volume."""
        mesh, base = self.problem.mesh, self.problem.base
        is_held = nodes_in(region, base)
        if isinstance(region, GroupRegion):
            is_wide = region.simplices.shape[1] > mesh.dimension or self._is_in(region).any()
        elif name in ("load", "mass"):
            if isinstance(region, BoxRegion) and is_point(region):
                return self._on_part(region.low[None])
            is_wide = True
        else:
            caught = nodes_in(region, self._base).sum()
            is_wide = any(
                is_held[each].all(axis=1).any() for each in (self.domain.facets, mesh.cells)
            )
            is_wide = bool(caught and (is_wide or name == "limit" or caught >= is_held.sum()))
        return self._on_part(mesh.points[is_held & (not is_wide)])

    def rim(self, region: Region) -> Floats:
        """The job's nodes at which the place ends within a face. The part's must end there too."""
        domain, is_in = self.domain, nodes_in(region, self.problem.base)
        is_covered = is_in[domain.facets].all(axis=1)
        pairs = neighbours(domain.facets)
        pairs = pairs[np.ptp(domain.faces[pairs], axis=1) == 0]
        one, other = domain.facets[pairs[is_covered[pairs].sum(axis=1) == 1].T]
        shared = one[(one[:, :, None] == other[:, None]).any(axis=2)]
        return self._on_part(domain.mesh.points[np.unique(shared)])

    def group(self, name: str, region: Region) -> Indices | None:
        """The part's simplices in the place. None if its box or round shape serves as it is."""
        if isinstance(region, GroupRegion):
            if region.simplices.shape[1] <= self.part.dimension:
                return self._facets[(self._under >= 0) & self._is_in(region)[self._under]]
            cells, outside = self._cells
            return self.part.cells[
                region.touched_cells(self.problem.mesh)[cells] & (outside < _NEAR)
            ]
        if name not in ("load", "mass"):
            return None if nodes_in(region, self._base).any() else self._facets[:0]
        if not load_patch(self._base, region):
            return self._facets[:0]
        # As on a run's part, a load spares the free surface beside the domain's own.
        is_in, is_bound = region.holds(self._base, self._facets), self._under >= 0
        has_both = (is_in & is_bound).any() and (is_in & ~is_bound).any()
        return self._facets[is_in & is_bound] if has_both else None

    def frozen_corners(self) -> Indices:
        """The nodes of the facets at each inner corner that the job allows no part to round."""
        regions = (self._is_frozen(name, self.part.points) for name in ("solid", "void"))
        is_corner = frozen_corners(self.part, self._under >= 0, *regions)
        return np.unique(self._facets[is_corner[self._facets].any(axis=1)])

    def warnings(self) -> list[str]:
        problem, part, (cells, outside) = self.problem, self.part, self._cells
        in_void = np.zeros(len(cells), dtype=bool)
        for void in problem.regions("void"):
            if isinstance(void, GroupRegion):
                in_void |= void.touched_cells(problem.mesh)[cells]
            else:
                depths = -void.beyond_faces(part.centroids).max(axis=0)
                in_void |= depths > _NEAR * problem.mesh.spacing
        warnings = [
            f"{share:.1%} of the part lies {where}, as at {place_of(part.centroids[is_so][0])}"
            for where, is_so in (("outside the domain", outside > _CLEAR), ("in a void", in_void))
            if (share := part.shares @ is_so) > _SHARE
        ]
        for key, regions in problem.frozen("solid").items():
            points = problem.mesh.points[np.any([nodes_in(x, problem.base) for x in regions], 0)]
            if (
                len(points)
                and (gaps := part.locate(points)[2]).max() > _CLEAR * problem.mesh.spacing
            ):
                warnings.append(
                    f"the part lacks some of {key}, as at {place_of(points[gaps.argmax()])}"
                )
        return warnings

    def _is_in(self, group: GroupRegion) -> Mask:
        """By facet of the domain's boundary."""
        return group.holds(self.problem.base, self.domain.facets)

    def _is_frozen(self, name: str, points: Floats) -> Mask:
        problem = self.problem
        is_in = problem.beyond_outlines(name, points) < _NEAR * problem.mesh.spacing
        if (is_covered := problem.covered_nodes(name)).any():
            cells, hats, _ = problem.mesh.locate(points)
            is_in |= (hats * is_covered[problem.mesh.cells[cells]]).sum(axis=1) > 1 - _NEAR
        return np.asarray(is_in)

    def _on_part(self, points: Floats) -> Floats:
        """Those that the part has. One that is near its surface moves onto that."""
        if not len(points):
            return points
        near, part = _NEAR * self.problem.mesh.spacing, self.part
        surface = Target(part.points[self._facets], area_normals(part.points, self._facets))
        places = surface.nearest(points, 0 * points)[0]
        points = np.where((lengths_of(places - points) <= near)[:, None], places, points)
        return points[part.locate(points)[2] <= near]


def _with_node_at(mesh: Mesh, point: Floats) -> Mesh:
    """Splits edges of the point's cell, unless a corner or a side of that is near enough."""
    (cell,), (hats,), _ = mesh.locate(point[None])
    (node, weight), *rest = [
        (n, hat) for n, hat in zip(mesh.cells[cell], hats, strict=True) if hat > _SLIVER
    ]
    for other, hat in rest:
        finer, weight = Refined.replay(mesh, (np.array([[node, other]]),)).mesh, weight + hat
        place = mesh.points[node] + hat / weight * (mesh.points[other] - mesh.points[node])
        mesh, node = Mesh(np.r_[mesh.points, place[None]], finer.cells), len(mesh.points)
    return mesh


def _place_words(problem: Problem, table: dict[str, object], region: Region) -> str:
    key = next(key for key in PLACE_KEYS if key in table)
    points = problem.mesh.points[covering_nodes([region], problem.mesh)]
    words = f"tag {table[key]}" if key == "tag" else f"a {key}"
    return f"{words}, around {place_of(points.mean(axis=0).round(9))}" if len(points) else words
